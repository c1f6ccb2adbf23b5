"""Whether what a certificate stores has the shape of plans and multipliers at all."""

import math
from collections.abc import Mapping, Sequence
from itertools import islice

import numpy as np

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Batch
from mip_objsel.problem.certificate import Corrections, Dual, Vector, plan_key
from mip_objsel.problem.task import Subset, Task
from mip_objsel.proof.arithmetic import Enclosure

_LARGEST_MULTIPLIER = 1e300
_SHARES_SUM_WITHIN = 1e6


class Rejected(Exception):
    """Something that was stored as proof does not hold."""


def plans_by_batch(
    task: Task, tables: Sequence[Array], corrections: Mapping[str, Corrections]
) -> list[list[tuple[Vector, ...]]]:
    """Each batch's plans, once they are seen to be vectors of the right length."""
    inputs = task.instance.inputs
    if pooled := task.pool_of_observations:
        if len(tables) != len(pooled.members) or not all(
            np.array_equal(t, tables[0]) for t in tables
        ):
            raise Rejected("the observations are pooled, but do not all have the same plans")
        tables = tables[:1]
    if len(tables) != len(inputs):
        raise Rejected(f"there are plans for {len(tables)} inputs, not {len(inputs)}")
    by_input = []
    for p, (given, table) in enumerate(zip(inputs, tables, strict=True)):
        if table.ndim != 2 or table.shape[1] != given.dimension:
            raise Rejected(f"the plans of '{given.name}' are not rows of {given.dimension} numbers")
        by_input.append(
            [Vector(x, corrections.get(plan_key(p, x), {})) for x in table.astype(float)]
        )
        if not all(map(is_vector, by_input[-1])):
            raise Rejected(f"a plan of '{given.name}' is not all finite numbers")
    remaining = iter(by_input)
    by_batch = [list(islice(remaining, len(batch.inputs))) for batch in task.batches]
    if any(len(own) != len(group[0]) for group in by_batch for own in group):
        raise Rejected("with common weights, every input needs the same number of plans")
    return [list(zip(*group, strict=True)) for group in by_batch]


def is_vector(vector: Vector, largest: float = math.inf) -> bool:
    return bool((np.abs(vector.doubles) < largest).all()) and all(
        0 <= i < len(vector.doubles) and abs(correction) <= math.ulp(vector.doubles[i])
        for i, correction in vector.corrections.items()
    )


def check_multipliers(batch: Batch, chosen: Subset, dual: Dual) -> Enclosure:
    """Returns the sum of the shares, which must be on the chosen objectives alone."""
    fitting = len(dual.inputs) == len(batch.inputs) and all(
        multipliers.fits(given)
        for multipliers, given in zip(dual.inputs, batch.inputs, strict=True)
    )
    if not fitting or dual.shares.shape != batch.scales.shape:
        raise Rejected("the multipliers do not fit the inputs")
    if not is_vector(dual.flat(), _LARGEST_MULTIPLIER):
        raise Rejected(f"a multiplier is not a number below {_LARGEST_MULTIPLIER:g}")
    shares, _ = dual.split(Enclosure.of(*dual.flat()))
    if (shares.lower < 0).any() or np.delete(shares.upper, chosen).any():
        raise Rejected("the shares are not weights on the selected objectives alone")
    total = shares.sum()
    if shares.upper.any() and not 1 / _SHARES_SUM_WITHIN < total.upper[0] < _SHARES_SUM_WITHIN:
        raise Rejected(f"the shares sum to {dual.shares.sum():.3g}, which is too far from 1")
    return total
