"""A dual simplex method in integers.

A row (a, b) stands for a·z + b ≤ 0, and a point (Z, d) for z = Z / d.
"""

from math import gcd, lcm
from operator import mul

FLOOR = -(2**2048)
"""A lower bound on every variable, far beyond any double, which gives a first vertex."""


def dot(row, point):
    return sum(map(mul, row, point))


def whole(fractions):
    """The least positive multiple of a vector that is all integers."""
    scale = lcm(*(entry.denominator for entry in fractions))
    entries = [entry.numerator * (scale // entry.denominator) for entry in fractions]
    divisor = gcd(*entries) or 1
    return tuple(entry // divisor for entry in entries)


class Simplex:
    """Minimises z[0], then z[1], and so on. With ties broken so, it cannot cycle."""

    def __init__(self, variables):
        self.vertex = [FLOOR] * variables + [1]
        self.edges = [[int(i == j) for i in range(variables + 1)] for j in range(variables)]
        self.basis = [None] * variables

    def solve(self, rows):
        """The least vertex. A later call starts from it, so it may only add rows."""
        while broken := next((row for row in reversed(rows) if dot(row, self.vertex) > 0), None):
            self._enter(broken)
        return self.vertex

    @property
    def binding(self):
        """The rows with a positive multiplier. None stands for the floor."""
        return [row for row, edge in zip(self.basis, self.edges, strict=True) if edge[0] > 0]

    def _enter(self, row):
        rates = [-dot(row, edge) for edge in self.edges]
        leaving = None
        for j, rate in enumerate(rates):
            if rate > 0 and (leaving is None or self._cheaper(j, leaving, rates)):
                leaving = j
        if leaving is None:
            raise ArithmeticError("The rows have no solution.")
        pivot, along, determinant = rates[leaving], self.edges[leaving], self.vertex[-1]

        def moved(vector, rate):
            # The division is exact, as in Bareiss's elimination.
            pairs = zip(vector, along, strict=True)
            return [(pivot * entry - rate * step) // determinant for entry, step in pairs]

        self.vertex = moved(self.vertex, -dot(row, self.vertex))
        self.edges = [
            along if j == leaving else moved(edge, rates[j]) for j, edge in enumerate(self.edges)
        ]
        self.basis[leaving] = row

    def _cheaper(self, j, k, rates):
        for ours, theirs in zip(self.edges[j], self.edges[k], strict=True):
            if difference := ours * rates[k] - theirs * rates[j]:
                return difference < 0
        return False
