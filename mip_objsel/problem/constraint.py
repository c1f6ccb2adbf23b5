"""Linear constraints, and the bounds on the variables that follow from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from mip_objsel.problem.arrays import (
    Array,
    Matrix,
    as_matrix,
    as_vector,
    reduce_rows,
    row_blocks,
    row_sizes,
)
from mip_objsel.problem.errors import InputError

_PROPAGATION_ROUNDS = 5
_ROUNDING_MARGIN = 1e-9
_UNDERFLOW = 1e-300


@dataclass(frozen=True, eq=False)
class Constraint:
    """The rows matrix·x `sense` rhs, under one name. `rhs` is a number, or one for each row."""

    name: str
    matrix: Any
    sense: Literal["<=", ">=", "=="]
    rhs: Any

    def __post_init__(self) -> None:
        place = f"constraint '{self.name}'"
        if self.sense not in ("<=", ">=", "=="):
            raise InputError(f"{place}: unknown sense {self.sense!r}. Use '<=', '>=' or '=='.")
        matrix = as_matrix(self.matrix, f"{place}: matrix")
        object.__setattr__(self, "matrix", matrix)
        object.__setattr__(self, "rhs", as_vector(self.rhs, f"{place}: rhs", matrix.shape[0]))

    def __len__(self) -> int:
        return len(self.rhs)

    @property
    def sign(self) -> float:
        """The factor that turns the rows into the form ≤."""
        return -1.0 if self.sense == ">=" else 1.0

    @cached_property
    def sizes(self) -> Array:
        """Each row's largest coefficient."""
        return row_sizes(self.matrix)

    def violations(self, plan: Array) -> Array:
        """How far each row is broken; negative where it has slack."""
        excess = self.sign * (self.matrix @ plan - self.rhs)
        return np.abs(excess) if self.sense == "==" else excess


def implied_bounds(
    constraints: Sequence[Constraint], lower: Array, upper: Array
) -> tuple[Array, Array]:
    """The bounds, with infinite ones replaced where a row implies a finite one.

    For beamlets this finds x_b ≤ min_v limit_v / D_vb.
    """
    for _ in range(_PROPAGATION_ROUNDS):
        open_below, open_above = np.isinf(lower), np.isinf(upper)
        if not (open_below.any() or open_above.any()):
            break
        least, most = lower.copy(), upper.copy()
        for rows in constraints:
            for sign in (1.0, -1.0) if rows.sense == "==" else (rows.sign,):
                for run, block in row_blocks(rows.matrix):
                    propagate(block, sign, rows.rhs[run], (lower, upper), least, most)
        least, most = np.where(open_below, least, lower), np.where(open_above, most, upper)
        if np.array_equal(least, lower) and np.array_equal(most, upper):
            break
        lower, upper = least, most
    return lower, upper


def propagate(
    matrix: Matrix, sign: float, rhs: Array, box: tuple[Array, Array], least: Array, most: Array
) -> None:
    """Tighten `least` and `most` by sign·matrix·x ≤ sign·rhs, with the other variables in `box`.

    Proofs rest on these bounds, so each is moved out by more than its rounding error.
    """
    entries, columns, counts = sign * matrix.data, matrix.indices, np.diff(matrix.indptr)
    # Each entry bounds one side of its variable, and takes its corner from the other.
    places = np.where(entries > 0, columns, columns + np.intp(len(least)))
    corners = np.concatenate(box).take(places)
    unbounded = np.isinf(corners)
    corners[unbounded] = 0.0
    with np.errstate(all="ignore"):
        smallest = entries * corners
        room = sign * rhs - reduce_rows(np.add, matrix, smallest)
        mass = np.abs(rhs) + reduce_rows(np.add, matrix, np.abs(smallest))
        inexact = (mass > 0) | (reduce_rows(np.logical_or, matrix, corners != 0) > 0)
        room += (_ROUNDING_MARGIN + counts * 2.0**-50) * mass + inexact * _UNDERFLOW
        reach = (np.repeat(room, counts) + smallest) / np.abs(entries)
        reach += np.repeat(inexact * _UNDERFLOW, counts)
    if unbounded.any():
        reach[np.repeat(reduce_rows(np.add, matrix, 1.0 * unbounded), counts) != unbounded] = np.inf
    reach[~np.isfinite(reach)] = np.inf
    ends = np.concatenate([most, -least])
    np.minimum.at(ends, places, reach)
    most[:], least[:] = ends[: len(most)], -ends[len(most) :]
