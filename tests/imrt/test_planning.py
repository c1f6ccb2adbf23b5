import math
from dataclasses import replace

import numpy as np
import pytest

from mip_objsel import InputError, compare, fit, generate, patient_input, plan, select
from tests.cases import LINEAR_KINDS, blackboard, random_instance
from tests.report.samples import instance_of, small_patient


def test_the_blackboard_plan_lies_on_the_front_and_reproduces_the_gap():
    new = plan(blackboard(), select(blackboard(), 2))
    assert new.x.sum() == pytest.approx(4)
    assert new.gap == pytest.approx(7 / 6)
    assert new.observed_values == {"first": 4, "second": 3}
    assert not new.doses


@pytest.mark.parametrize("weights", ["separate", "common"])
@pytest.mark.parametrize("seed", range(4))
def test_each_input_gets_the_gap_that_the_result_reports_for_it(seed, weights):
    instance = random_instance(seed, inputs=3, limits=True)
    result = select(instance, 3, weights=weights, method="greedy")
    for given, reported in zip(instance.inputs, result.inputs, strict=True):
        new = plan(given, result)
        assert new.gap == pytest.approx(reported.gap, rel=1e-5)
        assert not given.breaches(new.x)


@pytest.mark.parametrize("linearize", [None, 3])
def test_a_phantom_gets_the_reported_gap(linearize):
    phantom = generate(60)
    result = fit(phantom.instance(), ["PTV.DE", "Rectum.Max", "Bladder.L2@20"], linearize=linearize)
    assert plan(phantom.patient, result).gap == pytest.approx(result.gap, rel=1e-5)


def test_a_patient_without_a_plan_gets_an_equally_good_one():
    phantom = generate(60, seed=1)
    result = fit(phantom.instance(), ["PTV.DE", "CTV.HD", "Rectum.L2@20"])
    known, new = plan(phantom.patient, result), plan(replace(phantom.patient, plan=None), result)
    scores = [sum(each.weights[k] * each.values[k] for k in each.values) for each in (known, new)]
    assert scores[1] == pytest.approx(scores[0], rel=1e-5)
    assert (new.gap, new.observed_values, new.observed_doses, new.notes) == (None, {}, {}, ())
    assert new.statistics["PTV"].mean == pytest.approx(phantom.patient.dose_in("PTV", new.x).mean())


def test_a_patient_known_by_dose_alone_gets_the_reported_gap():
    patient = small_patient()
    patient = replace(patient, plan=None, delivered_dose=patient.observed_dose)
    result = select(instance_of(patient), 2)
    new = plan(patient, result)
    assert new.gap == pytest.approx(result.gap, rel=1e-5)
    assert new.observed_statistics["PTV"].mean == pytest.approx(60)


def test_limits_are_never_made_relative_to_a_stand_in():
    patient = small_patient()
    relative = replace(patient.protocol, max_ratio_of_plan=1.1)
    with pytest.raises(InputError, match="max_ratio_of_plan is relative to an observed plan"):
        plan(replace(patient, plan=None), select(instance_of(patient), 1), protocol=relative)


def test_an_old_plan_that_breaks_a_limit_is_noted_and_the_new_one_keeps_it():
    patient = small_patient()
    result = fit(instance_of(patient), ["Rectum.Max"])
    cold = replace(patient, plan=patient.plan / 2)
    new = plan(cold, result)
    assert "breaks" in new.notes[0]
    assert new.statistics["PTV"].min >= 45 - 1e-4
    with pytest.warns(UserWarning, match="widened PTV.min_dose"):
        assert plan(cold, result, relax_limits=True).statistics["PTV"].min < 31


def test_separate_weights_are_the_named_inputs_or_the_own_or_the_mean():
    result = fit(instance_of(small_patient(0), small_patient(1)), ["PTV.DE", "*.Max"])
    first, second = (each.weights for each in result.inputs)
    assert first != pytest.approx(second)
    assert plan(small_patient(1), result).weights == second
    assert plan(small_patient(1), result, weights_of="case-0").weights == first
    new = plan(small_patient(2), result)
    assert new.weights == pytest.approx({k: (first[k] + second[k]) / 2 for k in first})
    assert "mean over the result's 2 inputs" in new.notes[0]
    with pytest.raises(InputError, match="no input 'case-7'"):
        plan(small_patient(2), result, weights_of="case-7")


def test_inputs_of_one_name_leave_no_rule_for_the_weights():
    twins = instance_of(small_patient(0), replace(small_patient(1), name="case-0"))
    with pytest.raises(InputError, match="2 inputs of the result are named 'case-0'"):
        plan(small_patient(0), fit(twins, ["PTV.DE"]))


def test_a_linearized_result_plans_a_new_patient_with_the_true_squares():
    result = fit(instance_of(small_patient(0)), ["PTV.DE", "Rectum.Max"], linearize=2)
    new = plan(small_patient(1), result)
    assert new.values["PTV.DE"] == pytest.approx(1 + np.mean((new.doses["PTV"] - 60) ** 2))
    assert "true ones" in new.notes[0]


def test_a_comparison_stands_for_its_truth():
    comparison = compare(blackboard(), 1)
    assert plan(blackboard(), comparison).weights == {"second": 1}


def test_an_infinite_gap_is_reproduced_and_flagged():
    (given,) = blackboard().inputs
    given = replace(given, objectives=[replace(f, offset=0) for f in given.objectives])
    new = plan(given, fit(given, ["first"]))
    assert new.gap == math.inf
    assert "infinite" in new.notes[0]


def test_the_weights_of_a_norm_distance_give_no_smaller_gap():
    instance = random_instance(0, LINEAR_KINDS, count=4, variables=2)
    result = select(instance, 2, method="kkt", distance="l1")
    new = plan(instance, result)
    assert new.gap >= result.gap * (1 - 1e-5)
    assert "l1 distance" in new.notes[0]


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({"third": 1.0}, "has no objective 'third'"),
        ({"first": -1.0}, "weight of 'first' is -1"),
        ({"first": math.inf}, "weight of 'first' is inf"),
        ({"first": 0.0}, "No weight"),
    ],
)
def test_weights_that_were_edited_badly_are_refused(weights, message):
    result = select(blackboard(), 2)
    edited = replace(result, inputs=(replace(result.inputs[0], weights=weights),))
    with pytest.raises(InputError, match=message):
        plan(blackboard(), edited)


def test_arguments_of_the_wrong_kind_are_refused():
    patient = small_patient()
    result = fit(instance_of(patient), ["PTV.DE"])
    with pytest.raises(InputError, match="one at a time"):
        plan(instance_of(patient, small_patient(1)), result)
    with pytest.raises(InputError, match="read_result"):
        plan(patient, "result.json")
    with pytest.raises(InputError, match="protocol is for a Patient"):
        plan(patient_input(patient), result, protocol=patient.protocol)
    with pytest.raises(InputError, match="needs a protocol"):
        plan(replace(patient, plan=None, protocol=None), replace(result, reading=None))
