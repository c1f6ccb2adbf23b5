"""Dose statistics and dose-volume histograms, for voxels of equal volume."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mip_objsel.problem.arrays import Array, as_vector
from mip_objsel.problem.errors import InputError

_HISTOGRAM_LEVELS = 201


class DoseStatistics(NamedTuple):
    """A structure's doses in Gy. At least 95% of its voxels get `d95` or more."""

    voxels: int
    min: float
    d95: float
    mean: float
    max: float


class DoseVolumeHistogram(NamedTuple):
    """For each dose in Gy, the percentage of the structure that gets at least that much."""

    dose: Array
    volume: Array


def dose_statistics(doses: ArrayLike) -> DoseStatistics:
    """The statistics of a structure's voxel doses, such as `patient.dose_in("PTV")`.

    An empty structure has 0 voxels and NaN for every dose.
    """
    doses = as_vector(doses, "the doses")
    if not len(doses):
        return DoseStatistics(0, math.nan, math.nan, math.nan, math.nan)
    least, mean, most = float(doses.min()), float(doses.mean()), float(doses.max())
    return DoseStatistics(len(doses), least, dose_at_volume(doses, 95), mean, most)


def dose_at_volume(doses: ArrayLike, percent: float) -> float:
    """The highest dose that at least `percent` of the voxels get: D95 for 95."""
    if not 0 <= percent <= 100:
        raise InputError(f"The volume is {percent}%. Give a percentage from 0 to 100.")
    ascending = _ascending(doses)
    return float(ascending[-max(math.ceil(percent * len(ascending) / 100), 1)])


def dose_volume_histogram(doses: ArrayLike, levels: ArrayLike | None = None) -> DoseVolumeHistogram:
    """The cumulative histogram at `levels`, by default evenly from 0 to just past the maximum."""
    ascending = _ascending(doses)
    if levels is None:
        levels = np.linspace(0.0, 1.01 * ascending[-1] or 1.0, _HISTOGRAM_LEVELS)
    levels = as_vector(levels, "the dose levels")
    at_least = len(ascending) - np.searchsorted(ascending, levels, side="left")
    return DoseVolumeHistogram(levels, 100 * at_least / len(ascending))


def _ascending(doses: ArrayLike) -> Array:
    if not len(ascending := np.sort(as_vector(doses, "the doses"))):
        raise InputError("The structure has no voxels. Choose one that has some.")
    return ascending
