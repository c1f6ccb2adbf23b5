"""An input as seen from its plan: slopes, and how much room there is to each boundary.

Offsets and right-hand sides are worked out last, exactly, and rounded away from the plan. So
whatever is done to a draft, its plan is exactly feasible and its objectives are positive there.
"""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from benchmarks.hostile.exact import Space, contains, exact_function, feasible_set, point_at
from mip_objsel import Constraint, Input, Limit, Objective

LEVEL_FIELDS = {
    "excess": "threshold",
    "shortfall": "threshold",
    "squared_excess": "threshold",
    "squared_shortfall": "threshold",
    "squared_error": "target",
}
SQUARED = ("squared_excess", "squared_shortfall", "squared_error", "variance")


def rounded_up(fraction):
    nearest = float(fraction)
    return nearest if nearest >= fraction else math.nextafter(nearest, math.inf)


def exact_product(row, plan):
    return sum(Fraction(a) * Fraction(x) for a, x in zip(row, plan, strict=True))


@dataclass
class Shape:
    """A function whose matrix·x is `above` its level at the plan.

    `margin` is an objective's value at the plan, or the room that a limit leaves there.
    """

    kind: str
    matrix: np.ndarray
    above: np.ndarray
    slopes: np.ndarray
    margin: float = 0.0

    def scale(self, root):
        """Multiply the function by root²."""
        inner = root if self.kind in SQUARED else root**2
        self.matrix, self.above = self.matrix * inner, self.above * inner
        self.slopes, self.margin = self.slopes * root**2, self.margin * root**2

    def objective(self, name, plan):
        fields = {} if self.kind == "linear" else {"matrix": self.matrix}
        if self.kind == "linear" or self.slopes.any():
            fields["coefficients"] = self.slopes
        if self.kind in LEVEL_FIELDS:
            products = np.array([float(exact_product(row, plan)) for row in self.matrix])
            fields[LEVEL_FIELDS[self.kind]] = products - self.above
        return Objective(name, self.kind, **fields)


@dataclass
class Row:
    """slopes·(x − plan) ≤ room, or = 0 if `equal`."""

    slopes: np.ndarray
    room: float = 0.0
    equal: bool = False

    def constraints(self, name, plan, flipped):
        product = exact_product(self.slopes, plan)
        rhs = rounded_up(product + Fraction(self.room))
        if self.equal and rhs == product:
            return [Constraint(name, [self.slopes], "==", rhs)]
        if self.equal:  # no double will do, so the two nearest make a slab
            sides = (("<=", rhs), (">=", -rounded_up(-product)))
            return [Constraint(f"{name} {sense}", [self.slopes], sense, b) for sense, b in sides]
        sign, sense = (-1, ">=") if flipped else (1, "<=")
        return [Constraint(name, [sign * self.slopes], sense, sign * rhs)]


@dataclass
class Draft:
    plan: np.ndarray
    room_below: np.ndarray
    room_above: np.ndarray
    downhill: np.ndarray
    """A direction left open, in which the objectives tend to fall. Else most gaps would be 1."""
    objectives: list[Shape] = field(default_factory=list)
    limits: list[Shape] = field(default_factory=list)
    rows: list[Row] = field(default_factory=list)
    rising: list[np.ndarray] = field(default_factory=list)
    """Slopes of functions that are least at the plan, or nearly, and fall outside the set."""
    nudges: list[np.ndarray] = field(default_factory=list)
    """Small moves of the observed plan. The first that is exactly feasible is made."""

    def substitute(self, change):
        """Write the slopes for variables y with x − plan = change·(y − plan)."""
        for shape in (*self.objectives, *self.limits):
            shape.matrix, shape.slopes = shape.matrix @ change, shape.slopes @ change
        for row in self.rows:
            row.slopes = row.slopes @ change

    def rescale(self, units):
        """Multiply each variable by its unit."""
        self.substitute(np.diag(1 / units))
        self.plan, self.nudges = self.plan * units, [nudge * units for nudge in self.nudges]
        with np.errstate(over="ignore"):
            self.room_below, self.room_above = self.room_below * units, self.room_above * units

    def build(self, name, random, outcome_only):
        """The input, and a plan that is exactly feasible."""
        plan, space, point = self.plan, Space(), point_at(self.plan)
        constraints, limits = [], []
        for i, row in enumerate(self.rows):
            constraints += row.constraints(f"row{i}", plan, flipped=random.random() < 0.3)
        for i, shape in enumerate(self.limits):
            function = shape.objective(f"limit{i}", plan)
            value = exact_function(function, space).value(point)
            limits.append(Limit(function, rounded_up(value + Fraction(shape.margin))))
        bare = [shape.objective(f"f{k}", plan) for k, shape in enumerate(self.objectives)]
        bounds = {"lower": plan - self.room_below, "upper": plan + self.room_above}
        given = Input(name, bare, plan, constraints=constraints, limits=limits, **bounds)

        rows, curved = feasible_set(given, space)
        moved = (plan + nudge for nudge in self.nudges)
        observed = next((x for x in moved if contains(rows, curved, point_at(x))), plan)
        objectives, outcome = [], []
        for objective, shape in zip(bare, self.objectives, strict=True):
            function = exact_function(objective, space)
            value = function.value(point_at(observed))
            offset = rounded_up(Fraction(shape.margin) - min(value, function.value(point)))
            objectives.append(replace(objective, offset=offset))
            outcome.append(float(value + Fraction(offset)))
        if not outcome_only:
            return replace(given, objectives=objectives, observed=observed), observed
        outcome = np.array(outcome) * random.choice([1, 1, 0.875, 1.25], len(outcome))
        return replace(given, objectives=objectives, observed=None, outcome=outcome), observed
