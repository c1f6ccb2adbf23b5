"""Scoring a chosen set on other inputs. A failure or Ctrl-C here never costs the result."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from mip_objsel.convex.forward import solve_forward
from mip_objsel.convex.restricted import solve_restricted
from mip_objsel.problem.batch import batches_of, mean_gap
from mip_objsel.problem.clock import Deadline, OutOfTime
from mip_objsel.problem.errors import SolveError
from mip_objsel.problem.instance import Instance
from mip_objsel.problem.result import HeldOut, Result, format_gap
from mip_objsel.problem.task import Task, pose
from mip_objsel.search.run import GRACE_SECONDS


def _noting(result: Result, note: str) -> Result:
    return replace(result, notes=(*result.notes, note))


def _with_grace(deadline: Deadline) -> Deadline:
    return Deadline.after(deadline.remaining + GRACE_SECONDS)


def _if_possible(result: Result, what: str, add: Callable[[], Result]) -> Result:
    try:
        if result.stop != "interrupted":
            return add()
    except SolveError as error:
        return _noting(result, f"{what} could not be computed: {error}")
    except OutOfTime:
        return _noting(result, f"{what} was not computed, as the time limit had passed.")
    except KeyboardInterrupt:
        result = replace(result, stop="interrupted")
    return _noting(result, f"{what} was not computed, as the run was interrupted.")


def with_true_gap(result: Result, given: Instance, pieces: int, deadline: Deadline) -> Result:
    """Mark a result as one for the linearized instance, and score its set on the true one."""
    if (certificate := result.certificate) is not None:
        claim = replace(certificate.claim, fingerprint=given.fingerprint, linearize=pieces)
        certificate = replace(certificate, claim=claim)
    note = f"Squares were replaced by {pieces} linear pieces: gap and bound are for that instance."
    marked = _noting(replace(result, linearize=pieces, certificate=certificate), note)

    deadline = _with_grace(deadline)

    def add() -> Result:
        chosen = [given.objective_names.index(name) for name in result.selected]
        batches = batches_of(given, result.weight_mode)
        gap = float(
            np.mean([solve_restricted(batch, chosen, deadline=deadline).gap for batch in batches])
        )
        sentence = f"Under the true objectives this set's gap is {format_gap(gap)}."
        return _noting(replace(marked, true_gap=gap), sentence)

    return _if_possible(marked, "The gap under the true objectives", add)


def unseen_task(task: Task, unseen: Instance) -> Task:
    """The inputs to hold out, checked before any work is done."""
    aligned = Instance([task.instance.inputs[0], *unseen.inputs]).inputs[1:]
    return pose(Instance(aligned), 1, exclude=task.names(task.excluded), warn=False)


def with_held_out(result: Result, unseen: Task, deadline: Deadline) -> Result:
    deadline = _with_grace(deadline)
    pool = unseen.instance.objective_names
    chosen = [pool.index(name) for name in result.selected]
    one_vector = result.weight_mode == "common" or len(result.inputs) == 1
    weights = np.array([result.inputs[0].weights.get(name, 0.0) for name in pool])
    scores = (
        HeldOut(
            batch.inputs[0].name,
            solve_restricted(batch, chosen, deadline=deadline).gap,
            mean_gap(solve_forward(batch, weights, deadline=deadline).lower)
            if one_vector
            else None,
        )
        for batch in unseen.batches
    )
    return _if_possible(
        result, "The held-out score", lambda: replace(result, held_out=tuple(scores))
    )
