"""What a back end is: something that proposes answers, and is never believed."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

from mip_objsel.convex.conic import ConicForm
from mip_objsel.problem.batch import Plan
from mip_objsel.problem.certificate import Dual
from mip_objsel.problem.clock import Deadline


class Proposal(NamedTuple):
    """A plan and multipliers. The estimates only say when checking them is worth its cost."""

    plan: Plan
    dual: Callable[[], Dual]
    lower_estimate: float
    upper_estimate: float
    final: bool = True
    """Nothing better may follow, so check this one whatever its estimates."""


class Backend(Protocol):
    def __call__(self, form: ConicForm, deadline: Deadline) -> Iterator[Proposal]:
        """Ever better proposals, for as long as the caller asks and there is more to try."""


class NoOptimum(Exception):
    """The back end found the program infeasible or unbounded; the message says which."""
