"""The MILP relaxation of a quadratic model, on boxes and partitions that can be refined.

w = x·y    McCormick's four planes, on each piece of a partition of x, with a binary a piece
w = x²     tangents below; above, the secant of each piece
x·y = 0    x ≤ x̄·b and y ≤ ȳ·(1 − b), where b becomes binary once the pair is violated
"""

from collections import Counter, defaultdict
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from mip_objsel.formulations.solving.matrices import Matrices, Milp
from mip_objsel.problem.arrays import Array, as_rows
from mip_objsel.problem.errors import InputError

_FIRST_TANGENTS = 5
_VIOLATED = 1e-8
_NARROWEST = 1e-7
_PIECE_SHRINKS = 8
_REFINED_AT_ONCE = 4


class _Piece(NamedTuple):
    """One interval of a variable, with the columns of its binary and of the variable's part."""

    lower: float
    upper: float
    switch: int
    part: int


class Relaxation:
    def __init__(self, matrices: Matrices) -> None:
        self.matrices, base = matrices, matrices.milp
        self.lower, self.upper = base.lower.copy(), base.upper.copy()
        self.factors = sorted({j for pair in matrices.products for j in pair})
        """The variables whose boxes decide how tight the relaxation is."""
        for j in self.factors:
            if not np.isfinite(self.upper[j] - self.lower[j]):
                raise InputError(
                    f"{matrices.variables[j].name} is in a product but has no finite box. Give it "
                    "bounds, or use --method search."
                )
        self._first_widths = (self.upper - self.lower)[self.factors]
        self._uses = Counter(j for pair in matrices.products for j in pair)
        self.pairs = self._complementary_pairs()
        self.disjunctions: set[int] = set()
        self.knots: dict[int, list[float]] = defaultdict(list)
        self.tangents: dict[int, list[float]] = defaultdict(list)
        self.cuts: list[tuple[dict[int, float], float]] = []
        """Rows ≤ a number, which the caller knows to be valid."""

    def _complementary_pairs(self) -> set[int]:
        """The products that a row of their own sets to zero, of two non-negative variables."""
        base = self.matrices.milp
        alone = (np.diff(base.matrix.indptr) == 1) & (base.row_lower == 0) & (base.row_upper == 0)
        zero = set(base.matrix.indices[base.matrix.indptr[:-1][alone]].tolist())
        products = self.matrices.products.items()
        return {
            w for (x, y), w in products if w in zero and x != y and min(self.lower[[x, y]]) >= 0
        }

    @property
    def box_width(self) -> float:
        """The mean width of the factors' boxes, as a share of what they were at first."""
        wide = self._first_widths > _NARROWEST
        return float(
            np.mean((self.upper - self.lower)[self.factors][wide] / self._first_widths[wide])
        )

    def milp(self, cutoff: float = np.inf, partitioned: bool = True) -> Milp:
        builder = _Builder(self, partitioned)
        for (x, y), w in self.matrices.products.items():
            if w in self.pairs:
                builder.disjunction(x, y, binary=partitioned and w in self.disjunctions)
            elif x == y:
                builder.square(x, w)
            else:
                builder.product(x, y, w)
        for row, most in self.cuts:
            builder.add(row, -np.inf, most)
        return builder.milp().with_cost_between(-np.inf, cutoff)

    def leaders_part(self) -> Milp:
        """A weaker and far smaller relaxation: the leader's rows, the cuts and the boxes."""
        milp, followers = self.milp(partitioned=False), self.matrices.followers
        return milp.without(np.r_[followers, np.ones(len(milp.cost) - len(followers), dtype=bool)])

    def violations(self, point: Array) -> list[tuple[float, int, int, int]]:
        """(amount, x, y, w) for each product whose column is not x·y, worst first."""
        products = self.matrices.products.items()
        amounts = [(abs(point[w] - point[x] * point[y]), x, y, w) for (x, y), w in products]
        return sorted((each for each in amounts if each[0] > _VIOLATED), reverse=True)

    def add_tangents(self, point: Array) -> bool:
        below = [
            (x, w) for _, x, y, w in self.violations(point) if x == y and point[w] < point[x] ** 2
        ]
        for x, _ in below:
            self.tangents[x].append(float(point[x]))
        return bool(below)

    def refine(self, point: Array) -> bool:
        """Split where the envelopes are violated most. Returns whether anything was split."""
        broken = self.violations(point)
        pairs = {w for *_, w in broken if w in self.pairs} - self.disjunctions
        self.disjunctions |= pairs
        split: set[int] = set()
        for _, x, y, w in broken:
            if (
                len(split) < _REFINED_AT_ONCE
                and w not in self.pairs
                and (x != y or point[w] > point[x] ** 2)
            ):
                # The factor in most products, such as a share, tightens them all at once.
                for j in sorted({x, y}, key=lambda j: -self._uses[j]):
                    if j in split or self._split(j, float(point[j])):
                        split.add(j)
                        break
        return bool(pairs or split)

    def intervals(self, j: int) -> list[tuple[float, float]]:
        lower, upper = self.lower[j], self.upper[j]
        inside = [
            knot for knot in self.knots.get(j, ()) if lower + _NARROWEST < knot < upper - _NARROWEST
        ]
        return list(pairwise([lower, *sorted(inside), upper]))

    def _split(self, j: int, value: float) -> bool:
        """Put a narrow piece around the value."""
        around = [(a, b) for a, b in self.intervals(j) if a - _NARROWEST <= value <= b + _NARROWEST]
        lower, upper = max(around, key=lambda piece: piece[1] - piece[0], default=(0.0, 0.0))
        reach = (upper - lower) / _PIECE_SHRINKS
        knots = [
            k for k in (value - reach, value + reach) if lower + reach / 2 < k < upper - reach / 2
        ]
        if reach < _NARROWEST or not knots:
            return False
        self.knots[j] += knots
        return True


