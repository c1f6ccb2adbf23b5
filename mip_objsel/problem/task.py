"""The question put to a method: which sets are allowed, and how exact the answer must be."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from numbers import Integral
from typing import TypeAlias

import numpy as np

from mip_objsel.problem.batch import Batch, batches_of
from mip_objsel.problem.errors import InputError, InputWarning, suggest
from mip_objsel.problem.instance import Instance

Subset: TypeAlias = tuple[int, ...]
"""Positions in the pool, in ascending order."""
Names: TypeAlias = str | Iterable[str]

DEFAULT_TOLERANCE = 1e-4
_NEAR_THE_FLOOR = 1.1


def subset(objectives: Iterable[int]) -> Subset:
    return tuple(sorted({int(k) for k in objectives}))


@dataclass(frozen=True, eq=False)
class Task:
    """An allowed set has at most `size` of the `candidates`, among them all the `required`."""

    instance: Instance
    weights: str
    batches: Sequence[Batch]
    size: int
    candidates: Subset
    required: Subset
    tolerance: float

    @property
    def optional(self) -> Subset:
        return tuple(k for k in self.candidates if k not in self.required)

    @property
    def set_count(self) -> int:
        """How many allowed sets have the full size. No smaller set beats all of them."""
        return math.comb(len(self.optional), self.size - len(self.required))

    def full_sets(self) -> Iterator[Subset]:
        extras = combinations(self.optional, self.size - len(self.required))
        return (subset(self.required + extra) for extra in extras)

    @property
    def excluded(self) -> Subset:
        return subset(set(range(len(self.instance.objective_names))) - set(self.candidates))

    def allows(self, chosen: Subset) -> bool:
        return len(chosen) <= self.size and {*self.required} <= {*chosen} <= {*self.candidates}

    def names(self, chosen: Iterable[int]) -> tuple[str, ...]:
        pool = self.instance.objective_names
        return tuple(pool[k] for k in chosen)

    def filled(self, ranking: Iterable[int]) -> Subset:
        """The required objectives, and then candidates in the given order up to the full size."""
        wanted = [k for k in map(int, ranking) if k in self.candidates]
        return subset(list(dict.fromkeys([*self.required, *wanted]))[: self.size])

    def with_size(self, size: int) -> "Task":
        return replace(self, size=min(size, len(self.candidates)))


def pose(
    instance: Instance,
    size: int,
    *,
    weights: str = "separate",
    require: Names = (),
    exclude: Names = (),
    drop_met: bool = False,
    tolerance: float = DEFAULT_TOLERANCE,
    warn: bool = True,
) -> Task:
    """Check a user's question against the instance."""
    if not isinstance(size, Integral) or size < 1:
        raise InputError(f"--size is {size}. Give a whole number of objectives, at least 1.")
    if not 0 < tolerance < 1:
        raise InputError(f"--tolerance is {tolerance}. Give a number between 0 and 1, like 1e-4.")
    for each in instance.inputs:
        each.check_observed()
    batches, pool = batches_of(instance, weights), instance.objective_names
    required, excluded = matching(require, pool, "--require"), matching(exclude, pool, "--exclude")
    if both := set(required) & set(excluded):
        raise InputError(f"'{pool[min(both)]}' is both required and excluded. Choose one.")
    if len(required) > size:
        raise InputError(
            f"{len(required)} objectives are required, but --size is {size}. "
            "Raise the size, or require fewer."
        )
    candidates = [k for k in range(len(pool)) if k not in excluded]
    met = _already_met(batches, candidates)
    if drop_met:
        dropped = [k for k in met if k not in required]
        candidates = [k for k in candidates if k not in dropped]
        if dropped and warn:
            names = ", ".join(pool[k] for k in dropped)
            _warn(f"Left out, as the observed plan has them at or near their floor: {names}.")
    if not candidates:
        raise InputError("Every objective is left out. Exclude fewer, or add other candidates.")
    _check_positive(instance, candidates)
    if warn and not drop_met and met:
        _warn(
            f"The observed plan has {', '.join(met.values())} at or near the least possible value. "
            "Such an objective gives a gap near 1 by itself and explains nothing; "
            "--drop-met leaves them out."
        )
    size = min(int(size), len(candidates))
    return Task(instance, weights, batches, size, subset(candidates), required, float(tolerance))


def matching(patterns: Names, pool: Sequence[str], option: str) -> Subset:
    """The objectives that the patterns name. Only `*` is special, and an exact name comes first."""
    found = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        if pattern in pool:
            found.append(pool.index(pattern))
            continue
        expression = re.compile(
            ".*".join(map(re.escape, re.split(r"\*+", str(pattern)))), re.DOTALL
        )
        if not (matches := [k for k, name in enumerate(pool) if expression.fullmatch(name)]):
            raise InputError(
                f"{option}: no objective is named '{pattern}'. {suggest(pattern, pool)}"
            )
        found += matches
    return subset(found)


def _already_met(batches: Sequence[Batch], candidates: list[int]) -> dict[int, str]:
    """The candidates that some observed plan has at or near their floor, each with a label."""
    met = {}
    for k in candidates:
        where = [b for b in batches if 0 <= b.observed_values[k] <= _NEAR_THE_FLOOR * b.floors[k]]
        if where:
            inputs = ", ".join(batch.inputs[0].name for batch in where)
            name = where[0].inputs[0].objectives[k].name
            met[k] = f"{name} (in {inputs})" if len(batches) > 1 else name
    return met


def _check_positive(instance: Instance, candidates: list[int]) -> None:
    for each in instance.inputs:
        values = each.observed_values
        if bad := [k for k in candidates if not 0 < values[k] < np.inf]:
            listed = ", ".join(f"'{each.objectives[k].name}' is {values[k]:.6g}" for k in bad)
            raise InputError(
                f"input '{each.name}': at the observed plan {listed}. The gap is a ratio, so "
                "objectives must be positive there. Add an offset, or use --exclude."
            )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=4)
