"""The dense kernels of the method."""

from collections.abc import Sequence
from functools import partial
from itertools import groupby

import numpy as np
from scipy.linalg import blas, lapack

from mip_objsel.convex import threads
from mip_objsel.convex.interior.tiles import Tile
from mip_objsel.problem.arrays import Array, Indices
from mip_objsel.problem.clock import NEVER, Deadline

_STRIP = 128
_DIAGONAL_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)


class Gramian:
    """The lower triangle of Σ weight·row·rowᵀ, summed tile by tile in each one's precision."""

    def __init__(self, width: int, deadline: Deadline = NEVER) -> None:
        self.matrix, self._deadline = np.zeros((width, width), order="F"), deadline

    def add(self, tiles: Sequence[Tile], weights: Sequence[Array]) -> None:
        pairs = sorted(zip(tiles, weights, strict=True), key=_columns_of)
        for _, alike in groupby(pairs, _columns_of):
            self._add_alike(list(alike))

    def add_in_halves(self, tiles: Sequence[Tile], weights: Sequence[Array]) -> None:
        """The same on two threads, for tiles that are too narrow for BLAS to share out."""
        pairs = sorted(zip(tiles, weights, strict=True), key=_work_of)
        scale = max(own.max() for own in weights)
        halves = threads.spread(partial(self._sum_of, scale), (pairs[::2], pairs[1::2]))
        first, second = self._deadline.checking(halves)
        first += second
        self.matrix += scale * first

    def _sum_of(self, scale: float, pairs: Sequence[tuple[Tile, Array]]) -> np.ndarray:
        """By NumPy's product, which unlike SciPy's lets go of the GIL."""
        total = np.zeros_like(self.matrix, pairs[0][0].values.dtype)
        for tile, weights in pairs:
            rows = _scaled(tile.values, weights, scale)
            _scatter(total, rows.T @ rows, tile.columns)
        return total

    def _add_alike(self, pairs: Sequence[tuple[Tile, Array]]) -> None:
        """Tiles with the same columns share one scatter. Full ones of doubles need none."""
        first, scale = pairs[0][0], max(weights.max() for _, weights in pairs)
        shape, dtype = (len(first.columns),) * 2, first.values.dtype
        in_place = (shape, dtype) == (self.matrix.shape, self.matrix.dtype)
        lower = self.matrix if in_place else np.zeros(shape, dtype, order="F")
        syrk = blas.get_blas_funcs("syrk", (lower,))
        for tile, weights in self._deadline.checking(pairs):
            if len(rows := _scaled(tile.values, weights, scale)):
                syrk(scale if in_place else 1.0, rows.T, 1.0, lower, lower=True, overwrite_c=True)
        if not in_place:
            _scatter(self.matrix, lower.T, first.columns, scale)

    def fold(self, halos: Array) -> None:
        """Put in, for each of the last columns, the row that it stands for."""
        if len(halos):
            width = halos.shape[1]
            cross = self.matrix[width:, :width] + self.matrix.diagonal()[width:, None] / 2 * halos
            own = self.matrix[:width, :width]
            self.matrix = blas.dsyr2k(1.0, halos.T, cross.T, 1.0, own, lower=True)


def _columns_of(pair: tuple[Tile, Array]) -> bytes:
    return pair[0].columns.tobytes()


def _work_of(pair: tuple[Tile, Array]) -> int:
    return pair[0].values.size * len(pair[0].columns)


def _scatter(matrix: Array, upper: np.ndarray, columns: Indices, scale: float = 1.0) -> None:
    """In strips, which skip most of the other triangle and leave litter in the rest of it."""
    whole = matrix.T
    for start in range(0, len(columns), _STRIP):
        strip = np.multiply(upper[start : start + _STRIP, start:], scale, dtype=matrix.dtype)
        if columns[-1] < len(columns):  # the first columns, with none left out
            whole[start : start + len(strip), start : len(columns)] += strip
        else:
            places = columns[start : start + _STRIP, None] * len(whole) + columns[start:]
            whole.ravel()[places.ravel()] += strip.ravel()


def _scaled(values: np.ndarray, weights: Array, scale: float) -> np.ndarray:
    """The rows times the roots of their weights, as shares of the largest weight."""
    # Far lighter rows would underflow into denormals, which are very slow.
    used = np.flatnonzero(weights > scale * 1e-16 * (values.dtype == np.float32))
    roots = np.sqrt(weights[used] / scale).astype(values.dtype)[:, None]
    return (values if len(used) == len(weights) else values[used]) * roots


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
