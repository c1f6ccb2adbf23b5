"""The rows that one input carries through a solve, in the form that BLAS wants."""

import numpy as np

from mip_objsel.convex.rows import RowStore
from mip_objsel.problem.arrays import Array, Indices

_CHUNK_ENTRIES = 1 << 22


class Block:
    """Each row in use has a slot: first the thin rows, then stored rows as they are carried."""

    def __init__(self, store: RowStore) -> None:
        self.store, self.thin = store, store.thin
        self.width: int = store.matrix.shape[1]
        self.first_dense = len(self.thin.rhs)
        self.capacity: int = self.first_dense + store.matrix.shape[0]
        self._slot_of = np.full(store.matrix.shape[0], -1)
        self._buffer = np.zeros((0, self.width))
        self.dense = self._buffer
        self._has_shared = bool(self.thin.shared.any())

    def carry(self, rows: Indices) -> Indices:
        """The slots of these stored rows. Those that have none yet are made dense and get one."""
        new = np.unique(rows[self._slot_of[rows] < 0])
        held, needed = len(self.dense), len(self.dense) + len(new)
        if needed > len(self._buffer):
            self._buffer = np.empty((min(needed * 3 // 2, len(self._slot_of)), self.width))
            self._buffer[:held] = self.dense
        if len(new):
            self.store.matrix[new].toarray(out=self._buffer[held:needed])
        self.dense = self._buffer[:needed]
        self._slot_of[new] = np.arange(held, needed)
        return self.first_dense + self._slot_of[rows]

    @property
    def used(self) -> int:
        return self.first_dense + len(self.dense)

    def times(self, x: Array, out: Array) -> None:
        """Write each slot's row·x."""
        thin = self.thin
        out[: self.first_dense] = thin.own * x[thin.columns] + thin.shared * x.sum()
        np.dot(self.dense, x, out=out[self.first_dense : self.used])

    def transposed_times(self, y: Array) -> Array:
        thin, on_thin = self.thin, y[: self.first_dense]
        product = y[self.first_dense : self.used] @ self.dense
        product += np.bincount(thin.columns, thin.own * on_thin, self.width)
        return product + thin.shared @ on_thin

    def gram(self, weights: Array) -> Array:
        """Σ weight·row·rowᵀ over the slots: the rank-k update that most of a solve is spent in."""
        roots = np.sqrt(weights[self.first_dense : self.used])
        gram = np.zeros((self.width, self.width))
        step = max(self.width, _CHUNK_ENTRIES // self.width)
        for start in range(0, len(roots), step):
            scaled = self.dense[start : start + step] * roots[start : start + step, None]
            gram += scaled.T @ scaled  # NumPy sees that this is symmetric, and calls syrk

        thin, on_thin = self.thin, weights[: self.first_dense]
        gram.flat[:: self.width + 1] += np.bincount(thin.columns, on_thin * thin.own**2, self.width)
        if self._has_shared:
            cross = np.bincount(thin.columns, on_thin * thin.own * thin.shared, self.width)
            cross = cross + on_thin @ thin.shared**2 / 2
            gram += cross
            gram += cross[:, None]
        return gram
