"""HiGHS can cycle on a degenerate program, where no clock or Ctrl-C of ours reaches it."""

import highspy
import numpy as np
import pytest
from scipy import sparse

from mip_objsel import select
from mip_objsel.convex import highs_backend
from tests.cases import random_instance

Status = highspy.HighsModelStatus


def packing(size=12):
    random, ones = np.random.default_rng(0), np.ones(size)
    matrix = sparse.csc_array(random.uniform(size=(size, size)))
    solver = highs_backend.linear_program(
        -ones, matrix, (-np.inf * ones, 9 * ones), (0 * ones, 9 * ones)
    )
    solver.setOptionValue("presolve", "off")
    return solver


def test_a_program_ends_when_its_pivots_are_spent(monkeypatch):
    monkeypatch.setattr(highs_backend, "_PIVOTS_PER_LINE", 0)
    (solver := packing()).run()
    assert solver.getModelStatus() == Status.kIterationLimit


def test_each_run_has_the_pivots_anew(monkeypatch):
    monkeypatch.setattr(highs_backend, "_PIVOTS_PER_LINE", 2)
    solver, pivots = packing(), 0
    for cost in np.random.default_rng(1).normal(size=(50, 12)):
        solver.changeColsCost(12, np.arange(12, dtype=np.int32), cost)
        solver.run()
        assert solver.getModelStatus() == Status.kOptimal
        pivots += solver.getInfo().simplex_iteration_count
    assert pivots > 2 * 24


def test_branch_and_bound_is_not_held_to_them(monkeypatch):
    monkeypatch.setattr(highs_backend, "_PIVOTS_PER_LINE", 0)
    solver = packing()
    solver.changeColsIntegrality(12, np.arange(12, dtype=np.int32), np.ones(12, np.uint8))
    solver.run()
    assert solver.getModelStatus() == Status.kOptimal
    assert solver.getInfo().simplex_iteration_count > 0


@pytest.mark.filterwarnings("ignore::mip_objsel.InputWarning")
def test_a_search_does_without_the_programs_that_are_given_up(monkeypatch):
    instance = random_instance(4, inputs=3, count=10, variables=5)
    usual = select(instance, 2, weights="common")
    monkeypatch.setattr(highs_backend, "_PIVOTS_PER_LINE", 0)
    result = select(instance, 2, weights="common")
    assert result.proven
    assert result.gap == pytest.approx(usual.gap, rel=1e-4)
