"""HiGHS: linear programs, solved to a vertex."""

from collections.abc import Callable, Iterator

import highspy
import numpy as np
from scipy import sparse

from mip_objsel.convex.backend import NoOptimum, Proposal
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.sparse_form import SparseForm
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.clock import Deadline, interruptibly

# A mean over many voxels makes the multipliers so small that they drown in the dual tolerance.
_COST_FACTORS = (1e3, 1e6)
_VERDICTS = {
    highspy.HighsModelStatus.kInfeasible: "infeasible",
    highspy.HighsModelStatus.kUnbounded: "unbounded",
}


def supports(form: ConicForm) -> bool:
    return len(form.cone_sizes) == 0 and not form.epigraph.curvature.any()


def linear_program(
    cost: Array, matrix: sparse.sparray, rows: tuple[Array, Array], columns: tuple[Array, Array]
) -> highspy.Highs:
    """A silent HiGHS that holds: minimise cost·x with matrix·x and x between their two bounds."""
    matrix = sparse.csc_array(matrix)
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_ = cost
    model.col_lower_, model.col_upper_ = columns
    model.row_lower_, model.row_upper_ = rows
    model.a_matrix_.start_, model.a_matrix_.index_ = matrix.indptr, matrix.indices
    model.a_matrix_.value_ = matrix.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("small_matrix_value", 1e-12)
    solver.passModel(model)
    return solver


def run_interruptibly(solver: highspy.Highs, tick: Callable[[], None] | None = None) -> None:
    solver.HandleUserInterrupt = True
    interruptibly(solver.run, solver.cancelSolve, tick)


def proposals(form: ConicForm, deadline: Deadline) -> Iterator[Proposal]:
    program = SparseForm(form)
    is_equality = np.arange(len(program.rhs)) >= len(program.rhs) - program.equalities
    rows = np.where(is_equality, program.rhs, -np.inf), program.rhs
    free = np.full(len(program.cost), np.inf)
    for factor in _COST_FACTORS:
        solver = linear_program(factor * program.cost, program.matrix, rows, (-free, free))
        solver.setOptionValue("primal_feasibility_tolerance", 1e-9)
        solver.setOptionValue("time_limit", deadline.remaining)
        if program.is_large:
            run_interruptibly(solver)
        else:
            solver.run()
        deadline.check()
        if verdict := _VERDICTS.get(solver.getModelStatus()):
            raise NoOptimum(verdict)
        solution = solver.getSolution()
        if solution.value_valid and solution.dual_valid:
            multipliers = -np.array(solution.row_dual) / factor
            yield program.proposal(np.array(solution.col_value), multipliers)