class _Builder:
    def __init__(self, relaxation: Relaxation, partitioned: bool) -> None:
        self.relaxation, self.partitioned = relaxation, partitioned
        self.base = relaxation.matrices.milp
        self.lower, self.upper = relaxation.lower.tolist(), relaxation.upper.tolist()
        self.integer = self.base.integer.tolist()
        self.rows: list[dict[int, float]] = []
        self.sides: list[tuple[float, float]] = []
        self._pieces: dict[int, list[_Piece]] = {}

    def column(self, lower: float, upper: float, integer: bool = False) -> int:
        self.lower.append(lower)
        self.upper.append(upper)
        self.integer.append(integer)
        return len(self.lower) - 1

    def add(self, row: dict[int, float], lower: float, upper: float) -> None:
        self.rows.append(row)
        self.sides.append((lower, upper))

    def parts(self, j: int, switches: list[int], boxes: list[tuple[float, float]]) -> list[int]:
        """Columns that sum to variable j: each in its box if its switch is on, and else zero."""
        parts = [self.column(min(lower, 0.0), max(upper, 0.0)) for lower, upper in boxes]
        self.add({j: -1.0} | dict.fromkeys(parts, 1.0), 0.0, 0.0)
        for part, switch, (lower, upper) in zip(parts, switches, boxes, strict=True):
            self.add({part: 1.0, switch: -lower}, 0.0, np.inf)
            self.add({part: 1.0, switch: -upper}, -np.inf, 0.0)
        return parts

    def pieces(self, j: int) -> list[_Piece]:
        """Empty for a variable that is not partitioned."""
        if j not in self._pieces:
            self._pieces[j] = []
            if self.partitioned and len(boxes := self.relaxation.intervals(j)) > 1:
                switches = [self.column(0.0, 1.0, integer=True) for _ in boxes]
                self.add(dict.fromkeys(switches, 1.0), 1.0, 1.0)
                columns = zip(boxes, switches, self.parts(j, switches, boxes), strict=True)
                self._pieces[j] = [_Piece(*box, switch, part) for box, switch, part in columns]
        return self._pieces[j]

    def disjunction(self, x: int, y: int, binary: bool) -> None:
        switch = self.column(0.0, 1.0, binary)
        self.add({x: 1.0, switch: -self.upper[x]}, -np.inf, 0.0)
        self.add({y: 1.0, switch: self.upper[y]}, -np.inf, self.upper[y])

    def square(self, x: int, w: int) -> None:
        lower, upper = self.lower[x], self.upper[x]
        learnt = [at for at in self.relaxation.tangents.get(x, ()) if lower < at < upper]
        for at in [*np.linspace(lower, upper, _FIRST_TANGENTS).tolist(), *learnt]:
            self.add({w: 1.0, x: -2 * at}, -at * at, np.inf)
        self.add({w: 1.0, x: -lower - upper}, -np.inf, -lower * upper)
        if pieces := self.pieces(x):
            secants = {w: 1.0}
            for piece in pieces:
                secants |= {
                    piece.part: -piece.lower - piece.upper,
                    piece.switch: piece.lower * piece.upper,
                }
            self.add(secants, -np.inf, 0.0)

    def product(self, x: int, y: int, w: int) -> None:
        """(x − a)(y − b) has a known sign at each corner (a, b) of the box."""
        for side_x, side_y in _CORNERS:
            a, b = (self.lower, self.upper)[side_x][x], (self.lower, self.upper)[side_y][y]
            self._plane({w: 1.0, x: -b, y: -a}, -a * b, side_x == side_y)
        for split, other in ((x, y), (y, x)):
            if pieces := self.pieces(split):
                box = self.lower[other], self.upper[other]
                parts = self.parts(other, [piece.switch for piece in pieces], [box] * len(pieces))
                for side_x, side_y in _CORNERS:
                    row, b = {w: 1.0}, box[side_y]
                    for piece, part in zip(pieces, parts, strict=True):
                        a = piece.upper if side_x else piece.lower
                        row |= {piece.part: -b, part: -a, piece.switch: a * b}
                    self._plane(row, 0.0, side_x == side_y)

    def _plane(self, row: dict[int, float], level: float, below: bool) -> None:
        self.add(row, *((level, np.inf) if below else (-np.inf, level)))

    def milp(self) -> Milp:
        base, width = self.base, len(self.lower)
        matrix = base.matrix.copy()
        matrix.resize(matrix.shape[0], width)
        row_lower, row_upper = np.array(self.sides).T
        return Milp(
            np.r_[base.cost, np.zeros(width - len(base.cost))],
            sparse.vstack([matrix, as_rows(self.rows, width)], format="csr"),
            np.r_[base.row_lower, row_lower],
            np.r_[base.row_upper, row_upper],
            np.array(self.lower),
            np.array(self.upper),
            np.array(self.integer),
        )


_CORNERS = ((0, 0), (1, 1), (0, 1), (1, 0))
