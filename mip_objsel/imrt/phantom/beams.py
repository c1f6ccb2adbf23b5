"""A pencil-beam model of coplanar photon beams in water. It is plausible, not clinical."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from mip_objsel.imrt.phantom.anatomy import Anatomy, Ellipsoid
from mip_objsel.problem.arrays import Array, Indices, Matrix

_SOURCE_DISTANCE = 1000.0  # mm to the isocentre
_ATTENUATION = 0.003  # per mm
_BUILD_UP = 5.0  # mm
_KERNEL = ((0.88, 3.5), (0.12, 10.0))  # the share and σ in mm of the penumbra, and of the scatter
_KERNEL_REACH = 25.0  # mm
_FIELD_MARGIN = 5.0  # mm around the PTV
_CUTOFF = 0.01  # of a beamlet's dose on its axis at the isocentre


def dose_matrix(anatomy: Anatomy, points: Array, beamlets: int, dimensions: int) -> Matrix:
    """Voxels by beamlets, scaled so that all beamlets at 1 give the PTV a mean of 77 Gy."""
    beams = 5 if beamlets < 56 else 7 if beamlets < 500 else 9
    in_ptv = anatomy.ptv.contains(points)
    rows, doses = [], []
    for beam, share in enumerate(np.array_split(np.arange(beamlets), beams)):
        angle = 2 * np.pi * beam / beams
        for reached, dose in _beam(anatomy, points, angle, len(share), dimensions):
            rows.append(reached.astype(np.int32))
            doses.append(dose.astype(np.float32))
    starts = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    parts = (np.concatenate(doses), np.concatenate(rows), starts)
    matrix = sparse.csc_array(parts, shape=(len(points), beamlets)).tocsr()
    # Single precision, as in planning systems, also halves the size of a patient file.
    matrix.data *= np.float32(77 / (matrix @ np.ones(beamlets))[in_ptv].mean())
    return matrix.astype(np.float64)


def _beam(
    anatomy: Anatomy, points: Array, angle: float, beamlets: int, dimensions: int
) -> Iterator[tuple[Indices, Array]]:
    """For each beamlet of a beam that conforms to the PTV, the voxels it reaches and their dose."""
    forward = np.array([-np.sin(angle), np.cos(angle), 0.0])
    sideways = np.array([np.cos(angle), np.sin(angle), 0.0])
    source = -_SOURCE_DISTANCE * forward
    # u and v are where a voxel's ray crosses the plane of the isocentre.
    shrink = _SOURCE_DISTANCE / ((points - source) @ forward)
    u, v = shrink * (points @ sideways), shrink * points[:, 2]
    open_field = shrink**2 * _depth_dose(_depths(anatomy.body, source, points))
    at_isocentre = _depth_dose(_depths(anatomy.body, source, np.zeros((1, 3))))[0]
    ptv = np.flatnonzero(anatomy.ptv.contains(points))

    half_width = float(np.linalg.norm(anatomy.ptv.radii * sideways)) + _FIELD_MARGIN
    half_height = anatomy.ptv.radii[2] + _FIELD_MARGIN
    for (bottom, top), edges in _aperture(half_width, half_height, beamlets, dimensions):
        strip = np.flatnonzero((v > bottom - _KERNEL_REACH) & (v < top + _KERNEL_REACH))
        for left, right in pairwise(edges):
            near = strip[(u[strip] > left - _KERNEL_REACH) & (u[strip] < right + _KERNEL_REACH)]
            dose = open_field[near] * _fluence(u[near], v[near], left, right, bottom, top)
            axis = np.array([left + right, bottom + top]) / 2
            least = _CUTOFF * at_isocentre * _fluence(axis[:1], axis[1:], left, right, bottom, top)
            reached, dose = near[dose >= least], dose[dose >= least]
            if not np.isin(reached, ptv, kind="table").any():
                # It passes between coarse voxels. A trace of dose keeps it bounded by the limits.
                nearest = ptv[np.hypot(u[ptv] - axis[0], v[ptv] - axis[1]).argmin()]
                reached, dose = np.append(reached, nearest), np.append(dose, least)
            yield reached, dose


def _aperture(
    half_width: float, half_height: float, beamlets: int, dimensions: int
) -> Iterator[tuple[tuple[float, float], Array]]:
    """Rows of beamlets that cover an ellipse: each row's span in v, and its edges in u."""
    rows = 1 if dimensions == 2 else round(np.sqrt(beamlets * half_height / half_width))
    levels = np.linspace(-1, 1, rows + 1)
    nearest_middle = np.maximum(np.maximum(levels[:-1], -levels[1:]), 0)
    chords = np.sqrt(1 - nearest_middle**2)
    spare = np.round((beamlets - rows) * np.cumsum(chords) / chords.sum())
    counts = 1 + np.diff(spare, prepend=0).astype(int)
    for span, chord, count in zip(pairwise(half_height * levels), chords, counts, strict=True):
        yield span, half_width * chord * np.linspace(-1, 1, count + 1)


def _fluence(u: Array, v: Array, left: float, right: float, bottom: float, top: float) -> Array:
    """A rectangular opening, blurred by the kernel."""
    fluence = np.zeros(len(u))
    for share, sigma in _KERNEL:
        across = ndtr((right - u) / sigma) - ndtr((left - u) / sigma)
        along = ndtr((top - v) / sigma) - ndtr((bottom - v) / sigma)
        fluence += share * across * along
    return fluence


def _depths(body: Ellipsoid, source: Array, points: Array) -> Array:
    """How far each ray from the source has run inside the body."""
    rays = points - source
    start, step = (source - body.centre) / body.radii, rays / body.radii
    a, b, c = (step**2).sum(axis=1), step @ start, start @ start - 1
    entry = (-b - np.sqrt(np.maximum(b**2 - a * c, 0))) / a
    return np.maximum(1 - entry, 0) * np.linalg.norm(rays, axis=1)


def _depth_dose(depths: Array) -> Array:
    return (1 - 0.6 * np.exp(-depths / _BUILD_UP)) * np.exp(-_ATTENUATION * depths)
