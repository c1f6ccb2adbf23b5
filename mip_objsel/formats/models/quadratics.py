"""A convex quadratic, as one of our objectives: a sum of squares, a linear part and an offset."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mip_objsel.problem.arrays import Array, Indices, Matrix, as_rows
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.objective import Objective

MAX_COUPLED_VARIABLES = 5_000
_ROUNDING = 1e-12


class NotConvex(InputError):
    def __init__(self) -> None:
        super().__init__(
            "it is not convex. What is minimised or bounded above must be convex, and what is "
            "maximised or bounded below must be concave. Restate it, or leave it out."
        )


@dataclass(frozen=True)
class Polynomial:
    """constant + Σ linear[j]·x_j + Σ quadratic[i, j]·x_i·x_j."""

    constant: float = 0.0
    linear: dict[int, float] = field(default_factory=dict)
    quadratic: dict[tuple[int, int], float] = field(default_factory=dict)

    @classmethod
    def sum(cls, parts: Iterable["Polynomial"]) -> "Polynomial":
        constant, linear, quadratic = (
            0.0,
            defaultdict[Any, float](float),
            defaultdict[Any, float](float),
        )
        for part in parts:
            constant += part.constant
            for total, own in ((linear, part.linear), (quadratic, part.quadratic)):
                for key, entry in own.items():
                    total[key] += entry
        return cls(constant, dict(linear), {key: a for key, a in quadratic.items() if a})

    def __add__(self, other: "Polynomial") -> "Polynomial":
        return self.sum([self, other])

    def __sub__(self, other: "Polynomial") -> "Polynomial":
        return self + other * -1

    def __mul__(self, factor: float) -> "Polynomial":
        return Polynomial(
            factor * self.constant,
            {j: factor * entry for j, entry in self.linear.items()},
            {pair: factor * entry for pair, entry in self.quadratic.items()},
        )

    def _squares(self, width: int) -> Matrix:
        rows, columns = np.array(list(self.quadratic), dtype=np.intp).reshape(-1, 2).T
        entries = np.array(list(self.quadratic.values()), dtype=float)
        return sparse.csr_array((entries, (rows, columns)), shape=(width, width))

    def convex(self, name: str, offset: float, width: int) -> Objective:
        slopes = as_rows([self.linear], width).toarray()[0]
        return convex_objective(name, self._squares(width), slopes, offset + self.constant)

    def as_squares(self, width: int) -> list["Polynomial"] | None:
        """Affine rows whose squares add up to this, if it is never negative."""
        with_one = {
            (j, width): entry for j, entry in (self.linear | {width: self.constant}).items()
        }
        squares = Polynomial(quadratic=self.quadratic | with_one)._squares(width + 1)
        try:
            factors = list(_factors(sparse.csr_array(squares + squares.T) / 2))
        except NotConvex:
            return None
        rows = [dict(zip(own.tolist(), row, strict=True)) for own, f, _ in factors for row in f]
        return [Polynomial(row.pop(width, 0.0), row) for row in rows]


def convex_objective(name: str, squares: Matrix, slopes: Array, constant: float) -> Objective:
    """The objective x·squares·x + slopes·x + constant."""
    if not np.isfinite(np.r_[squares.data, slopes, constant]).all():
        raise InputError("one of its coefficients is not finite. Correct it.")
    rows: list[dict[int, float]] = []
    centres: list[float] = []
    for columns, factor, inverse in _factors(sparse.csr_array(squares + squares.T) / 2):
        rows += [dict(zip(columns.tolist(), row, strict=True)) for row in factor]
        centres += list(-inverse @ slopes[columns] / 2)
    if not rows:
        return Objective(name, "linear", coefficients=slopes, offset=constant)
    matrix, target = as_rows(rows, len(slopes)), np.array(centres)
    # Completing the square recovers (x − 1000)² as it was written, free of cancellation. But it
    # would bring cancellation into x²/10⁶ + x, and that shows as a larger constant.
    if abs(constant - target @ target) > abs(constant):
        target = np.zeros(len(target))
    rest = slopes + 2 * target @ matrix
    rest[np.abs(rest) <= _ROUNDING * np.abs(slopes)] = 0.0
    root = np.sqrt(len(target))  # the kind takes the mean of its squares
    return Objective(
        name,
        "squared_error",
        matrix=root * matrix,
        target=root * target,
        coefficients=rest if rest.any() else None,
        offset=constant - target @ target,
    )


def _factors(symmetric: Matrix) -> Iterator[tuple[Indices, Array, Array]]:
    """For each set of coupled variables: its columns, F with FᵀF = block, and G with G·Fᵀ = I."""
    symmetric.eliminate_zeros()
    used = np.flatnonzero(np.diff(symmetric.indptr))
    if not len(used):
        return
    diagonal, labels = symmetric.diagonal(), connected_components(symmetric)[1][used]
    if (diagonal[used] <= 0).any():
        raise NotConvex
    order = np.argsort(labels, kind="stable")
    for columns in np.split(used[order], np.flatnonzero(np.diff(labels[order])) + 1):
        if len(columns) > MAX_COUPLED_VARIABLES:
            raise InputError(
                f"its products couple {len(columns):,} variables, and the limit is "
                f"{MAX_COUPLED_VARIABLES:,}. Give each squared term a variable of its own."
            )
        # With a unit diagonal, the variables' units cannot hide a negative eigenvalue.
        units = np.sqrt(diagonal[columns])
        block = symmetric[columns][:, columns].toarray() if len(columns) > 1 else units**2
        values, vectors = np.linalg.eigh(block / np.outer(units, units))
        if values[0] < -_ROUNDING * values[-1]:
            raise NotConvex
        kept = values > _ROUNDING * values[-1]
        roots, directions = np.sqrt(values[kept])[:, None], vectors.T[kept]
        yield columns, roots * directions * units, directions / roots / units
