"""Build a formulation and solve it."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from mip_objsel.formulations.dual import dual_model
from mip_objsel.formulations.extensive import extensive_model
from mip_objsel.formulations.kkt import kkt_model
from mip_objsel.formulations.skeleton import check_shape
from mip_objsel.formulations.solving.bound_tracker import BoundTracker
from mip_objsel.formulations.solving.final_bound import final_outcome, solver_name
from mip_objsel.formulations.solving.matrices import Matrices, Milp
from mip_objsel.formulations.solving.recheck import Answer, Rechecker
from mip_objsel.formulations.solving.rounds import Rounds
from mip_objsel.formulations.solving.solvers import pyomo_solver, solve_by_pyomo, solve_milp
from mip_objsel.formulations.solving.start import set_start
from mip_objsel.heuristics.greedy import greedy
from mip_objsel.problem.clock import NEVER, Deadline
from mip_objsel.problem.errors import InputError, SolveError, suggest
from mip_objsel.problem.result import Stop, format_gap
from mip_objsel.problem.task import Names, Task
from mip_objsel.search.best_set import search
from mip_objsel.search.certifying import check_certifiable, from_plans, prove
from mip_objsel.search.outcome import (
    Outcome,
    best_so_far,
    until_stopped,
)
from mip_objsel.search.run import GRACE_SECONDS, Run

STARTS = ("dual", "greedy", "cold")
STRENGTHENINGS = {
    "dual": (),
    "kkt": ("priority",),
    "extensive": ("cuts", "fbbt", "obbt", "partitions"),
}
_MOST_TANGENT_ROUNDS = 30
_MOST_UNITS = 1e4


def build(
    name: str,
    task: Task,
    distance: str = "gap",
    big_m: float | None = None,
    deadline: Deadline = NEVER,
) -> Any:
    if name == "dual":
        return dual_model(task)
    if name == "kkt":
        return kkt_model(task, distance, big_m, deadline)
    return extensive_model(task, distance, deadline)


def solve_formulation(
    name: str,
    run: Run,
    *,
    distance: str = "gap",
    big_m: float | None = None,
    certificate: bool = False,
    **options: Any,
) -> Outcome:
    _checked(name, **options)
    check_certifiable(certificate, distance, big_m)
    models: list[Any] = []
    stop = until_stopped(
        lambda: models.append(build(name, run.task, distance, big_m, run.deadline))
    )
    if models:
        return solve_built(run, models[0], custom=False, certificate=certificate, **options)
    if distance != "gap":
        return Outcome(
            best_so_far(run),
            stop,
            0.0,
            math.inf,
            proof="exact",
            bound_from="no distance being negative",
        )
    return Outcome(best_so_far(run), stop) if big_m else _without_the_model(run, stop)


def _without_the_model(run: Run, stop: Stop) -> Outcome:
    """The model gave nothing in time. In a moment the whole pool may give a bound and a guess."""
    run.deadline, run.progress = Deadline.after(GRACE_SECONDS), None
    until_stopped(lambda: run.try_scoring(run.task.candidates))
    return from_plans(run, stop)


def check_solvable(
    name: str, task: Task, *, big_m: float | None = None, certificate: bool = False, **options: Any
) -> None:
    _checked(name, **options)
    check_certifiable(certificate, "gap", big_m)
    check_shape(name, task, task.candidates)


def _checked(
    name: str, solver: str = "highs", start: str = "dual", without: Names = ()
) -> set[str]:
    """Refuse bad options. Returns the strengthenings that are left on."""
    if solver != "highs":
        pyomo_solver(solver)
    if start not in STARTS:
        raise InputError(f"--start is '{start}'. {suggest(start, STARTS)}")
    known, dropped = STRENGTHENINGS[name], [without] if isinstance(without, str) else list(without)
    for each in dropped:
        if each not in known:
            raise InputError(f"--without: {name} has no '{each}'. {suggest(each, known)}")
    return set(known) - set(dropped)


def solve_built(
    run: Run,
    model: Any,
    *,
    custom: bool,
    solver: str = "highs",
    start: str = "dual",
    without: Names = (),
    certificate: bool = False,
) -> Outcome:
    tracker, name = BoundTracker(Rechecker(run, model, custom)), model.formulation.name
    using = _checked(name, solver, start, without)

    def work() -> None:
        if name == "extensive" and solver != "scip":
            Rounds(tracker, solver, using).solve()
        else:
            started = name == "kkt" and _put_start(tracker, start)
            _solve_whole(tracker, solver, started, "priority" in using)

    has_plain_gap = tracker.rechecker.sets_suffice and model.formulation.big_m is None
    doubtful, notes = has_plain_gap and _strains_tolerances(run.task), list(run.notes)
    stop: Stop = "finished"
    with suppress(*[SolveError] * doubtful):  # plans will have the last word anyway
        stop = until_stopped(work)
    if has_plain_gap and stop == "time_limit" and tracker.bound == 0 and run.incumbent is None:
        return _without_the_model(run, stop)
    outcome = final_outcome(tracker, stop, solver)
    run.progress = None
    # "Every gap is infinite" is what a numerical failure says too, so plans must show it.
    infinite = math.isinf(max(tracker.bound, outcome.score.gap))
    if has_plain_gap and (certificate or infinite or doubtful):
        said = f"{solver_name(solver)} gave the model {name} a bound of {format_gap(tracker.bound)}"
        run.notes = [*notes, f"{said}. The bound here is that of plans, found afterwards."]
        by_plans = prove(run, partial(search, run)) if stop == "finished" else from_plans(run, stop)
        return replace(by_plans, history=outcome.history, big_m=outcome.big_m)
    return outcome


def _strains_tolerances(task: Task) -> bool:
    """Whether variables span so many of their units that a solver's tolerance could move a gap."""
    for given in task.instance.inputs:
        with np.errstate(over="ignore"):
            extent = np.abs([given.reference, *given.box]) / given.variable_units
        if (extent[np.isfinite(extent)] > _MOST_UNITS).any():
            return True
    return False


