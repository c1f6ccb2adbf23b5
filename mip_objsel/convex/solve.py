"""One convex solve: ask back ends for proposals until our own bracket is narrow enough."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mip_objsel.convex import clarabel_backend, highs_backend, interior
from mip_objsel.convex.backend import Backend, NoOptimum, Proposal
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.goals import Goal
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Batch, Plan
from mip_objsel.problem.certificate import Dual, Multipliers
from mip_objsel.problem.clock import NEVER, Deadline
from mip_objsel.problem.errors import SolveError
from mip_objsel.proof.duality import forward_bound

BACKENDS: dict[str, Backend] = {
    "interior": interior.proposals,
    "highs": highs_backend.proposals,
    "clarabel": clarabel_backend.proposals,
}
PRECISION = 2e-6
"""The relative width of a bracket that a solve aims for, unless it is told otherwise."""
WIDEST = 1e-5
"""A bracket that stays wider than this, and than was asked for, is a failure."""
PLAN_TOLERANCE = 2e-8
"""Our own plans are this feasible: well inside what `verify` allows, so that ε cannot profit."""

# Near zero a relative width is out of reach, so it is measured against at least these values.
_SMALLEST_AIM, _SMALLEST_ACCEPTED = 1e-4, 1e-2


@dataclass(frozen=True, eq=False)
class Bracket:
    """lower ≤ optimum ≤ upper. `plan` is feasible and attains `upper`; `dual` proves `lower`."""

    lower: float
    upper: float
    plan: Plan
    ratios: Array
    """Of all the pool's objectives, at `plan`."""
    dual: Dual
    rests_on_rounding: bool = False
    backend: str = ""

    def within(self, precision: float, smallest: float = _SMALLEST_AIM) -> bool:
        return _narrow(self.lower, self.upper, precision, smallest)


def _narrow(lower: float, upper: float, precision: float, smallest: float = _SMALLEST_AIM) -> bool:
    return math.isfinite(upper) and upper - lower <= precision * max(abs(upper), smallest)


def suitable_backends(form: ConicForm) -> list[str]:
    """The back ends to try, best first."""
    linear = ["highs"] if highs_backend.supports(form) else []
    if interior.suits(form):
        return ["interior", "clarabel", *linear]
    return [*linear, "clarabel", *(["interior"] if interior.supports(form) else [])]


def solve(
    batch: Batch,
    goal: Goal,
    *,
    precision: float = PRECISION,
    low_enough: float = -math.inf,
    deadline: Deadline = NEVER,
    backend: str | None = None,
) -> Bracket:
    """Minimise a goal over the batch's feasible plans, or until a plan reaches `low_enough`."""

    def done(lower: float, upper: float) -> bool:
        return upper <= low_enough or _narrow(lower, upper, precision)

    deadline.check()
    form = ConicForm(batch, goal)
    best, verdict = from_floors(batch, goal), ""
    for name in [backend] if backend else suitable_backends(form):
        try:
            for proposal in BACKENDS[name](form, deadline):
                if proposal.final or done(proposal.lower_estimate, proposal.upper_estimate):
                    best = _improved(best, batch, goal, proposal, name)
                    if done(best.lower, best.upper):
                        return best
                deadline.check()
        except NoOptimum as error:
            verdict = str(error)
        if best.within(max(precision, WIDEST), _SMALLEST_ACCEPTED):
            return best
    raise SolveError(_failure(batch, goal, best, verdict))


def from_floors(batch: Batch, goal: Goal) -> Bracket:
    """The bracket with no plan yet, and the bound that the objectives' offsets give for free."""
    shares, multipliers = np.zeros(len(batch.scales)), map(Multipliers.zeros, batch.inputs)
    floors = (batch.floors / batch.scales)[goal.objectives]
    shares[goal.objectives[floors.argmax()]] = 1.0
    nothing = Bracket(-math.inf, math.inf, (), shares + np.nan, Dual(shares, list(multipliers)))
    origin = tuple(np.zeros(each.dimension) for each in batch.inputs)
    return _with_dual(nothing, batch, goal, nothing.dual, origin)


def _improved(best: Bracket, batch: Batch, goal: Goal, proposal: Proposal, name: str) -> Bracket:
    pairs = zip(batch.inputs, proposal.plan, strict=True)
    plan = tuple(np.clip(x, each.lower, each.upper) for each, x in pairs)
    if not all(np.isfinite(x).all() for x in plan):
        return best
    if batch.is_feasible(plan, PLAN_TOLERANCE):
        ratios = batch.ratios(plan)
        if (upper := goal.value(ratios[goal.objectives])) < best.upper:
            best = replace(best, upper=upper, plan=plan, ratios=ratios, backend=name)
    return _with_dual(best, batch, goal, proposal.dual(), plan)


def _with_dual(best: Bracket, batch: Batch, goal: Goal, dual: Dual, plan: Plan) -> Bracket:
    shares = np.zeros(len(batch.scales))
    shares[goal.objectives], constant = goal.minorant(dual.shares[goal.objectives])
    dual = dual._replace(shares=shares)
    bound = forward_bound(batch, dual, plan)
    if not (lower := bound.value + constant) > best.lower:
        return best
    return replace(best, lower=lower, dual=dual, rests_on_rounding=bound.rests_on_rounding)


def _failure(batch: Batch, goal: Goal, best: Bracket, verdict: str) -> str:
    names = ", ".join(batch.inputs[0].objectives[k].name for k in goal.objectives[:8])
    inputs = ", ".join(f"'{each.name}'" for each in batch.inputs[:3])
    place = f"input {inputs}, objectives {names}{', ...' if len(goal.objectives) > 8 else ''}"
    if verdict == "infeasible" and not best.plan:
        return f"{place}: no plan meets all the constraints. Loosen the limits."
    if verdict == "unbounded":
        return f"{place}: the objectives can fall without end. Bound the variables."
    return (
        f"{place}: no solver narrowed the optimum beyond [{best.lower:.8g}, {best.upper:.8g}]. "
        "Give the variables finite bounds, or units closer to 1."
    )
