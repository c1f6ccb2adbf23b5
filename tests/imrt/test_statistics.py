import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mip_objsel.imrt.statistics import dose_at_volume, dose_statistics, dose_volume_histogram
from mip_objsel.problem.errors import InputError


def test_the_statistics_of_1_to_100_gy():
    assert dose_statistics(np.arange(100, 0, -1)) == (100, 1, 6, 50.5, 100)


def test_the_histogram_counts_voxels_at_or_above_each_level():
    histogram = dose_volume_histogram([10, 20, 20, 40], levels=[0, 20, 21, 41])
    assert histogram.volume.tolist() == [100, 75, 25, 0]


@given(st.lists(st.integers(0, 90), min_size=1), st.integers(1, 100))
def test_dose_at_volume_inverts_the_histogram(doses, percent):
    dose = dose_at_volume(doses, percent)
    at, above = dose_volume_histogram(doses, [dose, dose + 0.5]).volume
    assert at >= percent > above
    assert dose_volume_histogram(doses).volume[[0, -1]].tolist() == [100, 0]


def test_an_empty_structure_has_no_doses():
    assert math.isnan(dose_statistics([]).mean)
    with pytest.raises(InputError, match="no voxels"):
        dose_volume_histogram([])
