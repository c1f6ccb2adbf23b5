"""The dense kernels of the method, and how many threads BLAS may use for them.

NumPy and SciPy each bring a BLAS with a thread pool, and idle threads spin: left alone, the pools
fight over the cores. So a solve runs on one thread, and only large kernels, all SciPy's, get more.
"""

from contextlib import AbstractContextManager, nullcontext
from functools import cache

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from mip_objsel.convex.interior.tiles import Tile
from mip_objsel.problem.arrays import Array, Indices

_STRIP = 64
_DIAGONAL_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class Threads:
    """The threads that BLAS had when a solve began, to be lent to the kernels that can use them."""

    def __init__(self) -> None:
        self.available = min((each["num_threads"] for each in _controller().info()), default=1)

    def lent(self, worthwhile: bool) -> AbstractContextManager:
        """All of them, inside a stretch of `one`."""
        if worthwhile and self.available > 1:
            return _controller().limit(limits=self.available)
        return nullcontext()

    def one(self) -> AbstractContextManager:
        return _controller().limit(limits=1)


class Gramian:
    """The lower triangle of Σ weight·row·rowᵀ, summed tile by tile in each one's precision."""

    def __init__(self, width: int) -> None:
        self.matrix = np.zeros((width, width), order="F")
        self._scratch: dict[np.dtype, np.ndarray] = {}
        """Fresh memory for each tile would cost a third of its time."""

    def add(self, tile: Tile, weights: Array) -> None:
        precision, columns, scale = tile.values.dtype, tile.columns, weights.max()
        # Far lighter rows would underflow into denormals, which are very slow.
        used = np.flatnonzero(weights > scale * 1e-16 * (precision == np.float32))
        if not len(used):
            return
        roots = np.sqrt(weights[used] / scale).astype(precision)[:, None]
        scaled = (tile.values if len(used) == len(weights) else tile.values[used]) * roots
        if precision == np.float64 and len(columns) == len(self.matrix):
            blas.dsyrk(scale, scaled.T, 1.0, self.matrix, lower=True, overwrite_c=True)
            return
        if len(self._scratch.get(precision, ())) < len(columns) ** 2:
            self._scratch = {precision: np.zeros(len(columns) ** 2, precision)}
        own = self._scratch[precision][: len(columns) ** 2].reshape(len(columns), -1, order="F")
        blas.get_blas_funcs("syrk", (scaled,))(
            1.0, scaled.T, 0.0, own, lower=True, overwrite_c=True
        )
        self._scatter(own.T, columns, scale)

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