def _put_start(tracker: BoundTracker, source: str) -> bool:
    """Put a complete point into (4), from the set that its relaxation or the heuristic finds."""
    run, rechecker = tracker.run, tracker.rechecker
    if source == "cold":
        return False
    if source == "greedy":
        score = run.score(greedy(run))
    else:
        relaxed = BoundTracker(Rechecker(run, dual_model(run.task), custom=False))
        _solve_whole(relaxed, "highs", started=False)
        if relaxed.rechecker.best is None:
            return False
        score = relaxed.rechecker.best.score
    if rechecker.sets_suffice and tracker.formulation.big_m is None:
        rechecker.offer(Answer(score.gap, score))
    return set_start(rechecker.model, score.chosen, [fit.shares for fit in score.fits])


def _solve_whole(tracker: BoundTracker, solver: str, started: bool, priority: bool = False) -> None:
    """Hand the model to the solver as it is, again for as long as tangents are missing."""
    rechecker, run, model = tracker.rechecker, tracker.run, tracker.rechecker.model
    for _ in range(_MOST_TANGENT_ROUNDS):
        if solver == "highs":
            matrices = Matrices(model)
            if matrices.products:
                raise InputError("A constraint holds a product, so this is no MILP. Use extensive.")
            start = matrices.values() if started else None
            milp = _branch_on_the_set(tracker, matrices) if priority else matrices.milp
            solved = solve_milp(milp, solver, tracker.gap, run.deadline, start, tracker.show)
            if solved.point is not None:
                matrices.load(solved.point)
        else:
            solved = solve_by_pyomo(model, solver, tracker.gap, run.deadline)
        if solved.stop != "finished":
            run.deadline = Deadline.after(GRACE_SECONDS)
        try:
            if solved.point is not None:
                rechecker.consider()
        finally:
            tracker.take(solved)
        if solved.point is None or tracker.is_closed or not rechecker.add_tangents():
            return


def _branch_on_the_set(tracker: BoundTracker, matrices: Matrices) -> Milp:
    """The model, with the bound that branching on ξ alone gives it.

    The set decides the gap and the other binaries hardly move the bound, but HiGHS has no branching
    priorities and wanders among them. So it first sees the model with only ξ binary.
    """
    milp = matrices.milp
    if tracker.formulation.distance != "gap":
        return milp
    relaxed = replace(milp, integer=milp.integer & ~matrices.followers)
    solved = solve_milp(
        relaxed, "highs", tracker.gap / 10, tracker.run.deadline, watch=tracker.show
    )
    tracker.take(solved)
    least = solved.bound - tracker.gap / 10 * abs(solved.bound)
    return milp.with_cost_between(least, math.inf) if math.isfinite(least) else milp
