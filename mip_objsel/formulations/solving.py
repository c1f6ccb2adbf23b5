"""Build a formulation and solve it."""

import math
from dataclasses import replace
from typing import Any

from mip_objsel.convex.outcome import (
    GRACE_SECONDS,
    Outcome,
    best_so_far,
    until_stopped,
)
from mip_objsel.convex.run import Run
from mip_objsel.exact.search import search
from mip_objsel.formulations.conclusion import conclude
from mip_objsel.formulations.dual import dual_model
from mip_objsel.formulations.extensive import extensive_model
from mip_objsel.formulations.judge import Answer, Judge
from mip_objsel.formulations.kkt import kkt_model
from mip_objsel.formulations.matrices import Matrices, Milp
from mip_objsel.formulations.rounds import Rounds
from mip_objsel.formulations.skeleton import check_shape
from mip_objsel.formulations.solvers import pyomo_solver, solve_by_pyomo, solve_milp
from mip_objsel.formulations.start import set_start
from mip_objsel.formulations.state import State
from mip_objsel.heuristics.greedy import greedy
from mip_objsel.problem.clock import NEVER, Deadline
from mip_objsel.problem.errors import InputError, suggest
from mip_objsel.problem.task import Names, Task

STARTS = ("dual", "greedy", "cold")
STRENGTHENINGS = {
    "dual": (),
    "kkt": ("priority",),
    "extensive": ("cuts", "fbbt", "obbt", "partitions"),
}
_MOST_TANGENT_ROUNDS = 30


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
    name: str, run: Run, *, distance: str = "gap", big_m: float | None = None, **options: Any
) -> Outcome:
    _checked(name, **options)
    models: list[Any] = []
    stop = until_stopped(
        lambda: models.append(build(name, run.task, distance, big_m, run.deadline))
    )
    if models:
        return solve_built(run, models[0], custom=False, **options)
    score = best_so_far(run)
    if distance != "gap":
        return Outcome(score, stop, lower_bound=0.0, distance=math.inf)
    return Outcome(
        score, stop, None if big_m else min(run.table.bound(run.task.candidates), score.gap)
    )


def check_solvable(name: str, task: Task, *, big_m: float | None = None, **options: Any) -> None:
    _checked(name, **options)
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
) -> Outcome:
    state, name = State(Judge(run, model, custom)), model.formulation.name
    using = _checked(name, solver, start, without)

    def work() -> None:
        if name == "extensive" and solver != "scip":
            Rounds(state, solver, using).solve()
        else:
            started = name == "kkt" and _put_start(state, start)
            _solve_whole(state, solver, started, "priority" in using)
        if state.bound == math.inf and state.judge.sets_suffice and model.formulation.big_m is None:
            # "Every gap is infinite" is what a numerical failure says too, so plans must show it.
            state.bound = 0.0
            search(run)
            state.bound = math.inf

    outcome = conclude(state, until_stopped(work), solver)
    run.progress = None
    return outcome


def _put_start(state: State, source: str) -> bool:
    """Put a complete point into (4), from the set that its relaxation or the heuristic finds."""
    run, judge = state.run, state.judge
    if source == "cold":
        return False
    if source == "greedy":
        score = run.score(greedy(run))
    else:
        relaxed = State(Judge(run, dual_model(run.task), custom=False))
        _solve_whole(relaxed, "highs", started=False)
        if relaxed.judge.best is None:
            return False
        score = relaxed.judge.best.score
    if judge.sets_suffice and state.formulation.big_m is None:
        judge.offer(Answer(score.gap, score))
    return set_start(judge.model, score.chosen, [fit.shares for fit in score.fits])


def _solve_whole(state: State, solver: str, started: bool, priority: bool = False) -> None:
    """Hand the model to the solver as it is, again for as long as tangents are missing."""
    judge, run, model = state.judge, state.run, state.judge.model
    for _ in range(_MOST_TANGENT_ROUNDS):
        if solver == "highs":
            matrices = Matrices(model)
            if matrices.products:
                raise InputError("A constraint holds a product, so this is no MILP. Use extensive.")
            start = matrices.values() if started else None
            milp = _branch_on_the_set(state, matrices) if priority else matrices.milp
            solved = solve_milp(milp, solver, state.gap, run.deadline, start, state.show)
            if solved.point is not None:
                matrices.load(solved.point)
        else:
            solved = solve_by_pyomo(model, solver, state.gap, run.deadline)
        if solved.stop != "finished":
            run.deadline = Deadline.after(GRACE_SECONDS)
        try:
            if solved.point is not None:
                judge.consider()
        finally:
            state.take(solved)
        if solved.point is None or state.is_closed or not judge.add_tangents():
            return


def _branch_on_the_set(state: State, matrices: Matrices) -> Milp:
    """The model, with the bound that branching on ξ alone gives it.

    The set decides the gap and the other binaries hardly move the bound, but HiGHS has no branching
    priorities and wanders among them. So it first sees the model with only ξ binary.
    """
    milp = matrices.milp
    if state.formulation.distance != "gap":
        return milp
    relaxed = replace(milp, integer=milp.integer & ~matrices.followers)
    solved = solve_milp(relaxed, "highs", state.gap / 10, state.run.deadline, watch=state.show)
    state.take(solved)
    least = solved.bound - state.gap / 10 * abs(solved.bound)
    return milp.with_cost_between(least, math.inf) if math.isfinite(least) else milp
