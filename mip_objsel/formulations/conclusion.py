"""From the state in which a model's solution ended to what may be claimed of it."""

import math
from contextlib import suppress
from functools import partial

from mip_objsel.convex.outcome import Outcome, best_so_far, score_in_haste
from mip_objsel.convex.run import Run, Score
from mip_objsel.formulations.judge import Answer
from mip_objsel.formulations.kkt import constants
from mip_objsel.formulations.state import State
from mip_objsel.problem.clock import OutOfTime
from mip_objsel.problem.errors import InputError, SolveError
from mip_objsel.problem.result import Stop, closes, format_gap
from mip_objsel.problem.task import Subset


def conclude(state: State, stop: Stop, solver: str) -> Outcome:
    run, judge, formulation = state.run, state.judge, state.formulation
    if judge.sets_suffice and formulation.big_m is None and (known := run.incumbent):
        judge.offer(Answer(known.gap, known))
    if judge.best is None:
        _explain_no_answer(state, stop)
        score = best_so_far(run)
        judge.best = Answer(score.gap if judge.sets_suffice else math.inf, score)
    value, score = judge.best

    bound = _trusted_bound(state, value, stop, solver)
    if judge.custom:
        run.notes.append("The answer and its bound hold under the model's own constraints.")

    outcome = partial(Outcome, stop=stop, lower_bound=bound, history=state.history)
    big_m = tuple(constants(formulation)) if formulation.name == "kkt" else ()
    if formulation.distance == "gap":
        return outcome(score, big_m=big_m)
    shares = [fit.shares for fit in score.fits]
    best_weights = run.scores.get(score.chosen) or _scored(run, score.chosen, stop)
    return outcome(
        best_weights, big_m=big_m, distance=value, shares=shares, resolution=state.resolution
    )


def _trusted_bound(state: State, value: float, stop: Stop, solver: str) -> float | None:
    """The solver's bound if it can stand beside the recomputed value. A note says what it is."""
    run, formulation = state.run, state.formulation
    bound: float | None = state.bound
    name = {"highs": "HiGHS", "scip": "SCIP"}.get(solver, solver)
    if formulation.big_m is not None:
        bound = None
        run.notes.append(
            f"With the fixed M = {formulation.big_m:g}, {name} reports a bound of "
            f"{format_gap(state.bound)}. A guessed M can cut off the optimum, so this "
            "proves nothing."
        )
    elif not closes(state.bound - state.resolution, value, run.task.tolerance / 2):
        bound = None
        run.notes.append(
            f"{name} reports a bound of {format_gap(state.bound)}, but a convex solve finds "
            f"{format_gap(value)}. They disagree, so the bound is discarded."
        )
    else:
        floor = (
            run.table.bound(run.task.candidates)
            if formulation.distance == "gap" and stop != "finished"
            else 0.0
        )
        bound = min(max(state.bound, floor), value)
        run.notes.append(
            f"The bound is that of the MILP solver, {name}, within its tolerances; "
            "the answer was recomputed by a convex solve."
        )
        if stop == "finished" and not closes(value - state.resolution, bound, run.task.tolerance):
            run.notes.append("The solver's bound and the recomputed answer did not meet.")
    return bound


def _scored(run: Run, chosen: Subset, stop: Stop) -> Score:
    if stop == "finished":
        with suppress(OutOfTime):
            return run.score(chosen)
    return score_in_haste(run, chosen)


def _explain_no_answer(state: State, stop: Stop) -> None:
    """Raise, unless any set will do: the run was stopped, or every gap is infinite."""
    if state.judge.custom:
        if state.bound == math.inf:
            raise InputError("No set and weights meet the model's constraints. Loosen yours.")
        raise SolveError("No point that meets the model's constraints was found. Allow more time.")
    if state.formulation.big_m is not None and stop == "finished":
        raise SolveError(
            f"With M = {state.formulation.big_m:g} the model has no feasible point. Raise --big-m, "
            "or leave it out to have each M proven."
        )
    if state.formulation.distance != "gap" and stop == "finished":
        raise SolveError(
            "The solver found no point of a model that has one. Try units nearer to 1, or another "
            "--solver."
        )
