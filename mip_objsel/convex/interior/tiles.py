"""A sparse matrix as a few dense tiles, for BLAS.

Neighbouring voxels are reached by much the same beamlets. Rows that are alike therefore form a tile
that keeps only the columns which they touch, and its part of DᵀWD costs the square of those.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from mip_objsel.convex.stack import Stack
from mip_objsel.problem.arrays import Array, Indices, row_sizes
from mip_objsel.problem.clock import NEVER, Deadline
from mip_objsel.problem.memory import check_room

# What a tile costs in an iteration, in floating-point operations of a rank update.
_PER_ENTRY, _PER_GRAM_ENTRY, _PER_TILE = 300, 250, 2e7
_MOST_ENTRIES = 1 << 23
_FEWEST_ROWS = 128
_SKETCH_WIDTH = 12
_NEARLY_ALL = 0.85
BYTES_PER_PAIR = 20
"""Of variables: the Newton matrix, its factor, and a tile's part of it."""

_Group: TypeAlias = tuple[Indices, int]
"""Rows, and how many columns they touch."""


class Tile(NamedTuple):
    rows: Indices
    columns: Indices
    values: np.ndarray
    """Each row is divided by its size, so that single precision has the range for it."""
    sizes: Array

    @classmethod
    def of(cls, matrix: Stack, rows: Indices, precision: type = np.float32) -> "Tile":
        block, width = matrix[rows], matrix.shape[1]
        touched = _touched(block)
        touched[0] |= not touched.any()  # BLAS takes no empty matrix
        columns = np.flatnonzero(touched | (touched.mean() > _NEARLY_ALL))
        sizes = row_sizes(block) if precision is np.float32 else np.ones(len(rows))
        entries = (block.data / np.repeat(sizes, np.diff(block.indptr))).astype(precision)
        places = block.indices
        if len(columns) < width:
            places = (np.cumsum(touched) - 1).astype(places.dtype)[places]
        values = sparse.csr_array((entries, places, block.indptr), (len(rows), len(columns)))
        return cls(rows, columns, values.toarray(), sizes)

    def part(self, wanted: np.ndarray) -> "Tile":
        """With only the rows that a mask marks, unless that saves too little to pay for a copy."""
        if wanted.mean() > _NEARLY_ALL:
            return self
        return Tile(self.rows[wanted], self.columns, self.values[wanted], self.sizes[wanted])


def _touched(block: sparse.csr_array) -> np.ndarray:
    touched = np.zeros(block.shape[1], bool)
    touched[block.indices] = True
    return touched


def tiled(matrix: Stack, rows: Indices, deadline: Deadline = NEVER) -> list[Tile]:
    groups, tiles = grouped(matrix, rows, deadline), []
    entries = sum(len(own) * width for own, width in groups)
    check_room(4 * entries + BYTES_PER_PAIR * matrix.shape[1] ** 2, "A solve")
    for own, _ in groups:
        deadline.check()
        tiles.append(Tile.of(matrix, own))
    return tiles


def grouped(matrix: Stack, rows: Indices, deadline: Deadline = NEVER) -> list[_Group]:
    """Halve the rows along their main direction again and again, and keep the splits that pay."""
    width = matrix.shape[1]
    if not len(rows) or _cost(len(rows), width) < 10 * _PER_TILE:
        return [(rows, width)]
    sketch = _sketch(matrix, deadline)

    def best(own: Indices) -> tuple[list[_Group], np.ndarray, float]:
        """The groups of these rows, the columns that they touch, and the cost."""
        deadline.check()
        if len(own) < 2 * _FEWEST_ROWS:
            touched = _touched(matrix[np.sort(own)])
            return [(own, count := int(touched.sum()))], touched, _cost(len(own), count)
        centred = sketch[own] - sketch[own].mean(axis=0)
        direction = np.linalg.eigh(centred.T @ centred)[1][:, -1]
        first, second = map(best, np.array_split(own[np.argsort(centred @ direction)], 2))
        touched, apart = first[1] | second[1], first[2] + second[2]
        count = int(touched.sum())
        if (whole := _cost(len(own), count)) <= apart and len(own) * count <= _MOST_ENTRIES:
            return [(own, count)], touched, whole
        return first[0] + second[0], touched, apart

    return [(np.sort(own), count) for own, count in best(rows)[0]]


def _cost(rows: int, columns: int) -> float:
    return (rows + _PER_GRAM_ENTRY) * columns**2 + _PER_ENTRY * rows * columns + _PER_TILE


def _sketch(matrix: Stack, deadline: Deadline) -> np.ndarray:
    """A few numbers for each row, which are near where rows have their entries in like places.

    Random probes would blur that, so they first go once through the pattern and back.
    """

    def patterns() -> Iterator[sparse.csr_array]:
        for block in matrix.blocks():
            deadline.check()
            ones = np.ones(block.nnz, np.float32)
            yield sparse.csr_array((ones, block.indices, block.indptr), block.shape)

    noise = np.random.default_rng(0).standard_normal((matrix.shape[1], _SKETCH_WIDTH), np.float32)
    samples = (pattern[::8] for pattern in patterns())
    probes = np.linalg.qr(sum(sample.T @ (sample @ noise) for sample in samples))[0]
    return np.concatenate([pattern @ probes for pattern in patterns()])
