"""Whether a plan is exactly feasible, and the most that its ratios can be."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mip_objsel.problem.arrays import Array, Indices
from mip_objsel.problem.batch import Batch, Plan
from mip_objsel.problem.certificate import Vector
from mip_objsel.problem.constraint import Constraint
from mip_objsel.problem.input import Input
from mip_objsel.problem.objective import Limit
from mip_objsel.proof import rounding
from mip_objsel.proof.arithmetic import ULP, Enclosure, Exact, Number, enclosed
from mip_objsel.proof.functions import SHARP, divisors, is_sharp, joined, value


class Infeasible(Exception):
    """The message names what the plan breaks."""


class CheckedPlan(NamedTuple):
    """A plan for each input of a batch, which bounds every set."""

    vectors: tuple[Vector, ...]
    ratios: Array
    """No less than the true ones."""
    parts: Array
    """Each input's part of each ratio, roughly."""
    doubt: str
    """Empty if the plan is exactly feasible."""

    @property
    def plan(self) -> Plan:
        return tuple(vector.doubles for vector in self.vectors)


def broken_rows(rows: Constraint, x: Vector) -> tuple[Indices, Array]:
    """The rows that the plan breaks, and at most by how much."""
    equality = rows.sense == "=="
    with np.errstate(all="ignore"):
        excess = _excess(Enclosure, rows, x, rows.matrix, rows.rhs)
    doubtful = np.flatnonzero(equality | ~(excess.upper <= 0))
    if not len(doubtful):
        return doubtful, np.zeros(0)
    if not equality and (excess.lower[doubtful] > 0).all():
        return doubtful, excess.upper[doubtful]
    excess = _excess(Exact, rows, x, rows.matrix[doubtful], rows.rhs[doubtful]).enclosure()
    amounts = np.maximum(excess.upper, -excess.lower) if equality else excess.upper
    return doubtful[amounts > 0], amounts[amounts > 0]


def _excess(number: type[Number], rows: Constraint, x: Vector, matrix: Any, rhs: Array) -> Number:
    difference = number.of(*x).mapped_by(matrix) - number.of(rhs)
    return difference if rows.sign > 0 else -difference


def limit_excess(limit: Limit, x: Vector) -> float:
    """Positive exactly if the plan breaks the limit, and then no less than the amount."""
    excess = enclosed(
        lambda number: value(limit.objective, number.of(*x)) - number.of(limit.at_most),
        lambda first: first.upper[0] <= 0 or is_sharp(first),
    )
    return float(excess.upper[0])


def check_feasible(given: Input, x: Vector, to_rounding: bool = False) -> rounding.Leftover | None:
    """Raise unless the plan is exactly feasible, or else, if allowed, feasible to rounding."""
    point = Enclosure.of(*x)
    for side, inside in (
        ("lower", point.lower >= given.lower),
        ("upper", point.upper <= given.upper),
    ):
        if not inside.all():
            raise Infeasible(f"the {side} bound of {given.variable_name(int(inside.argmin()))}")
    leftover = None
    for rows in given.constraints:
        broken, amounts = broken_rows(rows, x)
        if len(broken):
            leftover = leftover or rounding.Leftover(given, x.doubles, f"'{rows.name}'")
            excused = to_rounding & leftover.excuses_rows(rows.matrix[broken], amounts)
            if not excused.all():
                i = int(excused.argmin())
                raise Infeasible(f"{given.row_name(rows, broken[i])} by {amounts[i]:.3g}")
    excesses = []
    for limit in given.limits:
        excesses.append(amount := limit_excess(limit, x))
        if not amount <= 0:
            leftover = leftover or rounding.Leftover(given, x.doubles, f"'{limit.objective.name}'")
            if not (to_rounding and leftover.excuses_limit(limit.objective, amount)):
                raise Infeasible(f"'{limit.objective.name}' by {amount:.3g}")
    if leftover:
        leftover.follow_curves(excesses)
    return leftover


def check_plan(batch: Batch, vectors: Sequence[Vector], to_rounding: bool = False) -> CheckedPlan:
    leftovers = []
    for given, x in zip(batch.inputs, vectors, strict=True):
        try:
            leftovers.append(check_feasible(given, x, to_rounding))
        except Infeasible as breach:
            raise Infeasible(f"in '{given.name}' it breaks {breach}") from None
    return evaluate(batch, vectors, leftovers)


def evaluate(
    batch: Batch,
    vectors: Sequence[Vector],
    leftovers: Sequence[rounding.Leftover | None],
    sharp: float = SHARP,
) -> CheckedPlan:
    """`leftovers` is what `check_feasible` returned for each input."""
    scales, total, parts = divisors(batch), Enclosure.of(0.0), []
    with np.errstate(all="ignore"):
        for given, x, leftover in zip(batch.inputs, vectors, leftovers, strict=True):
            values = _values(given, x, ULP * scales.lower, sharp)
            if leftover:
                values = values + Enclosure.of([leftover.charge(f) for f in given.objectives])
            total = total + values
            parts.append(values.upper / scales.lower)
        ratios = (total / scales).upper
    doubt = next((leftover.doubt for leftover in leftovers if leftover), "")
    return CheckedPlan(
        tuple(vectors), np.where(np.isnan(ratios), np.inf, ratios), np.array(parts), doubt
    )


def of_parts(batch: Batch, parts: Sequence[tuple[Batch, CheckedPlan]]) -> CheckedPlan:
    """The plan that is made of one for each run of the batch's inputs."""
    total, rough = Enclosure.of(0.0), []
    with np.errstate(all="ignore"):
        for part, plan in parts:
            sizes = divisors(part) / divisors(batch)
            total = total + Enclosure.of(plan.ratios) * sizes
            rough.append(plan.parts * sizes.upper)
    return CheckedPlan(
        tuple(vector for _, plan in parts for vector in plan.vectors),
        np.where(np.isnan(total.upper), np.inf, total.upper),
        np.vstack(rough),
        max(plan.doubt for _, plan in parts),
    )


def _values(given: Input, x: Vector, negligible: Array, sharp: float) -> Enclosure:
    points: dict[type, Any] = {}
    products: dict[type, dict[int, Any]] = {Enclosure: {}, Exact: {}}

    def calculate(k: int, number: Any) -> Any:
        if number not in points:
            points[number] = number.of(*x)
        return value(given.objectives[k], points[number], products[number])

    return joined(
        [
            enclosed(partial(calculate, k), partial(is_sharp, negligible=least, sharp=sharp))
            for k, least in enumerate(negligible)
        ]
    )
