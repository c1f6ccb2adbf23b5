import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from mip_objsel.formats.stored.instance_json import read_instance, write_instance
from mip_objsel.problem.constraint import Constraint
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.input import Input
from mip_objsel.problem.instance import Instance
from mip_objsel.problem.kinds import KINDS
from mip_objsel.problem.objective import Limit, Objective

EXAMPLE = """{"format": 1, "inputs": [{
  "name": "example", "observed": [3, 2], "lower": [0, null],
  "inequalities": {"matrix": [[-1, -1], [1, 0]], "rhs": [-4, 9]},
  "objectives": [
    {"name": "first", "kind": "linear", "coefficients": [1, 0], "offset": 1},
    {"name": "organ.L1", "kind": "excess", "matrix": [[1, 2], [0, 1]], "threshold": 3},
    {"name": "organ.Max", "kind": "max", "matrix":
      {"shape": [2, 2], "rows": [1, 0, 0], "columns": [1, 1, 0], "values": [1, 2, 1]}}]}]}"""


@pytest.fixture
def example(tmp_path):
    (tmp_path / "example.json").write_text(EXAMPLE)
    return tmp_path / "example.json"


def test_the_example_has_the_values_worked_out_by_hand(example):
    (read,) = read_instance(example).inputs
    assert read.observed_values.tolist() == [3 + 1, (4 + 0) / 2, 7]
    assert (read.lower.tolist(), read.upper.tolist()) == ([0, -np.inf], [np.inf, np.inf])
    assert read.constraints[0].violations(read.observed).tolist() == [-1, -6]


def test_equal_matrices_become_one_object_whatever_their_form(example):
    _, excess, maximum = read_instance(example).inputs[0].objectives
    assert excess.matrix is maximum.matrix


def random_input(random, name):
    def numbers(*shape):
        return random.normal(size=shape) * 10.0 ** random.integers(-20, 20, shape)

    def objective(kind):
        if kind.name == "linear":
            return Objective("größe", "linear", coefficients=numbers(4), group='a "group"')
        level = {kind.level_field: numbers(3) if kind.hinged else 2.5} if kind.level_field else {}
        level |= {"fraction": 0.4} if kind.tail else {}
        return Objective(kind.name, kind.name, matrix=matrix, offset=random.normal(), **level)

    matrix = sparse.csr_array(numbers(3, 4) * (random.random((3, 4)) < 0.6))
    senses = random.choice(["<=", ">=", "=="], random.integers(5)).tolist()
    has_plan = random.random() < 0.5
    return Input(
        name,
        [objective(kind) for kind in KINDS.values()],
        numbers(4) if has_plan else None,
        outcome=None if has_plan else numbers(len(KINDS)),
        lower=[None, 0, -1.5, None],
        constraints=[
            Constraint(f"c{i}", matrix, each, numbers(3)) for i, each in enumerate(senses)
        ],
        limits=[Limit(objective(KINDS["variance"]), 7)],
        variable_names=list("abcd"),
    )


def names_in(each):
    groups = [(function.name, function.group) for function in each.functions]
    blocks = {rows.name: rows.sense for rows in each.constraints}
    return each.name, each.variable_names, groups, blocks


@given(seed=st.integers(0, 10**6))
def test_saving_keeps_the_mathematics_the_names_and_the_sharing(tmp_path_factory, seed):
    path, random = tmp_path_factory.getbasetemp() / "round.json", np.random.default_rng(seed)
    saved = Instance([random_input(random, name) for name in ("one", "two")])
    write_instance(saved, path)
    read = read_instance(path)
    assert read.fingerprint == saved.fingerprint
    for before, after in zip(saved.inputs, read.inputs, strict=True):
        assert names_in(after) == names_in(before)
        assert np.array_equal(after.observed_values, before.observed_values)
        assert all(rows.matrix is after.objectives[1].matrix for rows in after.constraints)


@pytest.mark.parametrize(
    ("matrix", "form"), [(np.eye(5), list), (np.eye(150), dict), (np.ones((150, 150)), list)]
)
def test_only_large_and_mostly_empty_matrices_are_written_sparse(tmp_path, matrix, form):
    saved = Instance([Input("a", [Objective("f", "max", matrix=matrix)], np.ones(len(matrix)))])
    write_instance(saved, tmp_path / "a.json")
    document = json.loads((tmp_path / "a.json").read_text())
    assert isinstance(document["inputs"][0]["objectives"][0]["matrix"], form)
    assert read_instance(tmp_path / "a.json").fingerprint == saved.fingerprint


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 2, "new": 0', "format 2.*Upgrade"),
        ('"format": 1,', "", "'format' is missing"),
        ('"format": 1', '"format": true', "'format' is true"),
        ('"threshold"', '"treshold"', "objective 'organ.L1': unknown key .* mean 'threshold'"),
        ('"excess"', '"exess"', "'example': objective 'organ.L1': unknown kind .* 'excess'"),
        ('"offset": 1', '"offset": 1, "offset": 2', "'offset' appears 2 times in 'first'"),
        ('"name": "first",', "", "objective 1: 'name' is missing"),
        ('"first"', r'"\ud800"', "half of a character"),
        ("[3, 2]", "[3, NaN]", "line 2, column 38: NaN is not a finite number"),
        ("[3, 2]", "[3, 1e999]", "observed: entry 2 is inf"),
        ("[3, 2]", '[3, "2"]', "'observed', entry 2 is '2'"),
        ("[3, 2]", "[3, 2, 1]", "is for 2 variables, but the plan has 3"),
        ("[3, 2]", "[3, 2,]", "line 2, column"),
        ("}}]}]}", "}}]", "cut short .it ends in line 8"),
        ("[3, 2]", "[" * 100_000, "nested too deeply"),
        ("[3, 2]", "9" * 5000, "thousands of digits"),
        ("[0, 1]]", "[0, true]]", "'matrix', row 2, entry 2 is true"),
        ("[0, 1]]", "[0]]", "row 2 has 1 entries, and row 1 has 2"),
        ("[-4, 9]", "[-4]", "inequalities: rhs has 1 entries. Give 2"),
        ("[-4, 9]", '[-4, 9], "blocks": [{"name": "a", "rows": 1}]', "cover 1 of 2 rows"),
        ("[-4, 9]", '[-4, 9], "blocks": [{"name": "a", "rows": 3}]', "2 rows are left"),
        ("[1, 0, 0]", "[2, 0, 0]", "'rows' holds 2.*Count from 0"),
        ("[1, 0, 0]", "[0, 0, 0]", "row 0, column 1 is given more than once"),
        ("[1, 0, 0]", "[1, 0]", "'rows' has 2 entries"),
        ("[2, 2]", "[2000000000000, 2]", "at most 10,000,000"),
    ],
    ids=lambda text: text[:24],
)
def test_a_mistake_is_named_with_its_file_and_place(example, old, new, message):
    example.write_text(EXAMPLE.replace(old, new))
    with pytest.raises(InputError, match=f"example.json: .*{message}"):
        read_instance(example)


def test_damage_raises_only_our_own_error(example, damaged_copies):
    refused = 0
    for path in damaged_copies(example, 400, b'0123456789-.e"[]{},: '):
        try:
            read_instance(path)
        except InputError:
            refused += 1
    assert refused > 300
