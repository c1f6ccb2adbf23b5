import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mip_objsel.convex.restricted import solve_restricted
from mip_objsel.formats.loading import load
from mip_objsel.formats.stored.patient_npz import write_patient
from mip_objsel.imrt.phantom import generate
from mip_objsel.imrt.phantom.anatomy import Anatomy
from mip_objsel.imrt.phantom.beams import dose_matrix
from mip_objsel.problem.batch import Batch
from mip_objsel.problem.errors import InputError


def gap(phantom, names):
    instance = phantom.instance()
    chosen = [instance.objective_names.index(name) for name in names]
    return solve_restricted(Batch(instance.inputs), chosen).gap


@settings(max_examples=12)
@given(
    voxels=st.integers(30, 400),
    seed=st.integers(0, 10**6),
    dimensions=st.sampled_from([2, 3]),
    beamlets=st.none() | st.integers(5, 150),
)
def test_every_phantom_is_whole_bounded_and_strictly_feasible(voxels, seed, dimensions, beamlets):
    phantom = generate(voxels, seed=seed, dimensions=dimensions, beamlets=beamlets)
    patient, (case,) = phantom.patient, phantom.instance().inputs
    assert patient.dose.shape == (voxels, beamlets or patient.beamlets)
    assert [len(rows) > 0 for rows in patient.structures.values()] == [True] * 7
    assert len(case.objectives) == 32
    assert all(rows.violations(case.observed).max() < 0 for rows in case.constraints)
    assert np.isfinite(case.box[1]).all()


@pytest.mark.parametrize(("voxels", "seed"), [(40, 0), (40, 5), (150, 1), (1500, 0)])
def test_a_realistic_plan_is_a_little_off_and_on_no_objectives_floor(voxels, seed):
    phantom = generate(voxels, seed=seed)
    (case,) = phantom.instance().inputs
    assert case.observed_values.min() > 2 * phantom.protocol.offset
    assert 1.01 < gap(phantom, case.objective_names) < 1.1
    assert gap(phantom, ["Rectum.Max"]) > 1.12


@pytest.mark.parametrize("planted", [None, {"CTV.HD": 1, "Rectum.Max": 2, "LFem.L1@0": 0.5}])
def test_a_planted_plan_is_optimal_for_its_weights(planted):
    phantom = generate(120, seed=2, plan="planted", planted=planted)
    assert gap(phantom, phantom.planted) == pytest.approx(1, abs=1e-5)
    assert planted in (None, phantom.planted)


def test_a_realistic_plan_can_follow_given_weights():
    phantom = generate(120, planted={"PTV.DE": 1, "Bladder.L1@20": 3})
    assert 1.005 < gap(phantom, phantom.planted) < 1.5


def test_the_seed_alone_decides_the_phantom():
    first, again, other = (generate(40, seed=seed).instance().fingerprint for seed in (1, 1, 2))
    assert first == again != other


def test_a_saved_phantom_needs_no_protocol(tmp_path):
    phantom = generate(40)
    write_patient(phantom.patient, tmp_path / "a.npz")
    assert load(tmp_path / "a.npz").fingerprint == phantom.instance().fingerprint
    assert phantom.patient.beamlets == 16


def test_a_beam_fades_with_depth_and_has_a_penumbra():
    anatomy = Anatomy.draw(np.random.default_rng(0))
    edge = anatomy.ptv.radii[0] + 5
    points = np.array([[0, 0, 0], [0, -50, 0], [0, 50, 0], [edge, 0, 0], [edge + 30, 0, 0]])
    from_the_front = dose_matrix(anatomy, points, beamlets=5, dimensions=2).toarray()[:, 0]
    # Clinical photon beams lose 4-6% a centimetre, and give half their dose at the field's edge.
    expected = [1, 1.29, 0.78, 0.5, 0]
    assert from_the_front / from_the_front[0] == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"voxels": 10**9}, "voxels is 1000000000. Give a whole number from 30 to 500,000"),
        ({"seed": -1}, "seed is -1"),
        ({"dimensions": 1}, "dimensions is 1"),
        ({"beamlets": 2.5}, "beamlets is 2.5"),
        ({"plan": "best"}, "Choose 'realistic' or 'planted'"),
        ({"planted": {"PTV_DE": 1}}, "Did you mean 'PTV.DE'"),
        ({"planted": {"PTV.DE": -1}}, "Give 0 or more"),
        ({"planted": {}}, "no weight is positive"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        generate(**{"voxels": 40} | options)
