"""A repaired plan's ratios are upper bounds, as sharp as they need to be."""

import numpy as np
import pytest

from mip_objsel import Input, Objective
from mip_objsel.problem.batch import Batch
from mip_objsel.repair.plans import feasible_plan


def test_a_rough_solve_keeps_the_enclosure_of_a_variance_that_the_checker_redoes_exactly():
    # The rows' mean is 100 times their deviation, and twice the plan has four times the variance.
    rows = np.resize([99.0, 101.0], (10_000, 1))
    batch = Batch((Input("p", [Objective("spread", "variance", matrix=rows)], [1.0]),))
    (sharp,), (rough,) = (
        feasible_plan(batch, [np.array([2.0])], precision=each).ratios for each in (0.0, 2e-6)
    )
    assert 4 <= sharp == pytest.approx(4, rel=1e-14)
    assert 4 * (1 + 1e-10) < rough < 4 * (1 + 1e-8)
