"""Shrink the relaxation's boxes to the points that could still beat the incumbent."""

from collections.abc import Iterable

import highspy
import numpy as np

from mip_objsel.formulations.solving.relaxation import Relaxation
from mip_objsel.formulations.solving.solvers import as_highs
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.clock import Deadline
from mip_objsel.problem.constraint import propagate

_PASSES = 5
_MARGIN = 1e-6
"""Every new bound is moved out by this much, so that rounding never cuts off the optimum."""


def by_feasibility(relaxation: Relaxation, cutoff: float) -> None:
    """FBBT: each row bounds each of its variables, given the boxes of the others."""
    milp = relaxation.milp(cutoff, partitioned=False)
    lower, upper = milp.lower.copy(), milp.upper.copy()
    for _ in range(_PASSES):
        box = lower.copy(), upper.copy()
        for sign, side in ((1.0, milp.row_upper), (-1.0, milp.row_lower)):
            rows = np.flatnonzero(np.isfinite(side))
            propagate(milp.matrix[rows], sign, side[rows] + sign * 1e-9, box, lower, upper)
        if (lower > upper).any():
            return
    _accept(relaxation, lower, upper)


def by_optimisation(
    relaxation: Relaxation, cutoff: float, variables: Iterable[int], deadline: Deadline
) -> None:
    """OBBT: minimise and maximise each of the variables over the LP relaxation."""
    milp = relaxation.milp(cutoff, partitioned=False)
    solver, bounds = (
        as_highs(milp, cost_factor=0.0),
        {1.0: milp.lower.copy(), -1.0: milp.upper.copy()},
    )
    solver.setOptionValue("simplex_strategy", 4)  # only the cost changes, which suits the primal
    reached = {sign: np.zeros(len(milp.cost), dtype=bool) for sign in bounds}
    for j in variables:
        for sign, bound in bounds.items():
            if reached[sign][j]:  # an earlier solution lay on this bound, so it cannot move
                continue
            deadline.check()
            solver.changeColCost(j, sign)
            solver.run()
            if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                point = np.array(solver.getSolution().col_value)
                reached[1.0] |= point <= milp.lower + _MARGIN
                reached[-1.0] |= point >= milp.upper - _MARGIN
                bound[j] = point[j]
        solver.changeColCost(j, 0.0)
    _accept(relaxation, bounds[1.0], bounds[-1.0])


def _accept(relaxation: Relaxation, lower: Array, upper: Array) -> None:
    j = relaxation.factors
    margin = _MARGIN * (1 + np.maximum(np.abs(lower[j]), np.abs(upper[j])))
    relaxation.lower[j] = np.maximum(relaxation.lower[j], lower[j] - margin)
    relaxation.upper[j] = np.minimum(relaxation.upper[j], upper[j] + margin)
