"""Models in a user's hands: changed, exported, and with strengthenings switched off."""

from dataclasses import replace
from itertools import combinations, pairwise

import highspy
import pyomo.environ as pyo
import pytest

from mip_objsel import InputError, build_model, export_model, fit, select, solve_model
from tests.cases import LINEAR_KINDS, blackboard, random_instance

pytestmark = pytest.mark.filterwarnings("ignore::mip_objsel.InputWarning")
MODELS = ["dual", "kkt", "extensive"]


@pytest.mark.parametrize("method", MODELS)
def test_a_users_constraint_on_the_set(method):
    instance = random_instance(0, LINEAR_KINDS, count=5, variables=3)
    first, second = select(instance, 2).selected
    model = build_model(instance, 2, method)
    model.not_both = pyo.Constraint(expr=model.select[first] + model.select[second] <= 1)
    others = [pair for pair in combinations(instance.objective_names, 2) if pair != (first, second)]
    result = solve_model(model)
    assert result.proven
    assert result.gap == pytest.approx(min(fit(instance, pair).gap for pair in others), rel=1e-4)


@pytest.mark.parametrize("method", MODELS)
@pytest.mark.parametrize("how", ["row", "bound", "fix"])
def test_a_users_constraint_on_the_shares(method, how):
    model = build_model(blackboard(), 2, method)
    share = model.share[0, "first"]
    if how == "row":
        model.mostly_first = pyo.Constraint(expr=share >= 0.8)
    else:
        share.setlb(0.8) if how == "bound" else share.fix(0.8)
    result = solve_model(model)
    assert result.proven
    assert result.gap == pytest.approx(1 / (0.8 * 1 / 4 + 0.2 * 5 / 3), rel=1e-4)  # at x = (0, 4)
    assert result.inputs[0].shares["first"] == pytest.approx(0.8, abs=1e-4)


@pytest.mark.parametrize("method", MODELS)
def test_constraints_that_leave_nothing_and_a_changed_objective_are_refused(method):
    model = build_model(blackboard(), 1, method)
    model.both = pyo.Constraint(expr=sum(model.select.values()) == 2)
    with pytest.raises(InputError, match="No set and weights meet"):
        solve_model(model)
    model.goal.expr = model.share[0, "first"]
    with pytest.raises(InputError, match="objective was changed"):
        solve_model(model)


@pytest.mark.parametrize("suffix", [".mps", ".lp"])
@pytest.mark.parametrize(("method", "inputs"), [("dual", 1), ("kkt", 1), ("dual", 2)])
def test_highspy_alone_finds_the_same_optimum_in_an_exported_file(method, inputs, suffix, tmp_path):
    names = ["a b", "a_b", "x\nENDATA", "<é>: 1e5 <="]
    instance = [
        replace(
            each,
            objectives=[replace(f, name=n) for f, n in zip(each.objectives, names, strict=True)],
        )
        for each in random_instance(0, LINEAR_KINDS, inputs, count=4, variables=3).inputs
    ]
    (path,) = export_model(build_model(instance, 2, method), tmp_path / f"model{suffix}")
    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))
    highs.run()
    optimum = highs.getObjectiveValue()
    assert (1 / optimum if inputs == 1 else optimum) == pytest.approx(
        select(instance, 2).gap, rel=1e-4
    )
    assert "select_a_b" in highs.getLp().col_names_
    assert "stationarity" in path.read_text()


def test_scip_alone_finds_the_same_optimum_in_an_exported_nl_file(tmp_path):
    scip = pytest.importorskip("pyscipopt").Model()
    (given,) = blackboard().inputs
    given = replace(
        given, objectives=[replace(given.objectives[0], name="new\nline é"), given.objectives[1]]
    )
    files = export_model(build_model(given, 2, "extensive"), tmp_path / "model.nl")
    assert sorted(file.suffix for file in files) == [".col", ".nl", ".row"]
    scip.hideOutput()
    scip.readProblem(str(tmp_path / "model.nl"))
    scip.optimize()
    assert scip.getObjVal() == pytest.approx(6 / 7, rel=1e-4)


def test_each_strengthening_can_be_switched_off_and_the_bounds_stay_valid():
    def rounds(*without):
        result = select(blackboard(), 2, method="extensive", without=without)
        assert all(step.lower_bound <= 7 / 6 + 1e-6 for step in result.history)
        assert all(a.lower_bound <= b.lower_bound for a, b in pairwise(result.history))
        return result

    everything, no_cuts = rounds(), rounds("cuts")
    assert everything.proven
    assert no_cuts.proven
    assert len(everything.history) < len(no_cuts.history)
    tightening_only, nothing = (
        rounds("cuts", "partitions"),
        rounds("cuts", "partitions", "fbbt", "obbt"),
    )
    assert nothing.lower_bound < tightening_only.lower_bound < 7 / 6 - 1e-3
    assert tightening_only.history[-1].box_width < nothing.history[-1].box_width == 1
