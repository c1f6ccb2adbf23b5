"""The options that shape a question, and the work of answering it."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from mip_objsel.problem.arrays import as_number
from mip_objsel.problem.errors import InputError

Size = Annotated[int, Option(metavar="N", help="The most objectives that a set may have.")]
Distance = Annotated[
    str, Option(metavar="NAME", help="What to minimise: gap, l1, l2, linf, ideal-l1 or ideal-l2.")
]
CheckpointFile = Annotated[
    Path | None, Option(metavar="FILE", help="Save the work as it goes, and resume from it.")
]

AsPrinted = Annotated[
    bool, Option("--as-printed", help="The formulation as in the paper, with nothing added.")
]


class _Keywords:
    def keywords(self: Any) -> dict[str, Any]:
        """The options that were given, as arguments for the Python verbs."""
        return {k: v for k, v in asdict(self).items() if v is not None and v is not False}


@dataclass(frozen=True)
class Modelling(_Keywords):
    weights: Annotated[
        str | None,
        Option(
            metavar="separate|common", help="Whether inputs share weights.  [default: separate]"
        ),
    ] = None
    linearize: Annotated[
        int | None, Option(metavar="PIECES", help="Replace squares by piecewise-linear terms.")
    ] = None
    measure: Annotated[
        str | None,
        Option(
            metavar="relative|range",
            help="Count the gap from zero, as the paper does, or from each objective's floor.  "
            "[default: relative]",
        ),
    ] = None


@dataclass(frozen=True)
class Restrictions(_Keywords):
    require: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Force an objective in; * matches. Repeatable."),
    ] = None
    exclude: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Leave an objective out; * matches. Repeatable."),
    ] = None
    drop_met: Annotated[
        bool, Option("--drop-met", help="Leave out objectives that the plan has at their floor.")
    ] = False
    cover: Annotated[
        list[str] | None,
        Option(
            metavar="GROUP",
            help="Hold at least one objective of this group; * matches. Repeatable.",
        ),
    ] = None
    per_group: Annotated[
        int | None, Option(metavar="N", help="Hold at most N objectives of any group.")
    ] = None


@dataclass(frozen=True)
class Effort(_Keywords):
    tolerance: Annotated[float, Option(metavar="T", help="Relative, on the gap.")] = 1e-4
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="Then answer with the best so far.")
    ] = None
    workers: Annotated[int, Option(metavar="N", help="Processes that solve side by side.")] = 1
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="Solve on this Dask cluster.")
    ] = None


@dataclass(frozen=True)
class Tuning(_Keywords):
    """The parameters that only some methods have."""

    best: Annotated[
        int | None, Option(metavar="N", help="search, enumerate: also list the best N sets.")
    ] = None
    group: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="greedy-roi: the groups, in order. Repeatable."),
    ] = None
    ridge: Annotated[
        str | None, Option(metavar="RHO", help="anatomy: ρ in the Gramians, or auto.")
    ] = None
    dissimilarity: Annotated[
        str | None,
        Option(metavar="A,B,C", help="anatomy: of distance, kind and threshold.  [default: 5,5,1]"),
    ] = None
    penalty: Annotated[
        str | None,
        Option(
            metavar="LAMBDA",
            help="regularized: a number, a list with commas, or auto.  [default: 6]",
        ),
    ] = None
    no_prune: Annotated[
        bool, Option("--no-prune", help="Greedy methods: solve every candidate, as the paper does.")
    ] = False
    solver: Annotated[
        str | None, Option(metavar="NAME", help="dual, kkt, extensive: a Pyomo solver, or scip.")
    ] = None
    big_m: Annotated[
        float | None, Option(metavar="VALUE", help="kkt: one fixed M. The result is never proven.")
    ] = None
    start: Annotated[
        str | None,
        Option(
            metavar="dual|greedy|cold",
            help="Where the first incumbent comes from. cold has none, and no cuts from plans.",
        ),
    ] = None
    without: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Switch off strong-duality, fbbt, obbt, partitions, priority (kkt) or cuts "
            "(extensive). Repeatable.",
        ),
    ] = None
    as_printed: AsPrinted = False

    def keywords(self) -> dict[str, Any]:
        given = super().keywords()
        if given.pop("no_prune", False):
            given["prune"] = False
        if "group" in given:
            given["group_order"] = given.pop("group")
        if self.dissimilarity is not None:
            given["dissimilarity"] = _numbers(self.dissimilarity, "--dissimilarity")
        if self.ridge not in (None, "auto"):
            given["ridge"] = as_number(self.ridge, "--ridge")
        if self.penalty is not None and self.penalty != "auto":
            penalties = _numbers(self.penalty, "--penalty")
            given["penalty"] = penalties[0] if len(penalties) == 1 else penalties
        return given


def _numbers(text: str, option: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{option} is '{text}'. Give numbers with commas between them.") from None
