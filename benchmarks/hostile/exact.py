"""The functions and rows of an input, with each double taken as the rational number that it is.

Vectors have a first entry for ε, then the variables, and a last entry for the constant 1. The kinds
are defined afresh here, so that a fault in the product's definitions would show.
"""

import math
from fractions import Fraction
from itertools import product
from typing import NamedTuple

from benchmarks.hostile.simplex import dot, whole


class Space(NamedTuple):
    """Where one input's variables lie among those of the inputs that are solved together."""

    before: int = 0
    after: int = 0

    def form(self, coefficients, constant):
        entries = [0] * (1 + self.before) + [*coefficients] + [0] * self.after + [constant]
        return [Fraction(entry) for entry in entries]


def point_at(plan):
    return whole(Space().form(plan, 1))


def negated(row):
    return tuple(-entry for entry in row)


def summed(forms):
    return [sum(column) for column in zip(*forms, strict=True)]


class Term:
    """The largest of some affine deviations, their mean, or the mean of their squares."""

    def __init__(self, forms, largest=False, hinged=False, squared=False):
        self.largest, self.hinged, self.squared = largest, hinged, squared
        self.scale = math.lcm(*(entry.denominator for form in forms for entry in form))
        self.rows = [
            [entry.numerator * (self.scale // entry.denominator) for entry in form]
            for form in forms
        ]

    def deviations(self, point):
        """Their numerators, over scale·point[-1]."""
        deviations = [dot(row, point) for row in self.rows]
        return [max(each, 0) for each in deviations] if self.hinged else deviations

    def value(self, point):
        deviations, unit = self.deviations(point), self.scale * point[-1]
        if self.largest:
            return Fraction(max(deviations), unit)
        if self.squared:
            return Fraction(dot(deviations, deviations), unit * unit * len(self.rows))
        return Fraction(sum(deviations), unit * len(self.rows))

    def minorant(self, point, bits):
        """An affine function that is nowhere above the term, and touches it at the point.

        With `bits`, a square's deviations are rounded first, which keeps the integers short.
        """
        deviations, unit = self.deviations(point), self.scale * point[-1]
        if self.largest:
            return self._mixed(self._only(deviations.index(max(deviations))), 1)
        if not self.squared:
            return self._mixed([int(each > 0) for each in deviations], len(self.rows))
        if bits:
            exponent = max(map(abs, deviations)).bit_length() - unit.bit_length()
            shift = max(0, bits - exponent)
            deviations, unit = [(each << shift) // unit for each in deviations], 1 << shift
        form = self._mixed([2 * each for each in deviations], unit * len(self.rows))
        form[-1] -= Fraction(dot(deviations, deviations), unit * unit * len(self.rows))
        return form

    def pieces(self):
        """The affine functions of which a term with no squares is the largest."""
        count = len(self.rows)
        if self.largest:
            return [self._mixed(self._only(i), 1) for i in range(count)]
        return [self._mixed(weights, count) for weights in product((0, 1), repeat=count)]

    def affine_region(self, point):
        """Rows for where a squared term equals its tangent at the point: no deviation moves."""
        rows = []
        for row, deviation in zip(self.rows, self.deviations(point), strict=True):
            unmoved = whole([*row[:-1], row[-1] - Fraction(deviation, point[-1])])
            rows += [unmoved] if self.hinged and not deviation else [unmoved, negated(unmoved)]
        return rows

    def _only(self, chosen):
        return [int(i == chosen) for i in range(len(self.rows))]

    def _mixed(self, weights, divisor):
        divisor *= self.scale
        return [Fraction(dot(weights, column), divisor) for column in zip(*self.rows, strict=True)]


class Function:
    """A sum of terms."""

    def __init__(self, terms):
        self.terms = terms
        self.squares = [term for term in terms if term.squared]

    def value(self, point):
        return sum(term.value(point) for term in self.terms)

    def minorant(self, point, bits=None):
        return summed(term.minorant(point, bits) for term in self.terms)

    def pieces(self):
        return [summed(forms) for forms in product(*(term.pieces() for term in self.terms))]


def matrix_term(kind, matrix, level, space):
    sign = -1 if kind.endswith("shortfall") else 1
    pairs = zip(matrix.tolist(), level, strict=True)
    forms = [space.form([sign * entry for entry in row], -sign * each) for row, each in pairs]
    if kind == "variance":
        mean = [total / len(forms) for total in summed(forms)]
        forms = [summed([form, negated(mean)]) for form in forms]
    return Term(
        forms,
        largest=kind == "max",
        hinged=kind.endswith(("excess", "shortfall")),
        squared=kind.startswith("squared") or kind == "variance",
    )


def exact_function(objective, space, minus=0.0):
    terms, coefficients = [], objective.coefficients
    if objective.matrix is not None:
        matrix = objective.matrix.toarray()
        given = (objective.threshold, objective.target, 0.0)
        level = next(each for each in given if each is not None)
        levels = [level] * len(matrix) if isinstance(level, float) else level
        terms.append(matrix_term(objective.kind, matrix, levels, space))
        coefficients = [0] * matrix.shape[1] if coefficients is None else coefficients
    affine = space.form(coefficients, Fraction(objective.offset) - Fraction(minus))
    return Function([*terms, Term([affine], largest=True)])


def feasible_set(given, space):
    """Rows, and functions with squares, that are all at most 0 just on the feasible set."""
    forms, curved = [], []
    for j in range(given.dimension):
        for sign, bound in ((-1, given.lower[j]), (1, given.upper[j])):
            if math.isfinite(bound):
                axis = [sign * (i == j) for i in range(given.dimension)]
                forms.append(space.form(axis, -sign * bound))
    for rows in given.constraints:
        for sign in {"<=": [1], ">=": [-1], "==": [1, -1]}[rows.sense]:
            pairs = zip(rows.matrix.toarray(), rows.rhs, strict=True)
            forms += [space.form(sign * row, -sign * rhs) for row, rhs in pairs]
    for limit in given.limits:
        function = exact_function(limit.objective, space, minus=limit.at_most)
        if function.squares:
            curved.append(function)
        else:
            forms += function.pieces()
    return [whole(form) for form in forms], curved


def contains(rows, curved, point):
    return all(dot(row, point) <= 0 for row in rows) and all(f.value(point) <= 0 for f in curved)
