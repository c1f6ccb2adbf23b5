"""The MILP with K binaries and no big-M.

Each ratio r_k, inequality g_i ≤ 0 and equality h_e = 0 is a function c[f] + a[f]·x. The follower's
value, min β·r(x), is that of its dual LP. The leader maximises it too, so the two maxima merge.

    python models/dual.py instances/big_m_trap.json --size 2
"""

import argparse
from pathlib import Path

import pyomo.environ as pyo

import mip_objsel

EXAMPLE = Path(__file__).parents[1] / "instances" / "big_m_trap.json"


def build(problem, size):
    if problem.squared:
        raise ValueError("This model is linear, and the instance has squares. Use extensive.py.")
    m = pyo.ConcreteModel("dual")
    m.J = pyo.Set(initialize=problem.variables)
    m.K = pyo.Set(initialize=problem.objectives)
    m.I = pyo.Set(initialize=problem.inequalities)
    m.E = pyo.Set(initialize=problem.equalities)
    m.F = pyo.Set(initialize=[*m.K, *m.I, *m.E], doc="all functions")
    m.c = pyo.Param(m.F, initialize=problem.constant)
    m.a = pyo.Param(m.F, m.J, initialize=problem.linear, default=0)

    m.select = pyo.Var(m.K, within=pyo.Binary)  # ξ
    m.share = pyo.Var(m.K, bounds=(0, 1))  # β
    m.multiplier = pyo.Var(m.I, bounds=(0, None))  # σ
    m.price = pyo.Var(m.E)  # π
    weight = {**m.share, **m.multiplier, **m.price}  # of each function in the Lagrangian

    m.cardinality = pyo.Constraint(expr=sum(m.select[k] for k in m.K) <= size)  # (4b)
    m.only_selected = pyo.Constraint(m.K, rule=lambda m, k: m.share[k] <= m.select[k])  # (4c)
    m.normalisation = pyo.Constraint(expr=sum(m.share[k] for k in m.K) == 1)  # (4d)

    @m.Constraint(m.J)  # (4g)
    def stationarity(m, j):
        terms = [m.a[f, j] * weight[f] for f in m.F if m.a[f, j]]
        return sum(terms) == 0 if terms else pyo.Constraint.Skip

    m.goal = pyo.Objective(expr=sum(m.c[f] * weight[f] for f in m.F), sense=pyo.maximize)  # ε
    return m


def pyomo_create_model(options, model_options):  # for `pyomo solve`
    return build(mip_objsel.forward_problem(mip_objsel.load(EXAMPLE)), 2)


def pyomo_postprocess(options, instance, results):
    print("gap:", 1 / instance.goal())


def solve(instance, size, solver="highs"):
    """The set and its gap, on the solver's word. Several inputs share their weights."""
    m = build(mip_objsel.forward_problem(instance), size)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return [k for k in m.K if m.select[k].value > 0.5], 1 / pyo.value(m.goal)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instance", nargs="?", default=EXAMPLE)
    parser.add_argument("--size", type=int, default=2)
    parser.add_argument("--solver", default="highs")
    given = parser.parse_args()
    try:
        selected, gap = solve(mip_objsel.load(given.instance), given.size, given.solver)
    except ValueError as error:
        parser.error(str(error))
    print(f"selected: {', '.join(selected)}\ngap: {gap:.6f}")
