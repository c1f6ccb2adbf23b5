"""The range measure, which counts each objective from its least value on the feasible set.

A run shifts each objective so that this floor is about 0, and takes ratios ρ as ever. With φ the
ratio at the true floor, the measure is 1 − (1 − ρ) / (1 − φ), however good the shift was. So the
checker encloses each φ, between multipliers and a plan, and takes the end that is worse.
"""

from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Batch
from mip_objsel.problem.certificate import Floor
from mip_objsel.problem.input import Input
from mip_objsel.problem.task import Subset, Task
from mip_objsel.proof.arithmetic import ULP, Enclosure, enclosed
from mip_objsel.proof.duality import forward_bound
from mip_objsel.proof.functions import divisors, is_sharp, joined, value
from mip_objsel.proof.plans import Infeasible, check_feasible
from mip_objsel.proof.stored import Rejected, check_multipliers, is_vector

_ONE = Enclosure.of(1.0)
_ABOUT_ONE = Enclosure(np.array([1 - ULP]), np.array([1 + ULP]))
"""Where only an outcome is known, shifting it has rounded every ratio's denominator."""
_LOOSE = 1e-5


class TrueFloors(NamedTuple):
    """For one batch: each objective's 1 − φ, and what keeps that from being exact."""

    rooms: Enclosure
    doubts: list[str]

    def ratios(self, shifted: Array) -> Array:
        """The most that the measure's ratios can be."""
        with np.errstate(all="ignore"):
            upper = (_ONE - (_ONE - _ABOUT_ONE * Enclosure.of(shifted)) / self.rooms).upper
        return np.where(np.isnan(upper), np.inf, upper)

    def epsilon(self, shifted: float, chosen: Subset) -> float:
        """The least that ε can be, if some mean of the set's ρ is never below `shifted`."""
        own = self.rooms[list(chosen)]
        mean_room = Enclosure(own.lower.min(keepdims=True), own.upper.max(keepdims=True))
        if not shifted > -np.inf:
            return -np.inf
        return float((_ONE - (_ONE - _ABOUT_ONE * Enclosure.of(shifted)) / mean_room).lower[0])


_checked: WeakKeyDictionary[Batch, TrueFloors] = WeakKeyDictionary()


def true_floors(task: Task) -> list[TrueFloors]:
    """For each batch. The task must count from its floors."""
    members = len(task.batches[0].inputs)
    for b, batch in enumerate(task.batches):
        if batch not in _checked:
            _checked[batch] = _of_batch(task, batch, range(b * members, (b + 1) * members))
    return [_checked[batch] for batch in task.batches]


def _of_batch(task: Task, batch: Batch, numbers: range) -> TrueFloors:
    total, doubts = Enclosure.of(np.zeros(len(task.candidates))), []
    with np.errstate(all="ignore"):
        for p, given in zip(numbers, batch.inputs, strict=True):
            floors = {k: task.floors[p, k] for k in task.candidates}
            probe = Batch(
                (task.given.inputs[p].with_offsets({k: f.probe for k, f in floors.items()}),)
            )
            found = [least_value(given, probe, k, floor) for k, floor in floors.items()]
            total = total + joined([least for least, _ in found])
            doubts += [doubt for _, own in found for doubt in own]
        own = _ONE - _ABOUT_ONE * total / divisors(batch)[list(task.candidates)]
    if not ((own.lower > 0) & (own.lower <= own.upper) & np.isfinite(own.upper)).all():
        raise Rejected("a floor is not shown to be finite and below the observed value")
    rooms = Enclosure(np.ones(len(batch.scales)), np.ones(len(batch.scales)))
    rooms.lower[list(task.candidates)], rooms.upper[list(task.candidates)] = own.lower, own.upper
    return TrueFloors(rooms, doubts)


def least_value(given: Input, probe: Batch, k: int, floor: Floor) -> tuple[Enclosure, list[str]]:
    """The least of objective k. Its multipliers are for the `probe`, which has another offset."""
    function = given.objectives[k]
    if floor.plan.doubles.shape != (given.dimension,) or not is_vector(floor.plan):
        raise Rejected(f"the plan at the floor of '{function.name}' is not a vector of numbers")
    try:
        leftover = check_feasible(given, floor.plan, to_rounding=True)
    except Infeasible as breach:
        raise Rejected(f"the plan at the floor of '{function.name}' breaks {breach}") from None
    room = abs(given.observed_values[k])
    reached = enclosed(
        lambda number: value(function, number.of(*floor.plan)),
        lambda first: is_sharp(first, negligible=1e-10 * room),
    )
    reached = reached + Enclosure.of(leftover.charge(function) if leftover else 0.0)

    share = check_multipliers(probe, (k,), floor.dual)
    shift = Enclosure.of(function.offset) - Enclosure.of(floor.probe)
    for to_rounding in (False, True):
        bound = forward_bound(probe, floor.dual, to_rounding)
        least = Enclosure.of(bound.value) / share * divisors(probe)[[k]] + shift
        if reached.upper[0] - least.lower[0] <= _LOOSE * room:
            break
    doubts = [leftover.doubt if leftover else "", bound.doubt]
    return Enclosure(least.lower, reached.upper), list(filter(None, doubts))
