import itertools

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from mip_objsel.imrt.grid import Grid, keep_rows

axes = st.tuples(st.integers(-6, 6), st.sampled_from([-2, 1, 2, 3]), st.integers(2, 5))
grids = st.tuples(axes, axes, axes)


def grid_of(description, unit):
    return Grid(*(unit * (start + step * np.arange(count)) for start, step, count in description))


@given(grids, grids, st.sampled_from([1.0, 0.1]), st.integers(0, 100))
def test_resampling_agrees_with_whole_number_arithmetic_voxel_by_voxel(ct, dose, unit, seed):
    (_, _, nx), (_, _, ny), (_, _, nz) = ct
    inside = np.random.default_rng(seed).random((ny, nx, nz)) < 0.7
    nearest = [
        [(2 * (start + step * i - origin) + size) // (2 * size) for i in range(count)]
        for (origin, size, _), (start, step, count) in zip(ct, dose, strict=True)
    ]
    expected = [
        row
        for row, (iz, ix, iy) in enumerate(itertools.product(nearest[2], nearest[0], nearest[1]))
        if 0 <= ix < nx and 0 <= iy < ny and 0 <= iz < nz and inside[iy, ix, iz]
    ]
    voxels = np.flatnonzero(inside.ravel(order="F"))
    assert grid_of(ct, unit).resample(voxels, grid_of(dose, unit)).tolist() == expected


@given(st.sets(st.integers(0, 8), min_size=1), st.integers(0, 100))
def test_keeping_rows_equals_dense_indexing(rows, seed):
    dense, rows = np.random.default_rng(seed).integers(3, size=(9, 4)), sorted(rows)
    assert np.array_equal(keep_rows(sparse.csc_array(dense), np.array(rows)).toarray(), dense[rows])
