"""A Pyomo model of degree at most two, read into matrices."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.repn import generate_standard_repn
from scipy import sparse

from mip_objsel.problem.arrays import Array, Matrix, as_rows
from mip_objsel.problem.errors import InputError


@dataclass(frozen=True, eq=False)
class Milp:
    """Minimise cost·y with row_lower ≤ matrix·y ≤ row_upper and lower ≤ y ≤ upper."""

    cost: Array
    matrix: Matrix
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array
    integer: np.ndarray

    def with_rows(self, rows: Matrix, lower: Array, upper: Array) -> "Milp":
        return replace(
            self,
            matrix=sparse.vstack([self.matrix, rows], format="csr"),
            row_lower=np.r_[self.row_lower, lower],
            row_upper=np.r_[self.row_upper, upper],
        )

    def with_cost_between(self, least: float, most: float) -> "Milp":
        return self.with_rows(
            sparse.csr_array(self.cost[None]), np.array([least]), np.array([most])
        )

    def without(self, columns: np.ndarray) -> "Milp":
        """The relaxation that drops every row with an entry in the masked columns."""
        kept = np.flatnonzero(abs(self.matrix) @ columns.astype(float) == 0)
        return replace(
            self,
            matrix=self.matrix[kept],
            row_lower=self.row_lower[kept],
            row_upper=self.row_upper[kept],
            integer=self.integer & ~columns,
        )


class Matrices:
    """The model as a MILP over its variables and then one free column for each product of two.

    The cost is the model's objective times `sense`.
    """

    def __init__(self, model: pyo.ConcreteModel) -> None:
        self.variables = list(model.component_data_objects(pyo.Var, descend_into=True))
        self.column = ComponentMap((variable, j) for j, variable in enumerate(self.variables))
        self.units = np.ones(len(self.variables))
        """Each variable is its column times this, which keeps plans of any size near 1."""
        for block, lifted in zip(model.input.values(), model.formulation.lifted, strict=True):
            if hasattr(block, "x"):
                self.units[[self.column[x] for x in block.x.values()]] = lifted.units
        self.products: dict[tuple[int, int], int] = {}
        """For each pair of variables that is multiplied, the column of the product."""
        self.sense = 1.0 if model.goal.is_minimizing() else -1.0
        constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        bounds = [(v.value, v.value) if v.fixed else v.bounds for v in self.variables]
        fixed = [variable for variable in self.variables if variable.fixed]
        try:
            for variable in fixed:  # so that they keep their columns
                variable.unfix()
            objective, _ = self._read(model.goal.expr, model.goal)
            rows = [self._read(constraint.body, constraint) for constraint in constraints]
        finally:
            for variable in fixed:
                variable.fix()

        width = len(self.variables) + len(self.products)
        cost = np.zeros(width)
        cost[list(objective)] = self.sense * np.array(list(objective.values()))
        constants = np.array([constant for _, constant in rows])
        row_lower, row_upper = _sides([(each.lb, each.ub) for each in constraints])
        (lower, upper), free = _sides(bounds), np.full(len(self.products), np.inf)
        self.milp = Milp(
            cost,
            as_rows([row for row, _ in rows], width),
            row_lower - constants,
            row_upper - constants,
            np.r_[lower / self.units, -free],
            np.r_[upper / self.units, free],
            np.array([v.is_integer() for v in self.variables] + [False] * len(self.products)),
        )

        followers = [variable.parent_block() is not model for variable in self.variables]
        self.followers = np.array(followers + [True] * len(self.products))
        """A mask of the columns that are not the leader's."""

    def _read(self, expression: Any, owner: Any) -> tuple[dict[int, float], float]:
        form = generate_standard_repn(expression, quadratic=True)
        if form.nonlinear_expr is not None:
            raise InputError(
                f"'{owner.name}' is not linear or quadratic. Restate it as one of those."
            )
        row = {
            self.column[v]: float(c) * self.units[self.column[v]]
            for v, c in zip(form.linear_vars, form.linear_coefs, strict=True)
        }
        for pair, entry in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
            first, second = sorted(self.column[variable] for variable in pair)
            column = self.products.setdefault(
                (first, second), len(self.variables) + len(self.products)
            )
            row[column] = (
                row.get(column, 0.0) + float(entry) * self.units[first] * self.units[second]
            )
        return row, float(form.constant)

    def values(self) -> Array:
        """The model's present point, with NaN where a variable has no value."""
        return (
            np.array([np.nan if v.value is None else v.value for v in self.variables]) / self.units
        )

    def load(self, point: Array) -> None:
        for variable, value in zip(
            self.variables, (self.units * point[: len(self.units)]).tolist(), strict=True
        ):
            if not variable.fixed:
                variable.set_value(
                    round(value) if variable.is_integer() else value, skip_validation=True
                )


def _sides(bounds: list[tuple[float | None, float | None]]) -> tuple[Array, Array]:
    lower, upper = np.array(bounds, dtype=float).T
    return np.nan_to_num(lower, nan=-np.inf, neginf=-np.inf), np.nan_to_num(
        upper, nan=np.inf, posinf=np.inf
    )
