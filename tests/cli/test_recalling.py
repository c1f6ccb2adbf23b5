"""Results and certificates keep how their inputs were read."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mip_objsel
from mip_objsel import InputWarning, Protocol, StructureRules
from mip_objsel.cli import main

PROTOCOL = Protocol(
    [
        StructureRules("PTV", de=77, max_dose=70),  # the plan breaks this
        StructureRules("Rectum", l1=[0], max=True),
    ]
)
SELECT = "select case.npz --protocol own.toml --relax-limits --size 2 --output r.json"


@pytest.fixture(scope="module")
def patient():
    return mip_objsel.generate(40).patient


@pytest.fixture
def run(capsys, tmp_path, monkeypatch, patient):
    monkeypatch.chdir(tmp_path)
    mip_objsel.save(patient, "case.npz")
    mip_objsel.save(PROTOCOL, "own.toml")
    mip_objsel.save(replace(PROTOCOL, offset=0.02), "other.toml")
    np.save("plan.npy", 1.01 * patient.plan)
    np.save("dose.npy", patient.observed_dose.round())

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.out, " ".join(printed.err.split())

    return run


@pytest.mark.parametrize("observation", ["--plan plan.npy", "--dose dose.npy --nearest-plan"])
def test_verify_and_plan_need_not_be_told_again(run, observation):
    run(f"{SELECT} {observation} --certificate c.npz")
    Path("own.toml").unlink()
    out, err = run("verify case.npz --certificate c.npz")
    assert "Verified" in out
    assert all(part in err for part in ["its protocol", "--relax-limits", *observation.split()])
    new = json.loads(run("plan case.npz --result r.json --json")[0])
    assert new["observed"]["gap"] == pytest.approx(mip_objsel.read_result("r.json").gap, rel=1e-5)


def test_another_protocol_or_plan_is_noticed(run):
    run(f"{SELECT} --plan plan.npy --certificate c.npz")
    change = "offset is not set there and 0.02 here"
    assert change in run("verify case.npz --certificate c.npz --protocol other.toml", 1)[1]
    assert change in run("plan case.npz --result r.json --protocol other.toml")[1]
    Path("plan.npy").unlink()
    assert "--plan is [plan.npy] there" in run("verify case.npz --certificate c.npz", 1)[1]


def test_one_patients_plan_is_not_taken_for_anothers(run, patient):
    run(f"{SELECT} --plan plan.npy")
    mip_objsel.save(replace(patient, plan=None, protocol=None), "new.npz")
    out, err = run("plan new.npz --result r.json --json")
    assert "plan.npy" not in err
    assert list(json.loads(out)["statistics"]) == ["PTV", "Rectum"]


def test_a_damaged_record_is_refused(run):
    run(SELECT)
    result = json.loads(Path("r.json").read_text())
    result["reading"]["protocol"]["offset"] = "much"
    Path("r.json").write_text(json.dumps(result))
    assert "r.json: its protocol is damaged" in run("plan case.npz --result r.json", 2)[1]


def test_in_python_too(patient):
    with pytest.warns(InputWarning, match="widened"):
        given = mip_objsel.patient_input(patient, PROTOCOL, relax_limits=True)
    result = mip_objsel.select(given, 2)
    assert list(mip_objsel.plan(patient, result).doses) == ["PTV", "Rectum"]
    with pytest.warns(InputWarning, match="another protocol: PTV.max_dose is 70 there"):
        mip_objsel.plan(patient, result, protocol=patient.protocol)
    other = mip_objsel.patient_input(patient)
    assert "PTV.max_dose is 70 there" in mip_objsel.verify(other, result.certificate).message


def test_a_models_table_of_plans_is_recalled_kept_and_held_out(run, monkeypatch):
    Path("a.lp").write_text(
        "Minimize multi-objectives\n a: x + 1\n b: y + 1\nSubject To\n x + 2 y >= 4\nEnd\n"
    )
    Path("past.csv").write_text(table := "y;x\n2;3\n1;3\n")
    Path("later.csv").write_text("x;y\n0;2\n")
    run(
        "select a.lp --plan past.csv --size 1 --weights common --require b --hold-out later.csv "
        "--output r.json --certificate c.npz"
    )
    assert [each.gap for each in mip_objsel.read_result("r.json").held_out] == pytest.approx([3])
    assert "reads or writes it" in run("plan a.lp --result r.json --output past.csv", 2)[1]
    assert Path("past.csv").read_text() == table
    run("plan a.lp --result r.json --output new.npy")  # common weights need no --input
    assert np.load("new.npy")[1] == pytest.approx(0, abs=1e-6)
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    run("verify ../a.lp --certificate ../c.npz")
