"""A certificate: a claim, and the data from which matrix products alone confirm it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.input import Input


class Multipliers(NamedTuple):
    """One input's multipliers, each vector in the order of the input's own data."""

    terms: Array
    limits: Array
    rows: Array

    @classmethod
    def zeros(cls, given: Input) -> "Multipliers":
        term_rows = sum(len(term) for function in given.functions for term in function.terms)
        rows = sum(map(len, given.constraints))
        return cls(np.zeros(term_rows), np.zeros(len(given.limits)), np.zeros(rows))

    def fits(self, given: Input) -> bool:
        pairs = zip(self, Multipliers.zeros(given), strict=True)
        return all(mine.shape == model.shape and np.isfinite(mine).all() for mine, model in pairs)


class Dual(NamedTuple):
    """For one batch: a share for every objective of the pool, and each input's multipliers."""

    shares: Array
    inputs: Sequence[Multipliers]

    def normalised(self) -> "Dual":
        """Scaled so that the shares sum to 1."""
        total = self.shares.sum()
        inputs = [Multipliers(*(part / total for part in each)) for each in self.inputs]
        return Dual(self.shares / total, inputs)


@dataclass(frozen=True)
class Claim:
    """`selected` has this `gap`, and no allowed set has a gap below `lower_bound`."""

    fingerprint: str
    selected: tuple[str, ...]
    gap: float
    lower_bound: float
    proven: bool
    size: int
    weights: str
    tolerance: float
    required: tuple[str, ...] = ()
    excluded: tuple[str, ...] = ()
    linearize: int | None = None


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    claim: Claim
    plans: Sequence[Array]
    """For each input, feasible plans, one a row. They rule out the other sets."""
    duals: Sequence[Dual]
    """For each batch, the multipliers that prove the selected set's gap."""

    def __repr__(self) -> str:
        return f"Certificate({sum(map(len, self.plans))} plans for {self.claim.selected})"
