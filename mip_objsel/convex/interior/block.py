"""The rows that one input carries through a solve, in the form that BLAS wants."""

import numpy as np
from scipy.linalg import blas

from mip_objsel.convex.interior.dense import weighted_gram
from mip_objsel.convex.rows import RowStore
from mip_objsel.problem.arrays import Array, Indices, Matrix, row_sizes
from mip_objsel.problem.clock import Deadline

_CACHED_ENTRIES = 500_000
_SPARSE = 0.2
_ROWS_AT_ONCE = 2048


class Block:
    """Each row in use has a slot: first the thin rows, then stored rows as they are carried."""

    def __init__(self, store: RowStore, deadline: Deadline) -> None:
        self.store, self.thin, self.deadline = store, store.thin, deadline
        self.width: int = store.matrix.shape[1]
        self.first_dense = len(self.thin.rhs)
        self.capacity: int = self.first_dense + store.matrix.shape[0]
        self._slot_of = np.full(store.matrix.shape[0], -1)
        self._buffer = np.zeros((0, self.width))
        self._single, self._sizes = self._buffer.astype(np.float32), np.zeros(0)
        self.dense = self._buffer
        self._stored = np.zeros(0, dtype=np.intp)
        self._rows: Array | Matrix = self.dense
        """The carried rows in whichever form is quicker to multiply by a vector."""
        self._has_shared = bool(self.thin.shared.any())

    def carry(self, rows: Indices) -> Indices:
        """The slots of these stored rows. Those that have none yet are made dense and get one."""
        new = np.unique(rows[self._slot_of[rows] < 0])
        held, needed = len(self.dense), len(self.dense) + len(new)
        if needed > len(self._buffer):
            room = min(2 * needed, len(self._slot_of))  # pages that are never written cost nothing
            self._buffer, self._single, self._sizes = (
                _grown(array, held, room) for array in (self._buffer, self._single, self._sizes)
            )
        for start in range(0, len(new), _ROWS_AT_ONCE):
            self.deadline.check()
            block = self.store.matrix[new[start : start + _ROWS_AT_ONCE]]
            run = slice(held + start, held + start + block.shape[0])
            self._sizes[run] = sizes = row_sizes(block)
            self._single[run] = block.toarray(out=self._buffer[run]) / sizes[:, None]
        self.dense = self._buffer[:needed]
        self._slot_of[new] = np.arange(held, needed)
        if len(new):
            self._stored = np.concatenate([self._stored, new])
            nonzeros = np.diff(self.store.matrix.indptr)[self._stored].sum()
            sparse = self.dense.size > _CACHED_ENTRIES and nonzeros < _SPARSE * self.dense.size
            self._rows = self.store.matrix[self._stored] if sparse else self.dense
        return self.first_dense + self._slot_of[rows]

    @property
    def used(self) -> int:
        return self.first_dense + len(self.dense)

    def times(self, x: Array, out: Array) -> None:
        """Write each slot's row·x."""
        thin = self.thin
        out[: self.first_dense] = thin.own * x[thin.columns] + thin.shared * x.sum()
        out[self.first_dense : self.used] = self._rows @ x

    def transposed_times(self, y: Array) -> Array:
        thin, on_thin = self.thin, y[: self.first_dense]
        product = y[self.first_dense : self.used] @ self._rows
        product += np.bincount(thin.columns, thin.own * on_thin, self.width)
        return product + thin.shared @ on_thin

    def gram(self, weights: Array) -> Array:
        """The lower triangle of Σ weight·row·rowᵀ over the slots, where a solve spends most."""
        count = len(self.dense)
        on_dense = weights[self.first_dense : self.used]
        gram = weighted_gram(
            self.dense, self._single[:count], on_dense, self._sizes[:count], self.deadline
        )
        thin, on_thin = self.thin, weights[: self.first_dense]
        diagonal = np.bincount(thin.columns, on_thin * thin.own**2, self.width)
        gram[np.diag_indices(self.width)] += diagonal
        if self._has_shared:
            mixed = np.bincount(thin.columns, on_thin * thin.own * thin.shared, self.width)
            cross = mixed + on_thin @ thin.shared**2 / 2
            gram = blas.dsyr2(1.0, cross, np.ones(self.width), a=gram, lower=True, overwrite_a=True)
        return gram


def _grown(array: np.ndarray, held: int, room: int) -> np.ndarray:
    grown = np.empty((room, *array.shape[1:]), array.dtype)
    grown[:held] = array[:held]
    return grown
