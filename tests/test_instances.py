"""The cases in instances/ and the scripts in models/."""

import re
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import pytest

from benchmarks import peer
from mip_objsel import load, select

ROOT = Path(__file__).parents[1]
TABLE = (ROOT / "instances/README.md").read_text("utf-8")
ROWS = re.findall(r"^\| `(.+)` \| (\d) \| (\w+) \| ([\d.]+) \| ([\d.]+) \|$", TABLE, re.MULTILINE)


def test_every_instance_is_in_the_table():
    listed = {path for files, *_ in ROWS for path in (ROOT / "instances").glob(files)}
    assert listed == {p for p in (ROOT / "instances").rglob("*") if p.suffix in (".json", ".npz")}


@pytest.mark.parametrize(("files", "size", "weights", "best", "greedy"), ROWS)
def test_the_table_is_true(files, size, weights, best, greedy):
    instance, size = load(sorted((ROOT / "instances").glob(files))), int(size)
    result, names = select(instance, size, weights=weights), instance.objective_names
    assert result.proven
    assert result.gap == pytest.approx(float(best), rel=1e-5)
    assert select(instance, size, weights=weights, method="greedy").gap == pytest.approx(
        float(greedy), rel=1e-5
    )
    sets = (
        combinations(range(len(names)), size)
        if len(names) < 10
        else [map(names.index, result.selected)]
    )
    assert min(peer.gap(instance, list(s), weights) for s in sets) == pytest.approx(
        float(best), rel=1e-4
    )


@pytest.mark.parametrize(("name", "gap"), [("dual", 1.12), ("kkt", 1.12), ("extensive", 1.003421)])
def test_the_model_scripts_run_with_python(name, gap):
    done = subprocess.run(
        [sys.executable, ROOT / f"models/{name}.py"], capture_output=True, text=True
    )
    assert "Proven optimal" in done.stdout, done.stderr
    assert float(re.search(r"gap ([\d.]+)", done.stdout)[1]) == pytest.approx(gap, rel=1e-4)


@pytest.mark.parametrize("name", ["dual", "kkt"])
def test_the_milp_scripts_run_with_pyomo_solve(name, tmp_path):
    command = [Path(sys.executable).with_name("pyomo"), "solve", ROOT / f"models/{name}.py"]
    done = subprocess.run(
        [*command, "--solver=highs"], cwd=tmp_path, capture_output=True, text=True
    )
    gap = re.search(r"gap: ([\d.]+)", done.stdout)
    assert gap, done.stdout + done.stderr
    assert float(gap[1]) == pytest.approx(1.12, rel=1e-4)
