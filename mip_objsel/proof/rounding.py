"""All that separates the grade `numerical` from `exact`. No exact proof uses anything here.

Rounded data can leave a model with no exactly feasible plan, as when supplies and demands differ in
their last digit, or with a direction along which it falls for ever at a slope of 1e-17. What is
left over must then be at the level of rounding, in the problem's own units, and it is charged.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from mip_objsel.problem.arrays import Array, Matrix
from mip_objsel.problem.input import Input
from mip_objsel.problem.objective import Objective
from mip_objsel.proof.arithmetic import ULP, Enclosure

_LAST_DIGITS = 64 * ULP
_MOST_UNITS = 1e-6
"""However large a variable is, its last digits count for no more than this many of its units."""
_RESIDUE = 32
"""A slope is rounding residue if it is within this many widths of its enclosure from zero."""
_REACHES = 1e3


class Leftover:
    """A plan that misses a row by what its last digits could make up. Its values pay for those."""

    def __init__(self, given: Input, x: Array, place: str) -> None:
        self.given, self.x = given, x
        self.doubt = f"plans meet {place} of '{given.name}' only to the last digits of the data"
        self._part = 0.0
        """Of the radius: what it takes to make up the worst miss."""
        self._sideways = np.zeros(len(x))

    @cached_property
    def _radius(self) -> Array:
        units = self.given.variable_units
        return np.minimum(_LAST_DIGITS * (np.abs(self.x) + units), _MOST_UNITS * units)

    def _excuses(self, amounts: Array | float, changes: Array | float) -> np.ndarray:
        with np.errstate(all="ignore"):
            self._part = max(self._part, float(np.max(np.divide(amounts, changes))))
        return np.less_equal(amounts, changes)

    def excuses_rows(self, matrix: Matrix, amounts: Array) -> np.ndarray:
        return self._excuses(amounts, abs(matrix) @ self._radius)

    def excuses_limit(self, function: Objective, amount: float) -> bool:
        return bool(self._excuses(amount, function.change(self.x, self._radius)))

    def follow_curves(self, excesses: Sequence[float]) -> None:
        """Given how far each limit is exceeded, once every miss is excused.

        Making up a miss can use more than a curved limit's room, whether or not the plan breaks
        that limit. If the two only touch, the way back along the curve is the root of the lack.
        """
        for limit, excess in zip(self.given.limits, excesses, strict=True):
            if not (function := limit.objective).curved:
                continue
            lack = self._part * function.change(self.x, self._radius) + min(excess, 0.0)
            if lack > 0:
                term = function.terms[0]
                used = term.column_sizes > 0
                spread = (
                    len(term) if function.squared else 2 * term.value(term.matrix @ self.x) + lack
                )
                self._sideways[used] += np.sqrt(spread * lack) / term.column_sizes[used]

    def charge(self, function: Objective) -> float:
        return function.change(self.x, self._radius + self._sideways)


def narrowed_box(given: Input, slopes: Enclosure) -> tuple[Array, Array]:
    """The box, cut off far from the observed plan along variables whose slopes are residue."""
    (lower, upper), reach = given.box, _REACHES * given.variable_reach
    residue = np.abs(slopes.lower + slopes.upper) <= 2 * _RESIDUE * slopes.width
    residue &= np.isfinite(slopes.width)
    return (
        np.where(residue, np.clip(given.reference - reach, lower, upper), lower),
        np.where(residue, np.clip(given.reference + reach, lower, upper), upper),
    )


SLOPE_DOUBT = (
    "along variables with no near bound, slopes cancel only to the last digits of the data, and "
    "were charged over a finite distance"
)
