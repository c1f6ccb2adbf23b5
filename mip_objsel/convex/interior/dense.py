"""The dense kernels of the method."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from mip_objsel.convex import threads
from mip_objsel.convex.interior.tiles import Tile
from mip_objsel.problem.arrays import Array, Indices
from mip_objsel.problem.clock import NEVER, Deadline

_STRIP = 64
_MANY, _NARROW = 8, 2000
"""So many tiles of so few columns are done side by side. Others get BLAS's threads in turn."""
_DIAGONAL_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)


class Gramian:
    """The lower triangle of Σ weight·row·rowᵀ, summed tile by tile in each one's precision."""

    def __init__(self, width: int, is_large: bool = False, deadline: Deadline = NEVER) -> None:
        self.matrix = np.zeros((width, width), order="F")
        self._is_large, self._deadline = is_large, deadline

    def add(self, tiles: Sequence[Tile], weights: Sequence[Array]) -> None:
        widths = [len(tile.columns) for tile in tiles]
        together = self._is_large and len(tiles) >= _MANY and np.median(widths) < _NARROW

        def update(number: int) -> tuple[np.ndarray, float]:
            rows, scale = _scaled(tiles[number].values, weights[number])
            if together or not len(rows):  # only NumPy's product lets go of the GIL
                return rows.T @ rows, scale
            return blas.get_blas_funcs("syrk", (rows,))(1.0, rows.T, lower=True).T, scale

        with threads.lent(self._is_large and not together):
            updates = threads.spread(update, range(len(tiles)), bool(together))
            for tile, (upper, scale) in zip(tiles, updates, strict=True):
                self._deadline.check()
                self._scatter(upper, tile.columns, scale)

    def fold(self, tails: Array) -> None:
        """Put in, for each of the last columns, the row that it stands for."""
        if len(tails):
            width = tails.shape[1]
            cross = self.matrix[width:, :width] + self.matrix.diagonal()[width:, None] / 2 * tails
            own = self.matrix[:width, :width]
            with threads.lent(self._is_large):
                self.matrix = blas.dsyr2k(1.0, tails.T, cross.T, 1.0, own, lower=True)

    def _scatter(self, upper: np.ndarray, columns: Indices, scale: float) -> None:
        """In strips, which skip most of the other triangle and leave litter in the rest of it."""
        whole = self.matrix.T
        for start in range(0, len(columns), _STRIP):
            strip = np.multiply(upper[start : start + _STRIP, start:], scale, dtype=np.float64)
            if len(columns) == len(whole):
                whole[start : start + _STRIP, start:] += strip
            else:
                places = columns[start : start + _STRIP, None] * len(whole) + columns[start:]
                np.add.at(whole.ravel(), places.ravel(), strip.ravel())


def _scaled(values: np.ndarray, weights: Array) -> tuple[np.ndarray, float]:
    """The rows times the roots of their weights, as shares of the largest weight; and that."""
    scale = float(weights.max())
    # Far lighter rows would underflow into denormals, which are very slow.
    used = np.flatnonzero(weights > scale * 1e-16 * (values.dtype == np.float32))
    roots = np.sqrt(weights[used] / scale).astype(values.dtype)[:, None]
    return (values if len(used) == len(weights) else values[used]) * roots, scale


def cholesky(matrix: Array) -> Array:
    """The factor of a lower triangle, after the least relative diagonal shift that allows one."""
    diagonal, places = np.abs(matrix.diagonal()), np.diag_indices(len(matrix))
    diagonal[diagonal == 0] = 1.0
    for shift in _DIAGONAL_SHIFTS:
        matrix[places] += shift * diagonal
        factor, failure = lapack.dpotrf(matrix, lower=True, clean=False)
        if not failure:
            return factor
    raise ArithmeticError("the Newton system is not positive definite")
