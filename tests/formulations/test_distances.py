"""The norm distances and the ideal-point problem, against calculations that use no KKT system."""

from dataclasses import replace
from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from benchmarks import peer
from mip_objsel import Input, InputError, Objective, fit, select
from mip_objsel.convex.restricted import solve_restricted
from mip_objsel.problem.batch import Batch
from tests.cases import blackboard, random_instance

pytestmark = pytest.mark.filterwarnings("ignore::mip_objsel.InputWarning")
NORMS = {"l1": 1, "linf": np.inf}


def least_along(function, low, high):
    grid = np.linspace(low, high, 2001)
    best, step = min(grid, key=function), grid[1] - grid[0]
    around = max(low, best - step), min(high, best + step)
    return min(
        function(best), minimize_scalar(function, bounds=around, options={"xatol": 1e-10}).fun
    )


@pytest.mark.parametrize("method", ["kkt", "extensive"])
@pytest.mark.parametrize("distance", NORMS)
def test_objectives_with_no_weight_cannot_be_overstated(method, distance):
    """The front is the segment x₁ + x₂ = 4. Overstating the extras there would shorten the way."""
    (given,) = blackboard().inputs
    extra = [
        Objective("hot", "excess", matrix=[[1, 1], [2, 0]], threshold=3.5, offset=1),
        Objective("peak", "max", matrix=[[3, 1], [1, 3]]),
    ]
    given = replace(given, objectives=[*given.objectives, *extra])
    expected = least_along(
        lambda t: np.linalg.norm(
            given.values(np.array([t, 4 - t])) - given.observed_values, NORMS[distance]
        ),
        0,
        4,
    )
    result = select(given, 2, method=method, distance=distance, exclude=["hot", "peak"])
    assert result.proven
    assert result.distance == pytest.approx(expected, rel=2e-4)
    assert result.gap == pytest.approx(7 / 6)


@pytest.mark.parametrize("distance", NORMS)
def test_squares_match_a_sweep_over_the_weights(distance):
    """Weighted squared distances to points are least at the points' weighted mean."""
    centres = np.array([[0.0, 0.0], [2.0, 0.5], [0.5, 2.0]])
    objectives = [
        Objective(f"f{k}", "squared_error", matrix=np.eye(2), target=c, offset=0.1)
        for k, c in enumerate(centres)
    ]
    given = Input("a", objectives, [1.2, -0.4], lower=-1, upper=3)
    expected = min(
        least_along(
            lambda t, a=a, b=b: np.linalg.norm(
                given.values(t * a + (1 - t) * b) - given.observed_values, NORMS[distance]
            ),
            0,
            1,
        )
        for a, b in combinations(centres, 2)
    )
    result = select(given, 2, distance=distance)
    assert (result.method, result.proven) == ("extensive", True)
    assert result.distance == pytest.approx(expected, rel=2e-4)
    assert result.lower_bound <= expected * (1 + 1e-6)


def test_search_cannot_minimise_a_norm():
    with pytest.raises(InputError, match="Use --method kkt or extensive"):
        select(blackboard(), 1, method="search", distance="l1")


def ideal_point_in_cvxpy(given, chosen, q):
    ratios, constraints = peer.ratios([given], chosen)
    values = [ratio * given.observed_values[k] for ratio, k in zip(ratios, chosen, strict=True)]
    excess = cp.hstack([cp.pos(value - peer.minimum(value, constraints)) for value in values])
    return peer.minimum(cp.norm(excess, q), constraints)


@pytest.mark.parametrize("q", [1, 2])
def test_selection_by_the_ideal_point_is_at_exactly_the_size(q):
    instance = random_instance(8, count=5)
    (given,) = instance.inputs
    expected = min(ideal_point_in_cvxpy(given, chosen, q) for chosen in combinations(range(5), 3))
    result = select(instance, 3, distance=f"ideal-l{q}")
    assert (len(result.selected), result.proven) == (3, True)
    assert result.distance == pytest.approx(expected, rel=1e-4, abs=1e-6)
    # Theorem 4 as printed would always pick one objective.
    assert select(instance, 1, distance=f"ideal-l{q}").distance == pytest.approx(0, abs=1e-6)


def test_the_ideal_point_weights_match_a_hand_calculation():
    # The ideal is (1, 2), and the point of the front nearest to it has x = (3.2, 0.8).
    (given,) = blackboard().inputs
    doubled = replace(given.objectives[1], coefficients=[0, 2], offset=2)
    result = fit(
        replace(given, objectives=[given.objectives[0], doubled]), "*", distance="ideal-l2"
    )
    assert result.distance == pytest.approx(np.hypot(3.2, 1.6))
    assert result.inputs[0].weights == pytest.approx({"first": 2 / 3, "second": 1 / 3}, abs=1e-4)


@pytest.mark.parametrize("q", [1, 2, 3, np.inf])
def test_proposition_3_holds_for_the_norms_and_not_for_their_powers(q):
    batch = Batch(random_instance(1).inputs)
    found = solve_restricted(batch, range(8), precision=1e-9)
    support = found.shares > 1e-5
    observed, best = batch.scales[support], (found.bracket.ratios * batch.scales)[support]
    whole, lost = np.linalg.norm(observed, q), np.linalg.norm(observed - best, q)
    assert whole / (whole - lost) == pytest.approx(found.gap, rel=1e-6)
    if q in (2, 3):
        assert whole**q / (whole**q - lost**q) != pytest.approx(found.gap, rel=1e-3)
