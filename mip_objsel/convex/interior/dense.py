"""The dense kernels of the method, and how many threads BLAS may use for them.

NumPy and SciPy each bring a BLAS with a thread pool, and idle threads spin: left alone, the pools
fight over the cores. So a solve runs on one thread, and only large kernels, all SciPy's, get more.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from scipy.linalg import blas, lapack
from threadpoolctl import ThreadpoolController

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.clock import NEVER, Deadline

_FLOPS_FOR_THREADS = 1e9
_CHUNK_ENTRIES = 1 << 21
_DIAGONAL_SHIFTS = (1e-15, 1e-13, 1e-11, 1e-8, 1e-5)
_HEAVY = 300.0


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class Threads:
    """The threads that BLAS had when a solve began, to be lent to the kernels that can use them."""

    def __init__(self) -> None:
        self.available = min((each["num_threads"] for each in _controller().info()), default=1)

    @contextmanager
    def limited(self, flops: int = 0) -> Iterator[None]:
        """One thread, or all of them for kernels with enough work."""
        with _controller().limit(limits=self.available if flops >= _FLOPS_FOR_THREADS else 1):
            yield


def weighted_gram(
    rows: Array, single: np.ndarray, weights: Array, sizes: Array, deadline: Deadline
) -> Array:
    """The lower triangle of Σ weight·row·rowᵀ. `single` holds rows / sizes in single precision.

    Near the optimum a few binding rows outweigh the others by many orders, and what the others add
    survives only in double precision. Those others are alike in weight, so among themselves single
    precision does, at twice the speed. It only bends the direction: residuals stay exact.
    """
    loads = weights * sizes**2
    ceiling = _HEAVY * np.median(loads) or 1.0
    heavy = loads > ceiling
    light = rank_update(single, np.flatnonzero(~heavy), loads / ceiling, deadline)
    gram = rank_update(rows, np.flatnonzero(heavy), weights, deadline)
    return blas.daxpy(light.ravel("F"), gram.ravel("F"), a=ceiling).reshape(gram.shape, order="F")


def rank_update(
    rows: np.ndarray, chosen: np.ndarray, weights: Array, deadline: Deadline = NEVER
) -> np.ndarray:
    width = rows.shape[1]
    syrk = blas.get_blas_funcs("syrk", (rows,))
    gram = np.zeros((width, width), rows.dtype, order="F")
    step = max(256, _CHUNK_ENTRIES // width)
    for start in range(0, len(chosen), step):
        deadline.check()
        part = chosen[start : start + step]
        scaled = rows[part]
        # Far lighter rows would underflow into denormals, which are very slow.
        scaled *= np.sqrt(np.maximum(weights[part], 1e-16 * (rows.dtype == np.float32))).astype(
            rows.dtype
        )[:, None]
        gram = syrk(1.0, scaled.T, 1.0, gram, lower=True, overwrite_c=True)
    return gram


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
