"""The cases in instances/."""

import re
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
