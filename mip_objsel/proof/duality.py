"""A lower bound on β·r(x) over all feasible plans, from any multipliers at all.

Add up the objectives' affine minorants and the constraints, each weighted by its multiplier. What
results is affine in x and lies below β·r on the feasible set, so its minimum over a box around that
set is a bound. Poor multipliers give a weak bound, never a wrong one.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Batch
from mip_objsel.problem.certificate import Dual, row_slices, term_slices
from mip_objsel.problem.input import Input
from mip_objsel.proof import rounding
from mip_objsel.proof.arithmetic import Enclosure, Exact, Number
from mip_objsel.proof.functions import divisors, minorant, observed_value, observed_values, signed

_SHARP = 2.0**-27
"""A bound that enclosures leave more uncertain than this is redone exactly."""


class Bound(NamedTuple):
    value: float
    doubt: str = ""
    """Empty if the bound holds exactly."""


def forward_bound(batch: Batch, dual: Dual, to_rounding: bool = False) -> Bound:
    """A lower bound on the least shares·r(x). Negative shares count as 0."""
    with np.errstate(all="ignore"):
        affine = list(lagrangians(Enclosure, batch, dual))
        boxes = [given.box for given in batch.inputs]
        if to_rounding:
            pairs = zip(batch.inputs, affine, strict=True)
            boxes = [rounding.narrowed_box(given, slopes) for given, (slopes, _) in pairs]
        least = _least(affine, boxes)
        sharp = np.isfinite(least.width[0]) and least.width[0] <= _SHARP * abs(least.upper[0])
        if not (sharp or least.upper[0] == -np.inf):
            least = _least(list(lagrangians(Exact, batch, dual)), boxes)
    return Bound(float(least.lower[0]), rounding.SLOPE_DOUBT if to_rounding else "")


def weights_of(number: type[Number], batch: Batch, shares: Number) -> dict[int, Number]:
    """β_k / f_k(x̂), for each positive share."""
    weights = {}
    for k in np.flatnonzero(shares.upper > 0).tolist():
        divisor: Any = divisors(batch)[[k]]
        if number is Exact:
            positive = observed_values(batch).lower[k] > 0
            divisor = observed_value(Exact, batch, k) if positive else Exact.of(1.0)
        weights[k] = shares[[k]] / divisor
    return weights


def lagrangians(number: type[Number], batch: Batch, dual: Dual) -> Iterator[tuple[Number, Number]]:
    """For each input, the slopes and the constant of a function below its part of β·r."""
    shares, by_input = dual.split(number.of(*dual.flat()))
    weights = weights_of(number, batch, shares)
    for given, multipliers in zip(batch.inputs, by_input, strict=True):
        yield _lagrangian(number, given, weights, *multipliers)


def _lagrangian(
    number: type[Number],
    given: Input,
    weights: dict[int, Number],
    on_terms: Number,
    on_limits: Number,
    on_rows: Number,
) -> tuple[Number, Number]:
    slopes, constant = number.of(np.zeros(given.dimension)), number.of(0.0)
    weights, functions = dict(weights), given.functions
    for i in np.flatnonzero(on_limits.upper > 0).tolist():
        weights[len(given.objectives) + i] = on_limits[[i]]
        constant = constant - on_limits[[i]] * number.of(given.limits[i].at_most)
    for index, weight in weights.items():
        constant = constant + weight * number.of(functions[index].offset)

    # Each part is y·(matrix·x − level).
    parts = []
    for index, term, place in term_slices(given):
        if index in weights:
            y, conjugate = minorant(term, weights[index], on_terms[place])
            parts.append((signed(term, y), term.matrix, term.level))
            constant = constant - conjugate
    for rows, place in zip(given.constraints, row_slices(given), strict=True):
        y = on_rows[place] if rows.sense == "==" else on_rows[place].positive_part()
        used = np.flatnonzero((y.lower != 0) | (y.upper != 0))
        if len(used):
            parts.append(
                (y[used] if rows.sign > 0 else -y[used], rows.matrix[used], rows.rhs[used])
            )
    for y, matrix, level in parts:
        slopes = slopes + y.mapped_by(matrix.T)
        constant = constant - (y * number.of(level)).sum()
    return slopes, constant


def _least(affine: list[tuple[Number, Number]], boxes: list[tuple[Array, Array]]) -> Enclosure:
    """The sum of the functions' minima over their boxes."""
    total, may_fall, must_fall = affine[0][1].of(0.0), False, False
    for (slopes, constant), (lower, upper) in zip(affine, boxes, strict=True):
        total = total + constant
        for pull, side in ((slopes.positive_part(), lower), ((-slopes).positive_part(), -upper)):
            endless = ~np.isfinite(side)
            may_fall |= not (pull.upper[endless] == 0).all()
            must_fall |= bool((pull.lower[endless] > 0).any())
            total = total + (pull[~endless] * pull.of(side[~endless])).sum()
    least, falling = total.enclosure(), np.array([-np.inf])
    return Enclosure(falling if may_fall else least.lower, falling if must_fall else least.upper)
