import json
from pathlib import Path

import numpy as np
import pytest

from mip_objsel import Patient, Protocol, StructureRules, save
from mip_objsel.cli import main

DOSE = [[1, 1], [1, 0.8], [0.9, 0.1], [0.2, 0.3]]
STRUCTURES = {"PTV": [0, 1], "Rectum": [2, 3]}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    save(Patient("a", DOSE, STRUCTURES, [30, 30]), "a.npz")
    save(Patient("b", DOSE, {"ptv": [0, 1], "Rect": [2, 3]}, [10, 65]), "b.npz")
    save(Patient("new", DOSE, STRUCTURES), "new.npz")
    tight = [StructureRules("PTV", de=60, max_dose=58), StructureRules("Rectum", l1=[70])]
    save(Protocol(tight), "tight.toml")
    save(Protocol(tight, offset=0), "zero.toml")

    def command(line):
        with pytest.raises(SystemExit) as stop:
            main(line.split())
        return stop.value.code, *capsys.readouterr()

    return command


def test_a_broken_limit_and_a_floor_are_shown_with_everything_else(run):
    status, out, err = run("inspect a.npz --protocol tight.toml --json")
    (read,) = json.loads(out)["inputs"]
    assert status == 0
    assert [each["mean"] for each in read["structures"]] == [57, 22.5]
    assert read["limits"] == [{"name": "PTV.max_dose", "rows": 2, "least_slack": -2}]
    assert "breaks PTV.max_dose (58 Gy) by 2 Gy" in read["problems"][0]
    assert "Rectum.L1@70 at or near the least possible value" in err


def test_an_objective_that_is_not_positive_is_shown(run):
    status, out, err = run("inspect a.npz --protocol zero.toml")
    assert (status, "Rectum.L1@70" in out) == (0, True)
    assert "'Rectum.L1@70' is 0" in err


@pytest.mark.parametrize("option", ["", "--protocol tight.toml"])
def test_a_missing_plan_is_said_plainly(run, option):
    status, out, _ = run(f"inspect new.npz {option}")
    assert (status, "There is no observed plan." in out) == (0, True)
    assert ("PTV.DE" in out, "observed value" in out) == (bool(option), False)


def test_the_structures_are_shown_beside_a_protocol_that_does_not_fit(run):
    Path("typo.toml").write_text("[structures.Rectun]\nmax = true")
    status, out, err = run("inspect a.npz --protocol typo.toml")
    assert (status, "Rectum" in out, "Did you mean 'Rectum'" in err) == (2, True, True)


def test_a_dose_alone_is_shown(run):
    np.savetxt("dose.txt", [60, 54.5, 30, 15])
    status, out, _ = run("inspect new.npz --dose dose.txt")
    assert (status, "57.250" in out, "Only the outcome" in out) == (0, True, True)


def test_a_draft_is_shown_and_its_file_verifies_the_same_certificate(run):
    status, out, err = run("select a.npz b.npz --size 1 --certificate c.npz --json")
    assert (status, json.loads(out)["proven"], "[structures.Rectum]" in err) == (0, True, True)
    assert run("inspect a.npz b.npz --write-protocol p.toml")[0] == 0
    assert "# An organ" in Path("p.toml").read_text()
    assert run("verify a.npz b.npz --certificate c.npz")[0] == 0
    assert run("verify a.npz b.npz --certificate c.npz --protocol p.toml")[0] == 0


def test_a_held_out_patient_gets_the_pool_that_was_drafted_without_it(run):
    status, out, err = run("select a.npz --hold-out b.npz --size 1 --json")
    assert (status, err.count("was drafted")) == (0, 1)
    assert len(json.loads(out)["held_out"]) == 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("new.npz --write-protocol p.toml", "no observed plan"),
        ("a.npz --write-protocol a.npz", "reads or writes it already"),
        ("a.npz --offset 1", "--offset is for .vlp files"),
    ],
)
def test_bad_input_is_named(run, line, message):
    status, _, err = run(f"inspect {line}")
    assert (status, message in err) == (2, True)


@pytest.mark.parametrize("name", ["photons_testData.mat", "photons_testData_2025.mat"])
def test_a_real_workspace_shows_its_documented_doses(run, data, name):
    Path(name).symlink_to(data / "matrad" / name)
    _, out, _ = run(f"inspect {name}")
    assert all(figure in out for figure in ("21.553", "1,152", "3.789", "multiplied by 30"))
