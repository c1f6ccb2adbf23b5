"""A user's Pyomo model, whose variables' current values are the observed plan."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables
from pyomo.core.kernel.block import IBlock

from mip_objsel.formats.fields import within
from mip_objsel.formats.models.convexity import Convex, Translator
from mip_objsel.formats.models.helpers import settled
from mip_objsel.formats.models.model_input import ModelInput, Part
from mip_objsel.formats.models.quadratics import NotConvex, Polynomial
from mip_objsel.formats.models.senses import Offset, offsets_of
from mip_objsel.problem.arrays import Array, as_rows
from mip_objsel.problem.constraint import Constraint
from mip_objsel.problem.errors import InputError, suggest
from mip_objsel.problem.input import Input
from mip_objsel.problem.objective import Limit

_UNDERSTOOD = {
    *("Block", "Var", "Objective", "Constraint", "Expression", "Param", "Suffix", "BooleanVar"),
    *("Set", "RangeSet", "SetOf", "BuildAction", "BuildCheck", "ExternalFunction", "Port"),
    *("IBlock", "IVariable", "IObjective", "IConstraint", "IExpression", "IParameter", "ISuffix"),
}
_REMEDIES = {
    "Arc": "Apply network.expand_arcs first",
    **dict.fromkeys(("ContinuousSet", "DerivativeVar", "Integral"), "Discretise the model first"),
}


class _Row(NamedTuple):
    name: str
    entries: dict[int, float]
    rhs: float


class _Limit(NamedTuple):
    name: str
    function: Convex
    at_most: float


def from_pyomo(
    model: Any,
    *,
    objectives: Iterable[Any] | None = None,
    offset: Offset = None,
    name: str | None = None,
    relax_limits: bool = False,
    relax_integers: bool = False,
) -> Input:
    """The input that a model states, with its variables' current values as the observed plan.

    The candidates are all its objectives, active or not, or else `objectives`: objectives or
    expressions, as components or names. They and the active constraints must be convex. `offset` is
    added to every objective, or to some by name, and a maximised f becomes offset − f. Fixed
    variables are constants. The model is not changed.
    """
    given, variables = _translated(model, objectives, offset, name, relax_integers)
    with within(f"model '{model.name or 'model'}'"):
        given = given.with_observed(given.name, _observed(variables, given))
    if relax_limits:
        return given.relaxed()
    given.check_observed()
    return given


def unobserved(
    model: Any,
    *,
    objectives: Iterable[Any] | None = None,
    offset: Offset = None,
    name: str | None = None,
    relax_integers: bool = False,
) -> Input:
    """The same with a stand-in for the plan, so that the variables need no values."""
    return _translated(model, objectives, offset, name, relax_integers)[0]


def _translated(
    model: Any, wanted: Iterable[Any] | None, offset: Offset, name: str | None, relax_integers: bool
) -> tuple[Input, list[Any]]:
    if not isinstance(model, BlockData | IBlock):
        raise InputError(
            f"Expected a Pyomo model, not {type(model).__name__}. Give a ConcreteModel."
        )
    title = model.name or "model"
    with within(f"model '{title}'"):
        _check_components(model)
        candidates = _candidates(model, wanted)
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        expressions = [each.expr for each in candidates] + [row.body for row in rows]
        translator = Translator(_variables(model, expressions, relax_integers))
        return _input(name or title, translator, candidates, rows, offset), translator.variables


def _check_components(model: Any) -> None:
    if isinstance(model, BlockData) and not model.is_constructed():
        raise InputError("it is abstract. Give the result of its create_instance().")
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        is_discretised = kind == "ContinuousSet" and component.get_discretization_info()
        if kind not in _UNDERSTOOD and not is_discretised:
            remedy = _REMEDIES.get(kind, "Deactivate it, or state it as linear constraints")
            raise InputError(
                f"'{component.name}' is a {kind.replace('ISOS', 'special ordered set')}, which "
                f"has no place in a convex model. {remedy}."
            )


def _parent_name(member: Any) -> str:
    if hasattr(member, "parent_component"):
        return str(member.parent_component().name)
    return str(member.name if isinstance(member.parent, IBlock) else member.parent.name)


def _candidates(model: Any, wanted: Iterable[Any] | None) -> list[Any]:
    def every(kind: Any) -> list[Any]:
        # Models with several objectives keep all but one deactivated, for their solvers' sake.
        blocks = model.block_data_objects(active=True)
        return [f for b in blocks for f in b.component_data_objects(kind, descend_into=False)]

    if wanted is None:
        if not (objectives := every(pyo.Objective)):
            raise InputError(
                "it has no objectives. Add an Objective for each candidate, or name its "
                "Expressions with objectives=."
            )
        return objectives
    known, chosen = every(pyo.Objective) + every(pyo.Expression), []
    for entry in [wanted] if isinstance(wanted, str) or hasattr(wanted, "ctype") else wanted:
        name = str(getattr(entry, "name", entry))
        if not (found := [f for f in known if name in (f.name, _parent_name(f))]):
            names = [each.name for each in known]
            raise InputError(f"it has no objective '{name}'. {suggest(name, names)}")
        chosen += found
    return chosen


def _variables(model: Any, expressions: list[Any], relax_integers: bool) -> list[Any]:
    """The free variables that are used, in the order of their declaration."""
    used = {id(each): each for expression in expressions for each in identify_variables(expression)}
    for variable in used.values():
        if not (variable.fixed or variable.is_continuous() or relax_integers):
            raise InputError(
                f"variable '{variable.name}' is integer or discrete, and the method needs a convex "
                "set of plans. Fix it at its observed value, or give relax_integers=True."
            )
        is_left_open = variable.value is None and not variable.fixed
        if not is_left_open and (variable.value is None or not math.isfinite(variable.value)):
            raise InputError(f"variable '{variable.name}' has the value {variable.value}. Set it.")
    declared = {id(each): each for each in model.component_data_objects(pyo.Var)}
    free = [each for key, each in (declared | used).items() if key in used and not each.fixed]
    if not free:
        raise InputError("no objective or constraint has a free variable. Unfix some.")
    return free


def _input(
    name: str, translator: Translator, candidates: list[Any], rows: list[Any], offset: Offset
) -> ModelInput:
    maximised = [f.name for f in candidates if getattr(f, "sense", pyo.minimize) != pyo.minimize]
    functions = []
    for each in candidates:
        translator.owner = f"objective '{each.name}'"
        with within(translator.owner):
            convex = translator.convex(each.expr, -1.0 if each.name in maximised else 1.0)
            functions.append(translator.as_one_kind(convex))
    blocks, limits = _constraints(rows, translator)
    variables, width = translator.variables, translator.width
    parts = [_part(label, convex, width) for label, convex in translator.added]

    def built(role: str, label: str, convex: Convex, constant: float) -> Any:
        with within(f"{role} '{label}'"):
            return convex.objective(label, constant, width)

    constraints = [
        Constraint(label, as_rows([r.entries for r in own], width), sense, [r.rhs for r in own])
        for (label, sense), own in blocks.items()
    ]
    lower = np.array([-np.inf if each.lb is None else each.lb for each in variables], float)
    upper = np.array([np.inf if each.ub is None else each.ub for each in variables], float)
    offsets = offsets_of(offset, [each.name for each in candidates])
    triples = zip(candidates, functions, offsets, strict=True)
    return ModelInput.with_parts(
        name,
        [built("objective", each.name, convex, own) for each, convex, own in triples],
        np.clip(0.0, lower, upper),
        parts,
        lower=lower,
        upper=upper,
        constraints=constraints,
        row_names=[[row.name for row in own] for own in blocks.values()],
        limits=[Limit(built("constraint", f.name, f.function, 0.0), f.at_most) for f in limits],
        variable_names=[variable.name for variable in variables],
        maximised=maximised,
        goal_example="offset={{{name!r}: GOAL}}",
    )


def _part(name: str, convex: Convex, width: int) -> Part:
    """A maximum is kept as its rows, which may each have a constant."""
    pieces = [convex]
    if len(convex.atoms) == 1 and not convex.atoms[0].is_norm:
        pieces = [Convex(convex.polynomial + row) for row in convex.atoms[0].rows]
    with within(name):
        return Part(name, [piece.objective(name, 0.0, width) for piece in pieces])


def _observed(variables: list[Any], given: Input) -> Array:
    plan = settled(np.array([variable.value for variable in variables], float), given)
    if unknown := [variables[j].name for j in np.flatnonzero(np.isnan(plan))]:
        others = f" So have {', '.join(unknown[1:6])}{', ...' * (len(unknown) > 6)}." * (
            len(unknown) > 1
        )
        raise InputError(
            f"variable '{unknown[0]}' has the value None, and no equality settles it.{others} "
            "The current values are the observed plan, so set each one, or give the model "
            "and its plans to observe()."
        )
    return plan


def _constraints(
    rows: list[Any], translator: Translator
) -> tuple[dict[tuple[str, Any], list[_Row]], list[_Limit]]:
    """The linear rows by component and sense, and a limit for each other row."""
    blocks, limits = defaultdict[tuple[str, str], list[_Row]](list), []
    for row in rows:
        translator.owner = f"constraint '{row.name}'"
        with within(translator.owner):
            body = translator.polynomial(row.body)
            for sense, bound in _sides(row):
                if body is not None and not body.quadratic:
                    own = _Row(row.name, body.linear, bound - body.constant)
                    blocks[_parent_name(row), sense].append(own)
                elif sense == "==":
                    kind = "nonlinear" if body is None else "quadratic"
                    raise InputError(f"a {kind} equality is not convex. Make it an inequality.")
                else:
                    sign = 1.0 if sense == "<=" else -1.0
                    limits.append(_limit(row, sign, bound, translator))
    return blocks, limits


def _limit(row: Any, sign: float, bound: float, translator: Translator) -> _Limit:
    convex = translator.convex(row.body, sign)
    if not convex.atoms:
        try:
            convex.objective(row.name, 0.0, translator.width)
        except NotConvex:
            if cone := translator.cone(convex.polynomial - Polynomial(sign * bound)):
                return _Limit(row.name, cone, 0.0)
            raise
    return _Limit(row.name, translator.as_one_kind(convex), sign * bound)


def _sides(row: Any) -> Iterator[tuple[str, float]]:
    lower, upper = row.lb, row.ub
    sides = {"==": lower} if lower == upper else {">=": lower, "<=": upper}
    return ((sense, b) for sense, b in sides.items() if b is not None and math.isfinite(b))
