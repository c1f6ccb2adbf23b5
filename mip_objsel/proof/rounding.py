"""All that separates the grade `numerical` from `exact`. No exact proof uses anything here.

Rounded data can leave a model with no exactly feasible plan, as when supplies and demands differ in
their last digit, or with a direction along which it falls for ever at a slope of 1e-17. What is
left over must then be at the level of rounding, in the problem's own units, and it is charged.
"""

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
        self._sideways = np.zeros(len(x))

    @cached_property
    def _radius(self) -> Array:
        units = self.given.variable_units
        return np.minimum(_LAST_DIGITS * (np.abs(self.x) + units), _MOST_UNITS * units)

    def excuses_rows(self, matrix: Matrix, amounts: Array) -> np.ndarray:
        return amounts <= abs(matrix) @ self._radius

    def excuses_limit(self, function: Objective, amount: float) -> bool:
        if function.curved:  # along a curved boundary, the way back is the root of the amount
            term = function.terms[0]
            used = term.column_sizes > 0
            spread = (
                len(term) if function.squared else 2 * term.value(term.matrix @ self.x) + amount
            )
            self._sideways[used] += np.sqrt(spread * amount) / term.column_sizes[used]
        return amount <= function.change(self.x, self._radius)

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
