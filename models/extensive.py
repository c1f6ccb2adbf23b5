"""Formulation (2): the KKT conditions of a convex follower, which multiply variables.

With r_k(x) = f_k(x) / f_k(x̂), convex rows g(x) ≤ 0 and A·x + a = 0:

    maximise    ε = Σ β_k·r_k(x)                        (2a)        goal, weighted_sum
    subject to  Σξ ≤ θ,  ξ binary                       (2b)        cardinality
                0 ≤ β ≤ ξ,  Σβ = 1                      (2c), (2d)  only_selected, normalisation
                A·x + a = 0                             (2e)        input[p].equality
                g(x) + slack = 0,  slack ≥ 0            (2f)        input[p].inequality
                Σ β_k·∇r_k(x) + ∇g(x)ᵀσ + Aᵀπ = 0       (2g)        input[p].stationarity
                σ ∘ slack = 0,  σ ≥ 0                   (2h), (2i)  input[p].complementarity

`solve_model` closes it with MILP relaxations on HiGHS; `solver="scip"` hands it over as it is.

The gap is 1/ε. Run it with:

    python models/extensive.py
"""

from pathlib import Path

import pyomo.environ as pyo

import mip_objsel

instance = mip_objsel.load(Path(__file__).parents[1] / "instances" / "dispatch.json")
model = mip_objsel.build_model(instance, size=2, method="extensive")

# A constraint of your own: the dispatcher is known to give cost at least half of the share.
model.cost_comes_first = pyo.Constraint(expr=model.share[0, "cost"] >= 0.5)

if __name__ == "__main__":
    result = mip_objsel.solve_model(model)
    for step in result.history:
        print(f"bound {step.lower_bound:.6f}  incumbent {step.incumbent:.6f}")
    print(result)
