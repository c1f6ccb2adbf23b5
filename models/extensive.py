"""Formulation (2): the KKT conditions of a convex follower, which multiply variables.

Each ratio r_k, inequality g_i ≤ 0 and equality h_e = 0 is a function c[f] + a[f]·x + Σ x_j², over
the (f, j) in Squared. It needs a global solver: `pip install pyscipopt` brings SCIP.

    python models/extensive.py instances/dispatch.json --size 2
"""

import argparse
from pathlib import Path

import pyomo.environ as pyo

import mip_objsel

EXAMPLE = Path(__file__).parents[1] / "instances" / "dispatch.json"


def build(problem, size):
    m, bounds = pyo.ConcreteModel("extensive"), mip_objsel.proven_bounds(problem)
    m.J = pyo.Set(initialize=problem.variables)
    m.K = pyo.Set(initialize=problem.objectives)
    m.I = pyo.Set(initialize=problem.inequalities)
    m.E = pyo.Set(initialize=problem.equalities)
    m.F = pyo.Set(initialize=[*m.K, *m.I, *m.E], doc="all functions")
    m.c = pyo.Param(m.F, initialize=problem.constant)
    m.a = pyo.Param(m.F, m.J, initialize=problem.linear, default=0)
    m.Squared = pyo.Set(initialize=problem.squared, dimen=2)
    m.Pairs = pyo.Set(initialize=list(bounds.multiplier), doc="the rows that can have slack")
    m.M_slack = pyo.Param(m.I, initialize=bounds.slack)
    m.M_multiplier = pyo.Param(m.Pairs, initialize=bounds.multiplier)

    m.select = pyo.Var(m.K, within=pyo.Binary)  # ξ
    m.share = pyo.Var(m.K, bounds=(0, 1))  # β
    m.multiplier = pyo.Var(
        m.I, bounds=lambda m, i: (0, m.M_multiplier[i] if i in m.Pairs else None)
    )  # σ
    m.price = pyo.Var(m.E)  # π
    m.x = pyo.Var(m.J, bounds=lambda m, j: (bounds.lower[j], bounds.upper[j]))
    m.slack = pyo.Var(m.I, bounds=lambda m, i: (0, m.M_slack[i]))
    m.slope = pyo.Var(m.Squared)
    m.curvature = pyo.Var(m.Squared, bounds=(0, None))
    m.epsilon = pyo.Var()
    weight = {**m.share, **m.multiplier, **m.price}  # of each function in the Lagrangian

    @m.Expression(m.F)
    def f(m, f):
        squares = sum(m.x[j] ** 2 for j in m.J if (f, j) in m.Squared)
        return m.c[f] + sum(m.a[f, j] * m.x[j] for j in m.J) + squares

    m.goal = pyo.Objective(expr=m.epsilon, sense=pyo.maximize)  # (2a)
    m.cardinality = pyo.Constraint(expr=sum(m.select[k] for k in m.K) <= size)  # (2b)
    m.only_selected = pyo.Constraint(m.K, rule=lambda m, k: m.share[k] <= m.select[k])  # (2c)
    m.normalisation = pyo.Constraint(expr=sum(m.share[k] for k in m.K) == 1)  # (2d)
    m.equality = pyo.Constraint(m.E, rule=lambda m, e: m.f[e] == 0)  # (2e)
    m.inequality = pyo.Constraint(m.I, rule=lambda m, i: m.f[i] + m.slack[i] == 0)  # (2f)
    m.product = pyo.Constraint(m.Squared, rule=lambda m, f, j: m.slope[f, j] == weight[f] * m.x[j])

    @m.Constraint(m.J)  # (2g)
    def stationarity(m, j):
        from_squares = sum(2 * m.slope[f, j] for f in m.F if (f, j) in m.Squared)
        return sum(m.a[f, j] * weight[f] for f in m.F) + from_squares == 0

    @m.Constraint(m.Pairs)  # (2h)
    def complementarity(m, i):
        return m.multiplier[i] * m.slack[i] == 0

    # Not in the paper, which has ε = β·r(x). At a KKT point that is the dual objective, in which
    # each square costs slope² / weight. That is concave, so it gives the solver its bound.
    @m.Constraint(m.Squared)
    def cone(m, f, j):
        return m.slope[f, j] ** 2 <= weight[f] * m.curvature[f, j]

    dual_objective = sum(m.c[f] * weight[f] for f in m.F) - sum(m.curvature.values())
    m.strong_duality = pyo.Constraint(expr=m.epsilon == dual_objective)
    return m


def solve(instance, size, solver="scip_direct"):
    """The set and its gap, on the solver's word. Several inputs share their weights."""
    m = build(mip_objsel.forward_problem(instance), size)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return [k for k in m.K if m.select[k].value > 0.5], 1 / pyo.value(m.goal)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("instance", nargs="?", default=EXAMPLE)
    parser.add_argument("--size", type=int, default=2)
    parser.add_argument("--solver", default="scip_direct")
    given = parser.parse_args()
    try:
        selected, gap = solve(mip_objsel.load(given.instance), given.size, given.solver)
    except ValueError as error:
        parser.error(str(error))
    print(f"selected: {', '.join(selected)}\ngap: {gap:.6f}")
