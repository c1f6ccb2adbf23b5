"""Voxel grids, and moving structures and dose rows between them without ever filling one."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from mip_objsel.problem.arrays import Array, Indices, Matrix
from mip_objsel.problem.errors import InputError

_TIE_MARGIN = 1e-9  # of a voxel, so that rounding never decides a tie


@dataclass(frozen=True, eq=False)
class Grid:
    """The voxel centres along each axis, in mm. Voxels count as in matRad: iy + ny·(ix + nx·iz)."""

    x: Array
    y: Array
    z: Array

    def __post_init__(self) -> None:
        for name in "xyz":
            steps = np.diff(getattr(self, name))
            if not ((steps > 0).all() or (steps < 0).all()):
                raise InputError(f"the centres in {name} are not in order. Give each once, sorted.")

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.y), len(self.x), len(self.z)

    @property
    def size(self) -> int:
        return len(self.y) * len(self.x) * len(self.z)

    def matches(self, other: "Grid") -> bool:
        return all(np.array_equal(getattr(self, axis), getattr(other, axis)) for axis in "xyz")

    def positions(self, voxels: Indices) -> Array:
        """The x, y and z of each voxel's centre."""
        iy, ix, iz = np.unravel_index(voxels, self.shape, order="F")
        return np.column_stack([self.x[ix], self.y[iy], self.z[iz]])

    def holds(self, points: Array) -> np.ndarray:
        """Which points lie among the centres, and not beyond the outermost."""
        ends = np.array([(axis.min(), axis.max()) for axis in (self.x, self.y, self.z)])
        return np.asarray(((ends[:, 0] <= points) & (points <= ends[:, 1])).all(axis=1))

    def resample(self, voxels: Indices, onto: "Grid") -> Indices:
        """The voxels of another grid whose nearest voxel in this one is among `voxels`."""
        indices = list(np.unravel_index(voxels, self.shape, order="F"))
        for axis, name in enumerate("yxz"):
            # Along one axis, each of our voxels is the nearest to a run of theirs, often empty.
            nearest = _nearest(getattr(self, name), getattr(onto, name))
            order = np.argsort(nearest, kind="stable")
            runs = np.searchsorted(nearest[order], np.arange(self.shape[axis] + 1))
            starts, counts = runs[indices[axis]], np.diff(runs)[indices[axis]]
            indices = [np.repeat(each, counts) for each in indices]
            shifts = np.repeat(starts - (np.cumsum(counts) - counts), counts)
            indices[axis] = order[np.arange(len(shifts)) + shifts]
        return np.sort(np.ravel_multi_index(tuple(indices), onto.shape, order="F"))

    def interpolate(self, values: Array, points: Array) -> Array:
        """Trilinear values at some points, from one value a voxel. The edges are held outwards."""
        from scipy.ndimage import map_coordinates  # slow to import, and seldom needed

        axes = zip((self.y, self.x, self.z), points.T[[1, 0, 2]], strict=True)
        places = [
            np.interp(along, np.sort(centres), np.argsort(centres)) for centres, along in axes
        ]
        return map_coordinates(
            values.reshape(self.shape, order="F"), places, order=1, mode="nearest"
        )


def _nearest(centres: Array, points: Array) -> Indices:
    """For each point the nearest centre, the later one in a tie, and -1 or n outside them all."""
    if len(centres) == 1:  # a single slice does not tell its thickness
        return np.zeros(len(points), np.intp)
    if centres[0] > centres[-1]:
        centres, points = -centres, -points
    padded = np.r_[2 * centres[0] - centres[1], centres, 2 * centres[-1] - centres[-2]]
    place = np.interp(points, padded, np.arange(-1, len(centres) + 1))
    return np.floor(place + 0.5 + _TIE_MARGIN).astype(np.intp)


def keep_rows(matrix: sparse.csc_array, rows: Indices) -> Matrix:
    """Some sorted rows of a tall matrix, in memory that does not grow with its height."""
    places, values = np.empty_like(matrix.indices), np.empty(len(matrix.indices))
    starts = np.zeros_like(matrix.indptr)
    for column in range(matrix.shape[1]):
        entries = slice(matrix.indptr[column], matrix.indptr[column + 1])
        place = np.searchsorted(rows, matrix.indices[entries]).clip(max=len(rows) - 1)
        kept = (rows[place] == matrix.indices[entries]) & (matrix.data[entries] != 0)
        starts[column + 1] = starts[column] + np.count_nonzero(kept)
        filled = slice(starts[column], starts[column + 1])
        places[filled], values[filled] = place[kept], matrix.data[entries][kept]
    parts = (values[: starts[-1]], places[: starts[-1]], starts)
    return sparse.csc_array(parts, shape=(len(rows), matrix.shape[1])).tocsr()
