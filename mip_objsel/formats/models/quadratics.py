"""A convex quadratic, as one of our objectives: a sum of squares, a linear part and an offset."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mip_objsel.problem.arrays import Array, Indices, Matrix, as_rows
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.objective import Objective

MAX_COUPLED_VARIABLES = 5_000
_ROUNDING = 1e-12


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
        raise _not_convex()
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
            raise _not_convex()
        kept = values > _ROUNDING * values[-1]
        roots, directions = np.sqrt(values[kept])[:, None], vectors.T[kept]
        yield columns, roots * directions * units, directions / roots / units


def _not_convex() -> InputError:
    return InputError(
        "it is not convex. What is minimised or bounded above must be convex, and what is "
        "maximised or bounded below must be concave. Restate it, or leave it out."
    )
