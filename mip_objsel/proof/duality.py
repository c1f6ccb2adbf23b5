"""A lower bound on β·r(x) over all feasible plans, from any multipliers at all.

Add up the objectives' affine minorants and the constraints, each weighted by its multiplier. What
results is affine in x and lies below β·r on the feasible set, so its minimum over a box around that
set is a bound. Poor multipliers give a weak bound, never a wrong one. Only matrix products are
used, which lets `verify` run the same code on a certificate.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mip_objsel.problem.arrays import Array, Matrix
from mip_objsel.problem.batch import Batch
from mip_objsel.problem.certificate import Dual, Multipliers
from mip_objsel.problem.input import Input
from mip_objsel.problem.kinds import Term

ROUNDING_LEVEL = 1e-8
"""The most that slopes along unbounded variables may add up to, at the size of the plan."""
_ROUNDING = 16 * float(np.finfo(float).eps)
"""Charged on every sum, so that huge multipliers that cancel prove nothing."""
ROUNDING_NOTE = (
    "Some variables have no finite bound. The selected set's gap rests on taking slopes along them "
    "that are at rounding level for zero."
)


class Bound(NamedTuple):
    value: float
    rests_on_rounding: bool
    """A slope at rounding level along an unbounded variable was taken for zero."""


def term_slices(given: Input) -> Iterator[tuple[int, Term, slice]]:
    """Each term, with its function's index and its place in `Multipliers.terms`."""
    start = 0
    for index, function in enumerate(given.functions):
        for term in function.terms:
            yield index, term, slice(start, start + len(term))
            start += len(term)


def row_slices(given: Input) -> Iterator[slice]:
    """Each constraint's place in `Multipliers.rows`: the inequalities, then the equalities."""
    starts = {False: 0, True: sum(len(c) for c in given.constraints if c.sense != "==")}
    for rows in given.constraints:
        equality = rows.sense == "=="
        yield slice(starts[equality], starts[equality] + len(rows))
        starts[equality] += len(rows)


def forward_bound(batch: Batch, dual: Dual, plan: Sequence[Array]) -> Bound:
    """A lower bound on the least shares·r(x). `plan` only says how large plans are."""
    weights = np.maximum(dual.shares, 0.0) / batch.scales
    bounds = [
        _input_bound(given, weights, multipliers, x)
        for given, multipliers, x in zip(batch.inputs, dual.inputs, plan, strict=True)
    ]
    value = sum(bound.value for bound in bounds)
    return Bound(-np.inf if np.isnan(value) else value, any(b.rests_on_rounding for b in bounds))


def _input_bound(given: Input, weights: Array, multipliers: Multipliers, plan: Array) -> Bound:
    total = _lagrangian(given, weights, multipliers)
    doubt, (lower, upper) = _ROUNDING * total.gradient_mass, given.box
    # The minimum over the box is concave in a slope, so the worst case is at an end of its doubt.
    slopes = np.array([total.gradient - doubt, total.gradient + doubt])
    corners = np.where(slopes > 0, lower, np.where(slopes < 0, upper, 0.0))
    size = max(given.plan_size, float(np.abs(plan).max()))
    constant = total.constant - _ROUNDING * total.constant_mass
    for unbounded in (np.abs(corners) >= given.far, np.isinf(corners)):
        if np.abs(slopes * unbounded).max(axis=0).sum() * size <= ROUNDING_LEVEL:
            least = slopes * np.where(unbounded, -np.sign(slopes) * size, corners)
            return Bound(constant + float(least.min(axis=0).sum()), bool(unbounded.any()))
    return Bound(-np.inf, False)


class _Affine:
    """A sum of affine functions, with the magnitudes that its rounding errors scale with."""

    def __init__(self, dimension: int) -> None:
        self.gradient, self.gradient_mass = np.zeros(dimension), np.zeros(dimension)
        self.constant = self.constant_mass = 0.0

    def add_constant(self, constant: float) -> None:
        self.constant += constant
        self.constant_mass += abs(constant)

    def add_rows(self, slopes: Array, matrix: Matrix, level: Array) -> None:
        """Add slopes·(matrix·x − level)."""
        used = np.flatnonzero(slopes)
        slopes, matrix, level = slopes[used], matrix[used], level[used]
        self.gradient += slopes @ matrix
        self.gradient_mass += np.abs(slopes) @ abs(matrix)
        self.constant -= float(slopes @ level)
        self.constant_mass += float(np.abs(slopes) @ np.abs(level))


def _lagrangian(given: Input, weights: Array, multipliers: Multipliers) -> _Affine:
    """An affine function that lies below weights·f on the feasible set."""
    limit_weights, total = np.maximum(multipliers.limits, 0.0), _Affine(given.dimension)
    weights = np.r_[weights, limit_weights]
    for weight, function in zip(weights.tolist(), given.functions, strict=True):
        total.add_constant(weight * function.offset)
    for weight, limit in zip(limit_weights.tolist(), given.limits, strict=True):
        total.add_constant(-weight * limit.at_most)
    for index, term, place in term_slices(given):
        if weights[index] > 0:
            slopes, conjugate = term.minorant(weights[index], multipliers.terms[place])
            total.add_rows(slopes, term.matrix, term.level)
            total.add_constant(-conjugate)
    for rows, place in zip(given.constraints, row_slices(given), strict=True):
        sigma = multipliers.rows[place]
        if sigma.any():
            slopes = sigma if rows.sense == "==" else rows.sign * np.maximum(sigma, 0.0)
            total.add_rows(slopes, rows.matrix, rows.rhs)
    return total
