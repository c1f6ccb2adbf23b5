"""Each candidate's floor, for the range measure: its least value on the feasible set."""

import math
import warnings
from collections.abc import Callable

import numpy as np

from mip_objsel.convex.bracket import Bracket, Rigour
from mip_objsel.convex.goals import Minimax
from mip_objsel.convex.solve import solve
from mip_objsel.problem.batch import Batch
from mip_objsel.problem.certificate import Floor
from mip_objsel.problem.clock import NEVER, Deadline
from mip_objsel.problem.errors import InputError, InputWarning, SolveError
from mip_objsel.problem.input import Input
from mip_objsel.problem.task import Task
from mip_objsel.problem.units import span

Known = dict[tuple[int, int], Floor | None]
"""By input and objective. None stands for too little room."""

_PRECISION = 1e-8
_RESOLVED = 1e-6
"""A floor is wanted to this share of its room."""
_NO_ROOM = 1e-7
"""As a share of the first guess at the room."""
_DEEPEST = 1e3
"""How many guesses below the observed value one solve looks."""
_MOST_GUESSES = 12


def with_floors(
    task: Task,
    deadline: Deadline = NEVER,
    known: Known | None = None,
    solved: Callable[[], None] = lambda: None,
    warn: bool = True,
    whole_pool: bool = False,
) -> Task:
    """The task, counting from its floors if its measure does. `known` grows as they are solved.

    A norm needs the `whole_pool`, and not only the candidates.
    """
    if task.measure != "range":
        return task
    known = {} if known is None else known
    inputs, without_room = task.given.inputs, []
    sought = range(len(task.given.objective_names)) if whole_pool else task.candidates
    for k in sought:
        for p, given in enumerate(inputs):
            if (p, k) not in known:
                known[p, k] = find_floor(given, k, deadline)
                solved()
            if (floor := known[p, k]) is None or not _has_room_in_each(given, k, floor):
                without_room.append(k)
                break
    names = ", ".join(task.names(without_room))
    if set(without_room) & set(task.required) or set(task.candidates) <= set(without_room):
        raise InputError(
            f"The observed plan has {names} at the floor, so the range measure has nothing to "
            "count. Choose other objectives, or leave out --measure range."
        )
    if without_room and warn:
        message = f"Left out, as the observed plan has them at their floor: {names}."
        warnings.warn(message, InputWarning, stacklevel=2)
    task = task.without(without_room)
    wanted = [(p, k) for p in range(len(inputs)) for k in sought if k not in without_room]
    return task.counted_from({key: floor for key in wanted if (floor := known[key])})


def _has_room_in_each(given: Input, k: int, floor: Floor) -> bool:
    """Of the observations, if the input pools several."""
    if len(plans := given.observations) == 1:
        return True
    rooms = [given.objectives[k].with_offset(floor.offset).value(plan) for plan in plans]
    return bool(min(rooms) > _NO_ROOM * max(rooms))


def find_floor(given: Input, k: int, deadline: Deadline = NEVER) -> Floor | None:
    """The room is not known beforehand, so each solve is scaled by the last one's guess at it."""
    bare = given.with_offsets({k: 0.0})
    observed, function = float(bare.observed_values[k]), bare.objectives[k]
    size = span(function, np.full(given.dimension, given.plan_size)) * given.dimension
    in_the_box = observed - function.floor(*given.box)
    first = guess = (
        in_the_box if in_the_box <= max(abs(observed), size) else max(abs(observed), size)
    )
    if not first > 0:
        return None
    fell = False
    for _ in range(_MOST_GUESSES):
        probe = given.with_offsets({k: 2 * guess - observed})
        try:
            bracket = _least(probe, k, deadline)
        except SolveError:
            if fell:
                break
            raise
        scale = float(probe.observed_values[k])
        room, width = scale * (1 - bracket.upper), scale * (bracket.upper - bracket.lower)
        if fell := bracket.upper < -0.99 * _DEEPEST:
            guess *= _DEEPEST
        elif room + width <= _NO_ROOM * first:
            return None
        elif width > _RESOLVED * room and not guess / 3 < room + width < 3 * guess:
            guess = room + width
        else:
            assert bracket.checked is not None
            (plan,) = bracket.checked.vectors
            # Rounded down, so that the shifted objective does reach 0.
            offset = math.nextafter(probe.objectives[k].offset - scale * bracket.upper, -math.inf)
            return (
                Floor(offset, probe.objectives[k].offset, plan, bracket.dual) if room > 0 else None
            )
    raise InputError(
        f"input '{given.name}': the objective '{function.name}' can fall without end, so it has "
        "no floor to count from. Bound the variables, or leave it out with --exclude."
    )


def _least(probe: Input, k: int, deadline: Deadline) -> Bracket:
    goal = Minimax.of(np.array([k]), -_DEEPEST)
    return solve(
        Batch((probe,)), goal, precision=_PRECISION, rigour=Rigour.EXACT, deadline=deadline
    )
