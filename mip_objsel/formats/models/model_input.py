"""An input from another modelling tool, which speaks of rows and variables as that tool does."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mip_objsel.problem.arrays import Array, Matrix
from mip_objsel.problem.constraint import Constraint
from mip_objsel.problem.input import Input
from mip_objsel.problem.objective import Limit, Objective

_INFEASIBLE = 2  # a status of scipy.optimize.milp
_DUST = 2.0**-46
_SECONDS_FOR_A_DIAGNOSIS = 5


class Part(NamedTuple):
    """What a variable that we added stands for: the largest of some functions of earlier ones."""

    name: str
    pieces: Sequence[Objective]

    def value(self, plan: Array) -> float:
        """A few last digits too high, so that the plan is exactly feasible."""
        values = [(piece, piece.value(plan)) for piece in self.pieces]
        return max(v + f.change(plan, _DUST * np.abs(plan)) + _DUST * abs(v) for f, v in values)

    def limits(self, column: int) -> list[Limit]:
        def less_the_variable(piece: Objective) -> Objective:
            width = piece.terms[0].matrix.shape[1]
            slopes = np.zeros(width) if piece.coefficients is None else piece.coefficients
            return replace(piece, coefficients=slopes - (np.arange(width) == column))

        return [Limit(less_the_variable(piece), 0.0) for piece in self.pieces]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelInput(Input):
    """`row_names` holds, for each constraint, its rows' names or their numbers in the file.

    `maximised` objectives were negated. `goal_example` shows how to give one a goal, by {name}.
    The last variables are ours, and stand for the `parts`.
    """

    row_names: Sequence[Sequence[str | int]]
    maximised: Sequence[str] = ()
    goal_example: str = "--offset {name}=GOAL"
    parts: Sequence[Part] = ()

    @classmethod
    def with_parts(
        cls,
        name: str,
        objectives: Sequence[Objective],
        plan: Array,
        parts: Sequence[Part],
        **own: Any,
    ) -> "ModelInput":
        """From a plan, bounds, names and limits that know only the user's variables."""
        point = _completed(plan, parts)
        lower, upper = (np.r_[own[side], point[len(plan) :]] for side in ("lower", "upper"))
        for j, part in enumerate(parts, len(plan)):
            # A box that cuts off no plan, for the formulations.
            radius = np.maximum(upper - point, point - lower).clip(0)
            with np.errstate(all="ignore"):
                reach = 2 * max(piece.change(point, radius) for piece in part.pieces)
            reach = reach + abs(point[j]) if reach < math.inf else math.inf
            lower[j], upper[j] = point[j] - reach, point[j] + reach
            own["limits"] = [*own["limits"], *part.limits(j)]
        names = [*own["variable_names"], *(part.name for part in parts)]
        own.update(lower=lower, upper=upper, variable_names=names)
        return cls(name, objectives, point, parts=parts, **own)

    @property
    def has_rounded_squares(self) -> bool:
        return True

    @property
    def stated_dimension(self) -> int:
        return self.dimension - len(self.parts)

    def completed(self, plan: Array) -> Array:
        return _completed(plan[: self.stated_dimension], self.parts)

    def row_name(self, rows: Constraint, index: int) -> str:
        pairs = zip(self.constraints, self.row_names, strict=False)
        if (names := next((own for each, own in pairs if each is rows), None)) is None:
            return super().row_name(rows, index)
        return f"'{names[index]}'" if isinstance(names[index], str) else f"row {names[index]}"

    def not_positive(self, bad: Sequence[int]) -> str:
        if not (maximised := [k for k in bad if self.objectives[k].name in self.maximised]):
            return super().not_positive(bad)
        name, value = self.objectives[maximised[0]].name, self.observed_values[maximised[0]]
        return (
            f"objective '{name}' is maximised, so it is measured by its shortfall from a goal, and "
            f"that is {value + 0.0:.6g} at the observed plan. The gap is a ratio and needs it "
            "positive. Use --measure range, which needs no goal, or give one above what any plan "
            f"reaches, with {self.goal_example.format(name=name)}."
        )

    def remedy_for_a_breach(self) -> str:
        from scipy.optimize import milp  # slow to import, and needed only for this message

        sides = [
            (
                rows.matrix,
                -np.inf if rows.sense == "<=" else rows.rhs,
                np.inf if rows.sense == ">=" else rows.rhs,
            )
            for rows in self.constraints
        ]
        found = milp(
            np.zeros(self.dimension),
            bounds=(self.lower, self.upper),
            constraints=sides,
            options={"time_limit": _SECONDS_FOR_A_DIAGNOSIS},
        )
        if found.status == _INFEASIBLE:
            return "The constraints are infeasible, so no plan meets them all. Correct the model."
        return super().remedy_for_a_breach()


def _completed(plan: Array, parts: Sequence[Part]) -> Array:
    point = np.r_[plan, np.zeros(len(parts))]
    for j, part in enumerate(parts, len(plan)):
        point[j] = part.value(point)
    return point


def by_sense(
    matrix: Matrix, lower: Array, upper: Array, names: Sequence[str | int]
) -> tuple[list[Constraint], list[list[str | int]]]:
    """Rows between two bounds, as constraints of one sense each, and the names of their rows."""
    is_range = lower != upper
    blocks: list[tuple[str, Any, Array, np.ndarray]] = [
        ("fixed rows", "==", lower, ~is_range),
        ("rows with a lower bound", ">=", lower, is_range & np.isfinite(lower)),
        ("rows with an upper bound", "<=", upper, is_range & np.isfinite(upper)),
    ]
    blocks = [block for block in blocks if block[-1].any()]
    return (
        [Constraint(name, matrix[used], sense, side[used]) for name, sense, side, used in blocks],
        [[names[i] for i in np.flatnonzero(used).tolist()] for *_, used in blocks],
    )
