import csv
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mip_objsel import fit, read_result, save
from mip_objsel.cli import main
from tests.cases import blackboard, random_instance
from tests.report.samples import HOSTILE, instance_of, small_patient


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Runs a command beside patient.npz and its result.json, and gives what it printed."""
    monkeypatch.chdir(tmp_path)
    patient = small_patient(names=HOSTILE)
    save(patient, "patient.npz")
    save(fit(instance_of(patient), ["*.DE", "*.Max"]), "result.json")

    def run(command, status=0):
        with pytest.raises(SystemExit) as stop:
            main(command.split())
        printed = capsys.readouterr()
        assert stop.value.code == status, printed.err
        return printed.err if status else printed.out

    return run


def test_the_same_patient_gets_the_reported_gap(run):
    printed = json.loads(run("plan patient.npz --result result.json --json"))
    assert printed["observed"]["gap"] == pytest.approx(read_result("result.json").gap, rel=1e-5)
    assert list(printed["statistics"]) == list(HOSTILE)


@pytest.mark.parametrize("name", ["plan.txt", "plan.csv", "plan.npy"])
def test_the_written_plan_reads_back_as_optimal(run, name):
    run(f"plan patient.npz --result result.json --output {name}")
    printed = json.loads(run(f"plan patient.npz --result result.json --plan {name} --json"))
    assert printed["observed"]["gap"] == pytest.approx(1, rel=1e-5)


def test_a_new_patient_needs_no_plan(run):
    patient = replace(small_patient(1, HOSTILE), plan=None)
    save(patient, "new.npz")
    printed = run("plan new.npz --result result.json --output x.npy --csv dose.csv")
    assert "no observed plan" in printed
    target = next(csv.DictReader(Path("dose.csv").read_text().splitlines()))
    assert float(target["max"]) == patient.dose_in("<script>", np.load("x.npy")).max()
    assert target["observed_max"] == ""
    assert "observed" not in json.loads(run("plan new.npz --result result.json --json"))


def test_hostile_names_stay_text_in_the_terminal_and_in_csv(run):
    printed = run("plan patient.npz --result result.json --csv dose.csv")
    assert all(f"\n{name} " in printed for name in HOSTILE)
    names = [row["structure"] for row in csv.DictReader(Path("dose.csv").read_text().splitlines())]
    assert names == ["<script>", "[red]x", "$a_$", "'=1+1"]


def test_an_instance_whose_old_plan_breaks_a_limit_is_planned(run):
    save(blackboard(observed=(1, 1)), "broken.json")
    save(fit(blackboard(), ["first", "second"]), "both.json")
    printed = run("plan broken.json --result both.json")
    assert "gap of 0.666667" in printed
    assert "breaks" in printed


def test_a_multi_objective_lp_needs_no_observed_point(run):
    rows = ["p vlp min 1 2 2 2 2", "a 1 1 1", "a 1 2 1", "o 1 1 1", "o 2 2 1", "i 1 l 4"]
    Path("lp.vlp").write_text("\n".join([*rows, "j 1 d 1 4", "j 2 d 0 4", "e", ""]))
    Path("seen.txt").write_text("3\n2\n")
    run("fit lp.vlp --plan seen.txt --objective f1 --output lp.json")
    Path("seen.txt").unlink()
    printed = json.loads(run("plan lp.vlp --result lp.json --json"))
    assert printed["values"] == pytest.approx({"f1": 1})
    assert (printed["notes"], "observed" in printed) == ([], False)


def test_one_of_several_inputs_is_chosen_by_name(run):
    instance = random_instance(0, inputs=2)
    save(instance, "two.json")
    run("compare two.json --size 2 --method greedy --output two_result.json")
    assert "Name one with --input" in run("plan two.json --result two_result.json", 2)
    second = read_result("two_result.json").truth.inputs[1]
    printed = json.loads(
        run(f"plan two.json --result two_result.json --input {second.name} --json")
    )
    assert printed["observed"]["gap"] == pytest.approx(second.gap, rel=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("patient.npz --result missing.json", "missing.json: there is no such file"),
        ("patient.npz --result board.json", "board.json: this is not a result"),
        ("board.json --result result.json", "board.json: input 'example' has no objective"),
        ("board.json --result result.json --csv dose.csv", "--csv is for a patient's dose"),
        ("board.json --result result.json --input other", "there is no input 'other'"),
        ("patient.npz patient.npz --result result.json --input case-0", "2 inputs are named"),
        ("patient.npz --result result.json --output x.dcm", "x.dcm: a plan is written as"),
        ("patient.npz --result result.json --csv result.json", "reads or writes it already"),
        ("patient.npz --result result.json --output no/x.txt", "folder does not exist"),
    ],
)
def test_bad_input_gets_one_message(run, arguments, message):
    save(blackboard(), "board.json")
    assert message in run(f"plan {arguments}", 2)


@pytest.mark.parametrize(
    "command",
    [
        "select --size 2 patient.npz --method greedy --report page.html",
        "compare --size 2 patient.npz --method greedy --method swap --path --report page.html",
        "fit --objective =1+1.Max patient.npz --report page.html",
    ],
)
def test_a_report_records_the_command_that_made_it(run, command):
    run(command)
    assert f"<code>mip-objsel {command}</code>" in Path("page.html").read_text(encoding="utf-8")


def test_an_unwritable_report_is_refused_before_the_input_is_read(run):
    assert "no/page.html: its folder" in run("select missing.npz --size 2 --report no/page.html", 2)
