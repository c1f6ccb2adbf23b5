"""Formulation (2) to global optimality, with a MILP solver alone.

Each round tightens the boxes, solves the relaxation for a bound, and turns the relaxed shares into
a true solution by a convex solve. Then it cuts the relaxed point off: by the cut ε ≤ β·r(x), which
holds for every feasible plan x, or else by finer partitions.
"""

import math
from collections.abc import Collection

import numpy as np

from mip_objsel.formulations.solving import tightening
from mip_objsel.formulations.solving.bound_tracker import BoundTracker
from mip_objsel.formulations.solving.matrices import Matrices
from mip_objsel.formulations.solving.recheck import Answer, Rechecker, check_recomputable
from mip_objsel.formulations.solving.relaxation import Relaxation
from mip_objsel.formulations.solving.solvers import solve_milp
from mip_objsel.formulations.solving.start import assign
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.result import Progress
from mip_objsel.problem.task import Subset
from mip_objsel.proof.open_sets import OpenSets
from mip_objsel.search.least_bound import descend

_TIGHTENED_AT_ONCE = 40
_MANY_PRODUCTS = 150
_WORTHWHILE = 0.98
"""Tightening that leaves more than this share of the boxes has stalled."""


class Rounds:
    def __init__(self, tracker: BoundTracker, solver: str, using: set[str]) -> None:
        self.tracker, self.solver, self.using = tracker, solver, using
        self.rechecker: Rechecker = tracker.rechecker
        self.run, self.model = self.rechecker.run, self.rechecker.model
        check_recomputable(self.model)
        self.relaxation = Relaxation(Matrices(self.model))
        self.plans_used = [0] * len(self.run.pools)
        self.next_obbt, self.obbt_pause = 1, 1
        large = len(self.relaxation.matrices.products) > _MANY_PRODUCTS
        self.lean = large and "cuts" in using and self.rechecker.formulation.distance == "gap"
        """In a large model the envelopes stay out of the MILP for as long as cuts make progress."""

    def solve(self) -> None:
        tracker, relaxation = self.tracker, self.relaxation
        point: Array | None = None
        self._add_cuts(None)
        while not tracker.is_closed:
            width = relaxation.box_width
            self._tighten(point)
            milp = relaxation.leaders_part() if self.lean else relaxation.milp()
            solved = solve_milp(milp, self.solver, tracker.gap, self.run.deadline, heuristics=False)
            if solved.bound == math.inf and self.rechecker.best is not None:
                self.run.notes.append(
                    "A relaxation lost the incumbent to rounding, which ended the rounds."
                )
                return
            tracker.take(solved)
            if (point := solved.point) is None:
                return
            relaxation.matrices.load(point)
            progress = self._add_model_tangents()
            self._find_solutions(point)
            tracker.history.append(
                Progress(
                    self.run.seconds,
                    self.run.solves,
                    self.rechecker.value,
                    tracker.bound,
                    relaxation.box_width,
                )
            )
            progress |= self._add_cuts(point)
            if self.lean:
                self.lean, progress = progress, True
            elif not progress or self.rechecker.formulation.distance != "gap":
                progress |= relaxation.add_tangents(point)
                progress |= "partitions" in self.using and relaxation.refine(point)
            if not (
                progress or relaxation.box_width < _WORTHWHILE * width or len(tracker.history) == 1
            ):
                return

        if self.rechecker.best and self.rechecker.sets_suffice and "cuts" in self.using:
            # Envelopes are hard on a solver's numerics. Any set that it wrongly cut off shows here.
            self._separate(self.rechecker.best.score.chosen, self.run.task.set_count + 1)

    def _tighten(self, point: Array | None) -> None:
        relaxation, number = self.relaxation, len(self.tracker.history)
        cutoff = self.tracker.cutoff
        if "fbbt" in self.using:
            tightening.by_feasibility(relaxation, cutoff)
        if "obbt" in self.using and point is not None and number >= self.next_obbt:
            width = relaxation.box_width
            violated = dict.fromkeys(
                j for _, x, y, _ in relaxation.violations(point) for j in (x, y)
            )
            variables = [*violated | dict.fromkeys(relaxation.factors)][:_TIGHTENED_AT_ONCE]
            tightening.by_optimisation(relaxation, cutoff, variables, self.run.deadline)
            # Its LPs cost more than a round, so it rests for longer each time that it gains little.
            self.obbt_pause = (
                1 if relaxation.box_width < _WORTHWHILE * width else 2 * self.obbt_pause
            )
            self.next_obbt = number + self.obbt_pause

    def _find_solutions(self, point: Array) -> None:
        rechecker = self.rechecker
        if rechecker.sets_suffice and rechecker.best is not None and "cuts" in self.using:
            self._separate(rechecker.chosen(), 2 ** max(0, len(self.tracker.history) - 2))
            return
        rechecker.consider(exact=False)
        if rechecker.custom and rechecker.formulation.distance == "gap":
            # The set's own best shares may meet the user's constraints, and its plans are cuts.
            self.relaxation.matrices.load(point)
            for b, fit in enumerate(self.run.score(rechecker.chosen()).fits):
                shares = rechecker.formulation.shares(self.model, b)
                assign(shares.values(), fit.shares[list(shares)])
            rechecker.consider(exact=False)
        if not (rechecker.sets_suffice or self.lean):
            self._try_with_shares_fixed(point)

    def _separate(self, relaxed: Subset, sets: int) -> None:
        """Find plans that cut off the relaxed set, and others that later rounds would pick.

        A set that cannot win needs no exact gap. A plan costs less than a MILP, so the number of
        sets doubles with each round.
        """
        rechecker, run, walk = self.rechecker, self.run, OpenSets(self.run.task)
        proposed: list[Subset] = []

        def cutoff(_: Subset = ()) -> float:
            if (score := run.incumbent) is not None:
                rechecker.offer(Answer(score.gap, score))
            return rechecker.value / (1 + run.task.tolerance / 10)

        def propose(busy: Collection[Subset]) -> Subset | None:
            chosen: Subset | None = relaxed
            if proposed:
                leaf = walk.first(run.table, cutoff(), run.is_decided, run.deadline)
                chosen = leaf and descend(run.table, run.task, leaf, {*run.scores, *run.failures})
            if chosen is None or chosen in busy or len(proposed) == sets:
                return None
            proposed.append(chosen)
            return chosen

        run.settle(propose, cutoff)
        cutoff()

    def _try_with_shares_fixed(self, point: Array) -> None:
        """With fixed shares the optimality conditions are linear, so a MILP picks among optima."""
        relaxation, column = self.relaxation, self.relaxation.matrices.column
        fixed = Relaxation(relaxation.matrices)
        shares = [column[share] for share in self.model.share.values()]
        fixed.lower[shares] = fixed.upper[shares] = np.clip(point[shares], 0.0, 1.0)
        fixed.disjunctions, fixed.tangents, fixed.knots = (
            fixed.pairs,
            relaxation.tangents,
            relaxation.knots,
        )
        solved = solve_milp(
            fixed.milp(), self.solver, self.tracker.gap, self.run.deadline, heuristics=False
        )
        if solved.point is not None and solved.stop == "finished":
            relaxation.matrices.load(solved.point)
            self.rechecker.consider(exact=False)
        self.tracker.stop_if(solved)

    def _add_model_tangents(self) -> bool:
        if added := self.rechecker.add_tangents():
            self.relaxation.matrices = Matrices(self.model)
        return added

    def _add_cuts(self, point: Array | None) -> bool:
        """ε ≤ β·r(x) for each new plan x. Returns whether one of them cuts off the point."""
        if "cuts" not in self.using:
            return False
        column, violated = self.relaxation.matrices.column, False
        for b, pool in enumerate(self.run.pools):
            shares = self.rechecker.formulation.shares(self.model, b)
            for ratios in pool.ratios[self.plans_used[b] :]:
                row = {column[self.model.epsilon[b]]: 1.0} | {
                    column[s]: -ratios[k] for k, s in shares.items()
                }
                self.relaxation.cuts.append((row, 0.0))
                violated |= (
                    point is not None and sum(point[j] * entry for j, entry in row.items()) > 1e-7
                )
            self.plans_used[b] = len(pool.ratios)
        return violated
