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
    gradient, constant = _lagrangian(given, weights, multipliers)
    lower, upper = given.box
    corner = np.where(gradient > 0, lower, np.where(gradient < 0, upper, 0.0))
    unbounded = np.isinf(corner)
    leftover = float(np.abs(gradient[unbounded]).sum()) * max(given.plan_size, np.abs(plan).max())
    if not leftover <= ROUNDING_LEVEL:
        return Bound(-np.inf, False)
    value = constant + float(gradient[~unbounded] @ corner[~unbounded]) - leftover
    return Bound(value, bool(unbounded.any()))


def _lagrangian(given: Input, weights: Array, multipliers: Multipliers) -> tuple[Array, float]:
    """The gradient and constant of an affine function below weights·f on the feasible set."""
    limit_weights = np.maximum(multipliers.limits, 0.0)
    weights = np.r_[weights, limit_weights]
    constant = float(weights @ [function.offset for function in given.functions])
    constant -= float(limit_weights @ [limit.at_most for limit in given.limits])

    by_matrix: dict[int, tuple[Matrix, Array]] = {}

    def add(matrix: Matrix, slopes: Array) -> None:
        _, earlier = by_matrix.get(id(matrix), (matrix, 0.0))
        by_matrix[id(matrix)] = matrix, earlier + slopes

    for index, term, place in term_slices(given):
        if weights[index] > 0:
            slopes, intercept = term.minorant(weights[index], multipliers.terms[place])
            add(term.matrix, slopes)
            constant += intercept
    for rows, place in zip(given.constraints, row_slices(given), strict=True):
        sigma = multipliers.rows[place]
        slopes = sigma if rows.sense == "==" else rows.sign * np.maximum(sigma, 0.0)
        add(rows.matrix, slopes)
        constant -= float(slopes @ rows.rhs)

    gradient = np.zeros(given.dimension)
    for matrix, slopes in by_matrix.values():
        gradient += slopes @ matrix
    return gradient, constant
