"""Each cone ‖u‖² ≤ e as one smooth inequality, with one slack and one multiplier.

A cone's boundary cuts steps short wherever u moves far, and in a dose of thousands of voxels it
does. A smooth inequality lets the step pass, and counts ‖Δu‖² as a residual for the next.

The method's inequalities are these, and then the linear rows of the program.
"""

import numpy as np

from mip_objsel.problem.arrays import Array, Indices


class Squares:
    """The program's first rows: for each cone, two that sum to −e, and then u."""

    def __init__(self, sizes: Indices) -> None:
        self.sizes, self.count, self.length = sizes, len(sizes), int(sizes.sum())
        self.heads = np.cumsum(sizes) - sizes
        self._on_level = np.r_[self.heads, self.heads + 1]

    def sums(self, entries: Array) -> Array:
        return np.add.reduceat(entries, self.heads)

    def spread(self, per_cone: Array) -> Array:
        return np.repeat(per_cone, self.sizes)

    def without_levels(self, rows: Array) -> Array:
        entries = rows[: self.length].copy()
        entries[self._on_level] = 0.0
        return entries

    def squares(self, rows: Array) -> Array:
        """‖u‖² for each cone."""
        return self.sums(self.without_levels(rows) ** 2)

    def values(self, rows: Array) -> Array:
        """Each inequality's left-hand side, from A·v − rhs."""
        levels = rows[self.heads] + rows[self.heads + 1]
        return np.concatenate([self.squares(rows) + levels, rows[self.length :]])

    def slopes(self, rows: Array) -> Array:
        slopes = 2 * rows[: self.length]
        slopes[self._on_level] = 1.0
        return slopes


class Tangent:
    """The inequalities to first order, between them and the program's rows."""

    def __init__(self, squares: Squares, rows: Array) -> None:
        self.squares, self.slopes = squares, squares.slopes(rows)

    def change(self, rows: Array) -> Array:
        """How the inequalities move when the rows do."""
        cut = self.squares.length
        return np.concatenate([self.squares.sums(self.slopes * rows[:cut]), rows[cut:]])

    def on_rows(self, multipliers: Array) -> Array:
        """The transpose of `change`."""
        count = self.squares.count
        own = self.squares.spread(multipliers[:count]) * self.slopes
        return np.concatenate([own, multipliers[count:]])
