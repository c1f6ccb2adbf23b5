"""The rows that one input carries through a solve, and products with them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import blas

from mip_objsel.convex.interior.dense import Gramian, Threads
from mip_objsel.convex.interior.tiles import Tile, tiled
from mip_objsel.convex.rows import RowStore, StoredTerm
from mip_objsel.convex.stack import Stack
from mip_objsel.problem.arrays import Array, Indices
from mip_objsel.problem.clock import Deadline

_HEAVY = 300.0
"""A row is heavy if its load is so many times the median."""
_LOST_IN_SINGLE = 1e5
"""Or is not, while all loads together are within this factor of what the bounds add."""
_ROWS_AT_ONCE = 1024
_ENTRIES_FOR_THREADS = 1_500_000

_tiles: WeakKeyDictionary[RowStore, list[Tile]] = WeakKeyDictionary()


def _tiles_of_terms(store: RowStore, deadline: Deadline) -> list[Tile]:
    if store not in _tiles:
        _tiles[store] = tiled(store.matrix, store.term_rows, deadline)
    return _tiles[store]


class _TermTable(NamedTuple):
    """Where the terms' rows are in a table of some terms by the rows of one tile."""

    tile: Tile
    entries: Indices
    cells: Indices
    terms: Indices


class Block:
    """Each row has a slot: first the thin rows, and then the stored ones.

    The carried rows are held in tiles of single precision. Those give the Newton matrix, and the
    products that need not be `exact`.
    """

    def __init__(
        self, store: RowStore, terms: Sequence[StoredTerm], threads: Threads, deadline: Deadline
    ) -> None:
        self.store, self.thin, self.terms = store, store.thin, terms
        self.threads, self.deadline = threads, deadline
        self.width: int = store.matrix.shape[1]
        self.first_stored = len(self.thin.rhs)
        self.capacity: int = self.first_stored + store.matrix.shape[0]
        self._has_shared = bool(self.thin.shared.any())

        rows = np.concatenate([each.rows for each in terms])
        self._is_carried = np.zeros(store.matrix.shape[0], bool)
        self._is_carried[rows] = True
        every = ((tile, self._is_carried[tile.rows]) for tile in _tiles_of_terms(store, deadline))
        self.tiles = [tile.part(wanted) for tile, wanted in every if wanted.any()]
        self._is_carried[np.concatenate([tile.rows for tile in self.tiles])] = True
        self._late, self._settled = np.zeros(0, np.intp), len(self.tiles)
        self._copy: tuple[Indices, Stack] | None = None
        self._term_ends = np.cumsum([len(each.rows) for each in terms])
        self._tables = list(self._term_tables(rows))

    def _term_tables(self, rows: Indices) -> Iterator[_TermTable]:
        tile_of, place = np.zeros((2, len(self._is_carried)), np.intp)
        for number, tile in enumerate(self.tiles):
            tile_of[tile.rows], place[tile.rows] = number, np.arange(len(tile.rows))
        order = np.argsort(tile_of[rows], kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(tile_of[rows]))[:-1])
        for tile, entries in zip(self.tiles, groups, strict=True):
            owners = np.searchsorted(self._term_ends, entries, side="right")
            terms, local = np.unique(owners, return_inverse=True)
            yield _TermTable(tile, entries, local * len(tile.rows) + place[rows[entries]], terms)

    def carry(self, rows: Indices) -> None:
        """Rows that come late share a tile, until it is full."""
        if len(new := np.unique(rows[~self._is_carried[rows]])):
            self._is_carried[new], self._copy = True, None
            self._late = np.union1d(self._late, new)
            groups = np.split(self._late, range(_ROWS_AT_ONCE, len(self._late), _ROWS_AT_ONCE))
            self.tiles[self._settled :] = [Tile.of(self.store.matrix, own) for own in groups]
            self._late, self._settled = groups[-1], len(self.tiles) - 1

    @property
    def is_large(self) -> bool:
        return sum(tile.values.size for tile in self.tiles) > _ENTRIES_FOR_THREADS

    def _exact(self) -> tuple[Indices | slice, Stack]:
        """The carried rows in double precision. If those are most rows, a copy would not pay."""
        if self._is_carried.mean() > 0.3:
            return slice(None), self.store.matrix
        if self._copy is None:
            rows = np.flatnonzero(self._is_carried)
            self._copy = rows, Stack([self.store.matrix[rows]])
        return self._copy

    def times_all(self, x: Array, out: Array) -> None:
        """Write row·x into every slot, exactly."""
        out[: self.first_stored] = self._on_thin(x)
        out[self.first_stored :] = self.store.matrix @ x

    def _on_thin(self, x: Array) -> Array:
        return self.thin.own * x[self.thin.columns] + self.thin.shared * x.sum()

    def times(self, x: Array, out: Array, exact: bool) -> None:
        """Write row·x into the slots of the carried rows."""
        out[: self.first_stored], stored = self._on_thin(x), out[self.first_stored :]
        if exact:
            rows, matrix = self._exact()
            stored[rows] = matrix @ x
            return
        scale = np.abs(x).max() or 1.0
        single = (x / scale).astype(np.float32)
        with self.threads.lent(self.is_large):
            for rows, columns, values, sizes in self.tiles:
                stored[rows] = scale * sizes * blas.sgemv(1.0, values.T, single[columns], trans=1)

    def transposed_times(self, y: Array, exact: bool) -> Array:
        thin, on_thin, on_stored = self.thin, y[: self.first_stored], y[self.first_stored :]
        product = np.bincount(thin.columns, thin.own * on_thin, self.width) + thin.shared @ on_thin
        if exact:
            rows, matrix = self._exact()
            return product + on_stored[rows] @ matrix
        with self.threads.lent(self.is_large):
            for rows, columns, values, sizes in self.tiles:
                own = on_stored[rows] * sizes
                scale = np.abs(own).max() or 1.0
                product[columns] += scale * blas.sgemv(1.0, values.T, _single(own / scale))
        return product

    def by_term(self, multipliers: Array, exact: bool) -> Array:
        """For each row of multipliers and each term, the weighted sum of the term's stored rows."""
        sums = np.zeros((len(multipliers), len(self.terms), self.width))
        if exact:
            for number, part in enumerate(np.split(multipliers, self._term_ends[:-1], axis=1)):
                stored = self.terms[number]
                for i in np.flatnonzero(part.any(axis=1)):
                    sums[i, number] = (part[i] * stored.signs) @ stored.term.matrix
            return sums
        for tile, entries, cells, terms in self._tables:
            size = len(terms) * len(tile.rows)
            table = np.array([np.bincount(cells, own[entries], size) for own in multipliers])
            table = table.reshape(-1, len(tile.rows))
            if len(used := np.flatnonzero(table.any(axis=1))):
                table = table[used] * tile.sizes
                scales = np.abs(table).max(axis=1, keepdims=True)
                part = blas.sgemm(1.0, tile.values.T, _single(table / scales).T)
                layer, own = np.divmod(used[:, None], len(terms))
                sums[layer, terms[own], tile.columns] += scales * part.T
        return sums

    def gram(self, weights: Array) -> Array:
        """The lower triangle of Σ weight·row·rowᵀ over the slots, where a solve spends most."""
        thin, on_thin = self.thin, weights[: self.first_stored]
        diagonal = np.bincount(thin.columns, on_thin * thin.own**2, self.width).astype(float)
        gram = self._stored_gram(weights[self.first_stored :], diagonal)
        gram[np.diag_indices(self.width)] += diagonal
        if self._has_shared:
            mixed = np.bincount(thin.columns, on_thin * thin.own * thin.shared, self.width)
            cross = mixed + on_thin @ thin.shared**2 / 2
            gram = blas.dsyr2(1.0, cross, np.ones(self.width), a=gram, lower=True, overwrite_a=True)
        return gram

    def _stored_gram(self, weights: Array, diagonal: Array) -> Array:
        """Near the optimum a few binding rows outweigh the others by many orders.

        What the others add survives only if those few are in double precision. Among themselves
        single precision does, at twice the speed. It only bends the direction.
        """
        loads = [weights[tile.rows] * tile.sizes**2 for tile in self.tiles]
        every, gram = np.concatenate(loads), Gramian(self.width)
        by_bounds = np.partition(diagonal, self.width // 20)[self.width // 20] * self.width
        ceiling = max(_HEAVY * np.median(every), _LOST_IN_SINGLE * by_bounds / len(every))
        for tile, own in zip(self.tiles, loads, strict=True):
            self.deadline.check()
            gram.add(tile, np.where(own > ceiling, 0.0, own))
        heavy = np.concatenate([tile.rows for tile in self.tiles])[every > ceiling]
        for start in range(0, len(heavy), _ROWS_AT_ONCE):
            self.deadline.check()
            rows = np.sort(heavy[start : start + _ROWS_AT_ONCE])
            gram.add(Tile.of(self.store.matrix, rows, np.float64), weights[rows])
        return gram.matrix


def _single(shares: Array) -> np.ndarray:
    """Far smaller entries would make denormal products, which are very slow."""
    return np.where(np.abs(shares) > 1e-15, shares, 0.0).astype(np.float32)
