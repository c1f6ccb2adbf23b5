"""Formulation (4): the follower's KKT conditions, with a proven M for each row.

With r_k(x) = f_k(x) / f_k(x̂) = c_k + C_k·x, and the rows G·x + g ≤ 0 and A·x + a = 0:

    maximise    ε                                 (4a)        goal
    subject to  Σξ ≤ θ,  ξ binary                 (4b)        cardinality
                0 ≤ β ≤ ξ,  Σβ = 1                (4c), (4d)  only_selected, normalisation
                A·x + a = 0                       (4e)        input[p].equality
                G·x + g + slack = 0,  slack ≥ 0   (4f)        input[p].inequality
                Cᵀβ + Gᵀσ + Aᵀπ = 0,  σ ≥ 0       (4g)        input[p].stationarity
                slack ≤ M·s,  s binary            (4h)        input[p].slack_only_if_loose
                σ ≤ M'·(1 − s)                    (4i)        input[p].multiplier_only_if_tight
                ε = β·c + σ·g + π·a                           dual_objective

The last row is β·r(x), made linear by the others. M is the row's largest slack, reached at some
feasible x°, and M' = max over k of (r_k(x°) − min r_k) / M.

The gap is 1/ε. Run it with:

    python models/kkt.py
    pyomo solve models/kkt.py --solver=highs
"""

from pathlib import Path

import mip_objsel

instance = mip_objsel.load(Path(__file__).parents[1] / "instances" / "big_m_trap.json")
model = mip_objsel.build_model(instance, size=2, method="kkt")


def pyomo_postprocess(options, instance, results):
    """`pyomo solve` calls this with the solved model. Its answer is not rechecked."""
    print("selected:", [name for name, chosen in instance.select.items() if chosen.value > 0.5])
    print("gap:", 1 / instance.goal())


if __name__ == "__main__":
    result = mip_objsel.solve_model(model)
    for row in result.big_m:
        print(f"{row.row:12} M = {row.slack:<10.4g} M' = {row.multiplier:.4g}")
    print(result)
