"""Clarabel: any shape of program, and the fallback for the other back ends."""

from collections.abc import Iterator
from threading import Event

import clarabel
import numpy as np
from scipy import sparse

from mip_objsel.convex.backend import NoOptimum, Proposal
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.sparse_form import SparseForm
from mip_objsel.problem.clock import Deadline, interruptibly

_TIGHT = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-10, "tol_feas": 1e-11}
_CAREFUL = {
    "tol_gap_abs": 1e-14,
    "tol_gap_rel": 1e-13,
    "tol_feas": 1e-13,
    "max_step_fraction": 0.9,
    "static_regularization_constant": 1e-11,
    "iterative_refinement_reltol": 1e-15,
    "iterative_refinement_abstol": 1e-15,
    "iterative_refinement_max_iter": 30,
}
# Each attempt is a factor on the cost, and settings. The default tolerances leave errors of 1e-4.
_ATTEMPTS: tuple[tuple[float, dict], ...] = (
    (1.0, _TIGHT),
    (1e3, _CAREFUL),
    (1.0, _CAREFUL | {"equilibrate_enable": False}),
)


def proposals(form: ConicForm, deadline: Deadline) -> Iterator[Proposal]:
    program = SparseForm(form)
    orthant = len(program.rhs) - form.cone_sizes.sum() - program.equalities
    cones = [clarabel.SecondOrderConeT(int(size)) for size in form.cone_sizes]
    cones += [clarabel.NonnegativeConeT(int(orthant)), clarabel.ZeroConeT(program.equalities)]
    verdict = ""
    for factor, options in _ATTEMPTS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.time_limit, settings.max_threads = False, deadline.remaining, 1
        for name, value in options.items():
            setattr(settings, name, value)
        curvature = sparse.diags_array(factor * program.curvature, format="csc")
        data = curvature, factor * program.cost, program.matrix, program.rhs, cones
        solver = clarabel.DefaultSolver(*data, settings)
        solution = _solve_interruptibly(solver) if program.is_large else solver.solve()
        deadline.check()
        if "Infeasible" in (status := str(solution.status)):
            verdict = "unbounded" if "Dual" in status else "infeasible"
        else:
            yield program.proposal(np.array(solution.x), np.array(solution.z) / factor)
    if verdict:
        raise NoOptimum(verdict)


def _solve_interruptibly(solver: clarabel.DefaultSolver) -> clarabel.DefaultSolution:
    cancelled = Event()
    solver.set_termination_callback(lambda _: cancelled.is_set())
    return interruptibly(solver.solve, cancelled.set)
