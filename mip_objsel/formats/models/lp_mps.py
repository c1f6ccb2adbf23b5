"""LP and MPS files with several objectives. HiGHS parses them, and we hand it one at a time."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import highspy
import numpy as np
from scipy import sparse

from mip_objsel.formats.files import FilePath, damaged, plain_name, read_text, reading
from mip_objsel.formats.models.model_input import ModelInput, by_sense
from mip_objsel.formats.models.senses import Offset, offsets_of
from mip_objsel.formats.models.vlp import MAX_OBJECTIVE_ENTRIES
from mip_objsel.problem.arrays import Array, Matrix
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.input import Input
from mip_objsel.problem.objective import Objective

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_SENSE = re.compile(r"\s*(min|max)(?:imi[sz]e|imum)?\b[ \t]*(multi-objectives)?", re.IGNORECASE)
_SECTION = re.compile(
    r"^[ \t]*(subject\s+to|such\s+that|s\.?t\.?|bounds?|gen(erals?)?|bin(ary|aries)?|end)(?=\s|$)",
    re.IGNORECASE | re.MULTILINE,
)
_ATTRIBUTE = re.compile(rf"\b(priority|weight|abstol|reltol)\s*=\s*({_NUMBER})", re.IGNORECASE)
_LP_EXTRAS = re.compile(
    r"^\s*(sos|general constraints|pwlobj|lazy constraints|user cuts)\s*$|(->|\[[^\]]*[*^])",
    re.IGNORECASE | re.MULTILINE,
)
_GLPK_CONSTANT = re.compile(rf"\\\* constant term = ({_NUMBER}) \*\\")
_INDEXED_NAME = re.compile(r"(?<![\w.])[^\W\d][\w.]*(?:\[[^\]\s*^]*\][\w.]*)+")
_BOUND = rf"{_NUMBER}|[-+]?inf(?:inity)?"
_RANGE = re.compile(
    rf"^[ \t]*(?:([^\s:]+)[ \t]*:)?\s*({_BOUND})\s*=?([<>])=?([^<>=:]+)=?\3=?\s*({_BOUND})",
    re.IGNORECASE | re.MULTILINE,
)
_MPS_SECTIONS = (
    "NAME",
    "OBJSENSE",
    "OBJNAME",
    "ROWS",
    "COLUMNS",
    "RHS",
    "RANGES",
    "BOUNDS",
    "ENDATA",
)
_MPS_MAXIMUM = re.compile(  # PuLP says it in a comment
    r"^(OBJSENSE(\s|^\*.*)+|\*SENSE:(?![\s\S]*^OBJSENSE))MAX", re.IGNORECASE | re.MULTILINE
)
_OTHER_SIDE = "_other_side_"
_LOST = re.compile(r"ignored|not defined|duplicate|same name", re.IGNORECASE)


class _Program(NamedTuple):
    """What HiGHS read."""

    columns: list[str]
    rows: list[str]
    matrix: Matrix
    row_bounds: tuple[Array, Array]
    bounds: tuple[Array, Array]
    kinds: list[highspy.HighsVarType]
    cost: Array
    constant: float


class _Goal(NamedTuple):
    name: str
    entries: dict[str, float]
    constant: float
    is_maximised: bool


def read_lp(path: FilePath, offset: Offset = None, relax_integers: bool = False) -> Input:
    """A file holds no plan, so the input has one of zeros."""
    with reading(path):
        text = _GLPK_CONSTANT.sub(lambda found: f"{float(found[1]):+}", read_text(path))
        text = re.sub(r"\\\*.*?\*\\|\\[^\n]*", "", text, flags=re.DOTALL)
        text = _INDEXED_NAME.sub(lambda found: _disguised(found[0]), text)
        if not (sense := _SENSE.match(text)):
            raise InputError("it does not begin with Minimize or Maximize. Give an LP file.")
        if not re.search(r"^\s*end\s*\Z", text.rstrip("\x1a"), re.IGNORECASE | re.MULTILINE):
            raise damaged("it has no last line 'End'")
        if extra := _LP_EXTRAS.search(text):
            raise _not_linear(extra[0].strip()[:30])
        rest = next(_SECTION.finditer(text, sense.end())).start()
        bounds = next(_SECTION.finditer(text, text.find("\n", rest) + 1), None)
        if bounds and text[rest:].lstrip()[0] in "sS":
            rows = _RANGE.sub(_two_rows, text[rest : bounds.start()])
            text = text[:rest] + rows + text[bounds.start() :]
        _, *named = re.split(r"([^\s:]*)[ \t]*:", stated := text[sense.end() : rest])
        goals: list[_Goal] = []
        for name, body in zip(named[::2], named[1::2], strict=True) if named else [("obj", stated)]:
            weights = [float(v) for key, v in _ATTRIBUTE.findall(body) if key.lower() == "weight"]
            own = _parsed(
                f"Minimize\n obj: {_ATTRIBUTE.sub('', body)}\nSubject To\nEnd\n",
                ".lp",
                f"objective '{name}': ",
            )
            is_maximised = (sense[1].lower() == "max") != (min(weights, default=1) < 0)
            entries = dict(zip(own.columns, own.cost.tolist(), strict=True))
            name = _revealed(name) or f"obj{len(goals) + 1}"
            goals.append(_Goal(name, entries, own.constant, is_maximised))
        # Variables count in the order of their first appearance, as in other solvers.
        order = dict.fromkeys(name for goal in goals for name in goal.entries)
        zeros = "".join(f" + 0 {name}\n" for name in order)
        zeros = _INDEXED_NAME.sub(lambda found: _disguised(found[0]), zeros)
        program = _parsed(f"Minimize\n obj:{zeros}\n{text[rest:]}", ".lp")
        return _input(path, program, np.arange(len(program.rows)), goals, offset, relax_integers)


def _disguised(name: str) -> str:
    """HiGHS takes the bracket in x[1,a] for the start of a quadratic."""
    return f"_hex_{name.encode().hex()}_"


def _revealed(text: str) -> str:
    text = text.removesuffix(_OTHER_SIDE)
    return re.sub(
        r"_hex_((?:[0-9a-f]{2})+)_",
        lambda found: bytes.fromhex(found[1]).decode(errors="replace"),
        text,
    )


def _two_rows(found: re.Match[str]) -> str:
    """HiGHS reads no row with two sides."""
    name, first, sign, body, second = found.groups()
    labels = (f"{name}:", f"{name}{_OTHER_SIDE}:") if name else ("", "")
    return f" {labels[0]}{body}{'<>'[sign == '<']}= {first}\n {labels[1]}{body}{sign}= {second}"


def read_mps(path: FilePath, offset: Offset = None, relax_integers: bool = False) -> Input:
    """Each N row is an objective. HiGHS would keep one, so it gets them all as equalities."""
    with reading(path):
        lines, section, weights = [], "", dict[str, float]()
        text = read_text(path).rstrip("\x1a")
        is_maximised = _MPS_MAXIMUM.search(text) is not None
        for line in re.sub(r"[ \t]\$( .*)?$", "", text, flags=re.MULTILINE).split("\n"):
            if not (fields := line.split()) or line.startswith("*"):
                continue
            word = fields[0].upper()
            if not line[0].isspace() and (len(fields) == 1 or word in _MPS_SECTIONS[:3]):
                if section != "OBJSENSE" or not word.startswith(("MAX", "MIN")):
                    if (section := word) not in _MPS_SECTIONS:
                        raise _not_linear(fields[0][:30])
                    line += "\n N  __none__" * (section == "ROWS")
            elif section == "ROWS" and word == "N" and len(fields) > 1:
                has_attributes = len(fields) == 6 and all(
                    re.fullmatch(_NUMBER, f) for f in fields[2:]
                )
                name = fields[1] if has_attributes else line.strip()[1:].strip()
                weights[name], line = float(fields[3]) if has_attributes else 1.0, f" E  {name}"
            elif word in ("QCMATRIX", "CSECTION", "QSECTION") and not line[0].isspace():
                raise _not_linear(word)
            elif section in ("COLUMNS", "RHS", "RANGES", "BOUNDS"):
                _check_numbers(section, fields)
            lines.append(line)
        if section != "ENDATA":
            raise damaged("it has no last line 'ENDATA'")
        if not weights:
            raise InputError("it has no objectives. Give an N row for each.")
        program, goals = _parsed("\n".join([*lines, ""]), ".mps"), []
        places = {name.strip(): i for i, name in enumerate(program.rows)}
        for name, weight in weights.items():
            if name not in places:
                raise damaged(f"the row '{name}' cannot be read")
            row, constant = program.matrix[[places[name]]], -program.row_bounds[0][places[name]]
            entries = {program.columns[j]: a for j, a in zip(row.indices, row.data, strict=True)}
            goals.append(_Goal(name, entries, constant, is_maximised != (weight < 0)))
        others = np.delete(np.arange(len(program.rows)), [places[name] for name in weights])
        return _input(path, program, others, goals, offset, relax_integers)


def _check_numbers(section: str, fields: list[str]) -> None:
    """HiGHS reads what it can of a number and drops the rest, so 1,5 would be 1."""
    has_none = "'MARKER'" in fields or (
        section == "BOUNDS" and fields[0].upper() in ("FR", "MI", "PL", "BV")
    )
    if not has_none and not re.fullmatch(
        rf"{_NUMBER}|[-+]?inf(inity)?", fields[-1].lower().replace("d", "e")
    ):
        raise InputError(
            f"the line '{' '.join(fields)[:60]}' does not end in a number. Give one, with a "
            "decimal point."
        )


def _not_linear(what: str) -> InputError:
    return InputError(
        f"it has '{what}', and only linear objectives, rows and bounds are read from such a file. "
        "Take that out, or state the model in Pyomo."
    )


def _parsed(text: str, suffix: str, place: str = "") -> _Program:
    with TemporaryDirectory() as folder:
        model, log = Path(folder, "model" + suffix), Path(folder, "log")
        model.write_text(text, "utf-8")
        highs = highspy.Highs()
        highs.setOptionValue("log_to_console", False)
        highs.setOptionValue("log_file", str(log))
        highs.setOptionValue("small_matrix_value", 1e-12)
        status = highs.readModel(str(model))
        highs.setOptionValue("log_file", "")
        said = re.findall(
            r"^(?:ERROR|WARNING):\s*(.*)", log.read_text("utf-8", "replace"), re.MULTILINE
        )
    said = [each.replace(str(model), "the file").rstrip(". ") for each in said]
    lost = [each for each in said if _LOST.search(each) and "|value" not in each]
    if status == highspy.HighsStatus.kError or lost:
        cause = next(iter(lost or said), "its syntax is wrong")
        raise InputError(
            f"{place}HiGHS cannot read it as written ({_revealed(cause)[:120]}). Correct the file."
        )
    lp = highs.getLp()
    stored, shape = lp.a_matrix_, (lp.num_row_, lp.num_col_)
    if highs.getHessianNumNz():
        raise _not_linear("a quadratic objective")
    if len(lp.col_names_) != shape[1] or len(lp.row_names_) not in (0, shape[0]):
        raise damaged("its names are not distinct")
    return _Program(
        list(map(_revealed, lp.col_names_)),
        list(map(_revealed, lp.row_names_)) or [""] * shape[0],
        sparse.csc_array((stored.value_, stored.index_, stored.start_), shape).tocsr(),
        (np.array(lp.row_lower_), np.array(lp.row_upper_)),
        (np.array(lp.col_lower_), np.array(lp.col_upper_)),
        list(lp.integrality_),
        np.array(lp.col_cost_),
        lp.offset_,
    )


def _input(
    path: FilePath,
    program: _Program,
    rows: np.ndarray,
    goals: list[_Goal],
    offset: Offset,
    relax_integers: bool,
) -> Input:
    columns, (lower, upper) = program.columns, program.bounds
    if len(goals) * len(columns) > MAX_OBJECTIVE_ENTRIES:
        raise InputError(
            f"objectives times columns is limited to {MAX_OBJECTIVE_ENTRIES:,}. Use fewer."
        )
    for j, kind in enumerate(program.kinds):
        if kind != highspy.HighsVarType.kContinuous and not relax_integers:
            what = "integer" if kind == highspy.HighsVarType.kInteger else "semi-continuous"
            raise InputError(
                f"variable '{columns[j]}' is {what}, and the method needs a convex set of plans. "
                "Give --relax-integers to allow the values in between."
            )
        if kind in (highspy.HighsVarType.kSemiContinuous, highspy.HighsVarType.kSemiInteger):
            lower[j] = min(lower[j], 0.0)
    objectives = []
    for goal, own in zip(goals, offsets_of(offset, [goal.name for goal in goals]), strict=True):
        sign = -1.0 if goal.is_maximised else 1.0
        slopes = [sign * goal.entries.get(name, 0.0) for name in columns]
        objectives.append(
            Objective(goal.name, "linear", coefficients=slopes, offset=own + sign * goal.constant)
        )
    labels = [re.sub(r"^(HiGHS_R\d+)?$", "", program.rows[i]) or n for n, i in enumerate(rows, 1)]
    least, most = (side[rows] for side in program.row_bounds)
    constraints, row_names = by_sense(program.matrix[rows], least, most, labels)
    return ModelInput(
        plain_name(path),
        objectives,
        np.zeros(len(columns)),
        lower=lower,
        upper=upper,
        constraints=constraints,
        row_names=row_names,
        variable_names=columns,
        maximised=[goal.name for goal in goals if goal.is_maximised],
    )
