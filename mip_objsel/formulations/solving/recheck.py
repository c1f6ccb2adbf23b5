"""Nothing that a model's solver says is an answer until a convex solve has recomputed it."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables

from mip_objsel.convex.forward import solve_forward
from mip_objsel.convex.restricted import Fit
from mip_objsel.formulations.skeleton import Formulation, add_tangent
from mip_objsel.formulations.solving.start import set_primal
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Plan
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.task import Subset, subset
from mip_objsel.search.run import Run, Score

_OPTIMAL = 1e-7
"""How far above the least β·r a model's own plan may be, and still count as optimal."""
_MET = 1e-6


class Answer(NamedTuple):
    value: float
    """The gap or the distance, by our own computation."""
    score: Score
    """The set, with the brackets of the shares that reach this value."""


class Rechecker:
    """Keeps the best answer. With `custom`, the model may hold constraints of the user's."""

    def __init__(self, run: Run, model: Any, custom: bool) -> None:
        self.run, self.model, self.custom = run, model, custom
        self.formulation: Formulation = model.formulation
        self.best: Answer | None = None

    @property
    def value(self) -> float:
        return math.inf if self.best is None else self.best.value

    @property
    def sets_suffice(self) -> bool:
        """Whether the restricted problem of a set gives all that there is to say about it."""
        return self.formulation.distance == "gap" and not self.custom

    def chosen(self) -> Subset:
        """The set at the model's present point."""
        pairs = zip(self.run.task.candidates, self.model.select.values(), strict=True)
        return subset(k for k, selected in pairs if (selected.value or 0.0) > 0.5)

    def shares(self) -> list[Array]:
        chosen, found = self.chosen(), []
        for b, batch in enumerate(self.run.task.batches):
            shares, variables = np.zeros(len(batch.scales)), self.formulation.shares(self.model, b)
            shares[list(chosen)] = [max(variables[k].value, 0.0) for k in chosen]
            found.append(shares / shares.sum())
        return found

    def offer(self, answer: Answer) -> None:
        if self.best is None or answer.value < self.best.value:
            self.best = answer

    def consider(self, exact: bool = True) -> None:
        """Recompute the model's present point. One from a relaxation is not `exact`."""
        if self.sets_suffice:
            score = self.run.score(self.chosen())
            self.offer(Answer(score.gap, score))
            return
        chosen, shares = self.chosen(), self.shares()
        fits = tuple(self._forward(b, chosen, beta) for b, beta in enumerate(shares))
        plans = [self._optimal_plan(b, fit) for b, fit in enumerate(fits)]
        score = Score(chosen, fits)
        value = score.gap if self.formulation.distance == "gap" else self._distance(plans)
        if exact or not self.custom or self._admitted(chosen, shares, plans):
            self.offer(Answer(value, score))

    def _forward(self, b: int, chosen: Subset, shares: Array) -> Fit:
        batch, run = self.run.task.batches[b], self.run
        bracket = solve_forward(batch, shares / batch.scales, precision=1e-9, deadline=run.deadline)
        run.pools[b].add(bracket.checked)
        run.count_solve()
        return Fit(chosen, bracket)

    def _optimal_plan(self, b: int, fit: Fit) -> Plan:
        """The model's own plan if it is optimal for the shares, as several can be; else ours."""
        batch = self.run.task.batches[b]
        blocks = [self.model.input[p] for own, p, _ in self.formulation.members() if own == b]
        if not hasattr(blocks[0], "x"):
            return fit.bracket.plan
        plan = tuple(np.array([x.value or 0.0 for x in block.x.values()]) for block in blocks)
        # A square is flat at its minimum, where a small loss in value is a large one in the plan.
        curved = any(batch.inputs[0].objectives[k].squared for k in fit.objectives if fit.shares[k])
        allowed = fit.bracket.upper + (1e-10 if curved else _OPTIMAL)
        optimal = batch.is_feasible(plan) and fit.shares @ batch.ratios(plan) <= allowed
        return plan if optimal else fit.bracket.plan

    def _distance(self, plans: Sequence[Plan]) -> float:
        order = 1 if self.formulation.distance == "l1" else np.inf
        pairs = zip(self.run.task.batches, plans, strict=True)
        differences = [b.ratios(plan) * b.scales - b.observed_values for b, plan in pairs]
        return float(np.mean([np.linalg.norm(each, order) for each in differences]))

    def _admitted(self, chosen: Subset, shares: Sequence[Array], plans: Sequence[Plan]) -> bool:
        """Whether the user's constraints and bounds hold at the recomputed point."""
        model = self.model
        kept = set_primal(model, chosen, shares, plans)
        return kept and all(min(row.lslack(), row.uslack()) >= -_MET for row in users_rows(model))

    def add_tangents(self) -> bool:
        """Touch 1/ε where the model understates it. Returns whether that was anywhere."""
        model, added = self.model, False
        for b in model.batches if hasattr(model, "tangents") else ():
            gap = 1 / max(model.epsilon[b].value, 1e-6)
            if gap > model.gap[b].value * (1 + max(self.run.task.tolerance / 3, 1e-7)):
                add_tangent(model, b, gap)
                added = True
        return added


def users_rows(model: Any) -> list[Any]:
    rows = model.component_data_objects(pyo.Constraint, active=True)
    return [row for row in rows if row.parent_component().name not in model.formulation.ours]


def check_recomputable(model: Any) -> None:
    """A relaxation's multipliers are not recomputed, so constraints on them cannot be checked."""
    for row in users_rows(model):
        for variable in identify_variables(row.body):
            if variable.parent_component().local_name in ("multiplier", "price", "tight"):
                raise InputError(
                    f"The constraint '{row.name}' is on the follower's multipliers, which "
                    "relaxations cannot honour. Use the formulation kkt, or solver='scip'."
                )
