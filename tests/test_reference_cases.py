"""Gaps that others computed, by solving every subset with CVXPY and Clarabel."""

import pytest

from mip_objsel import fit, load, select, verify

pytestmark = pytest.mark.filterwarnings("ignore::mip_objsel.InputWarning")
SMALL = [
    ("two_objectives", 2, "separate", 1.166667, 1.166667),
    ("badly_scaled", 3, "separate", 1.091149, 1.091149),
    ("slice_41", 3, "separate", 1.027036, 1.243438),
    ("slice_148", 3, "separate", 1.076035, 1.076035),
    ("squares_4", 2, "separate", 1.328702, 1.328702),
    ("squares_8", 3, "separate", 1.109292, 1.109292),
    ("squares_15", 3, "separate", 10.4703, 32.6851),
    ("cohort_3", 3, "separate", 1.138122, 1.198501),
    ("cohort_3", 3, "common", 1.285446, 1.309601),
]


@pytest.fixture(scope="module")
def prostate(data):
    return load(data / "prostate/prostate_small.mat", protocol=data / "prostate/protocol.toml")


@pytest.mark.parametrize(("name", "size", "weights", "best", "greedy"), SMALL)
def test_small_cases(data, name, size, weights, best, greedy):
    instance = load(data / "small" / f"{name}.json")
    result = select(instance, size, weights=weights)
    assert result.gap == pytest.approx(best, rel=1e-5)
    assert verify(instance, result.certificate).proven
    assert fit(instance, result.selected, weights=weights).gap == pytest.approx(best, rel=1e-5)
    pruned, plain = (
        select(instance, size, weights=weights, method="greedy", prune=p) for p in (True, False)
    )
    assert pruned.gap == pytest.approx(greedy, rel=1e-5)
    assert pruned.selected == plain.selected


@pytest.mark.parametrize(
    ("size", "gap"), [(1, 1.175144), (2, 1.101539), (3, 1.085422), (6, 1.072104)]
)
def test_the_real_patient_is_proven(prostate, size, gap):
    result = select(prostate, size)
    assert result.gap == pytest.approx(gap, rel=1e-5)
    assert result.convex_solves <= 250
    assert (result.proof, verify(prostate, result.certificate).proven) == ("exact", True)


def test_given_sets_of_the_real_patient(prostate):
    six = ["Bladder.L1@20", "prostate_bed.DE", "*head.Max", "PTV_68.DE", "Rectum.L1@40"]
    assert fit(prostate, six).gap == pytest.approx(1.224703, rel=1e-5)
    assert fit(prostate, "*").gap == pytest.approx(1.064562, rel=1e-5)


@pytest.mark.parametrize(
    ("name", "size", "options", "gap"),
    [
        ("two_objectives", 2, {"measure": "range"}, 1.25),
        ("squares_8", 3, {"measure": "range"}, 1.114533),
        ("slice_41", 3, {"measure": "range"}, 1.031072),
        ("cohort_3", 3, {"measure": "range"}, 1.244083),
        ("cohort_3", 3, {"measure": "range", "weights": "common"}, 1.501666),
        ("slice_41", 3, {"cover": ["Blad", "Rect"]}, 1.171414),
    ],
)
def test_small_cases_by_range_and_cover(data, name, size, options, gap):
    instance = load(data / "small" / f"{name}.json")
    result = select(instance, size, **options)
    assert result.gap == pytest.approx(gap, rel=1e-5)
    assert (result.proven, verify(instance, result.certificate).proof) == (True, "exact")


def test_the_range_measure_gives_the_real_patients_plan_back(prostate):
    result = select(prostate, 6, measure="range")
    assert result.gap == pytest.approx(1.24045, rel=1e-4)
    assert (result.proven, verify(prostate, result.certificate).proof) == (True, "exact")
    assert result.replanning_error <= 3


def test_a_workspace_gives_its_own_weights_back(data):
    instance = load(data.parent / "cases" / "matrad" / "known_objectives.mat", with_cst=True)
    result = select(instance, 5)
    stated = {"PTV_68.DE": 10, "PTV_56.DE": 10, "Rectum.L2@50": 3, "Bladder.L2@50": 3}
    assert result.gap == pytest.approx(1, abs=1e-5)
    assert result.inputs[0].weights == pytest.approx(
        {name: weight / 27 for name, weight in (stated | {"BODY.L2@30": 1}).items()}, rel=1e-2
    )
