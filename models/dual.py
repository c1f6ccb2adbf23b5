"""The MILP with K binaries and no big-M.

With r_k(x) = f_k(x) / f_k(x̂) = c_k + C_k·x, and the rows G·x + g ≤ 0 and A·x + a = 0, the
follower's value v(β) = min β·r(x) is that of its dual LP. The leader maximises v(β) too, so the
two maxima merge:

    maximise    ε                               goal
    subject to  ε = β·c + σ·g + π·a             dual_objective
                Cᵀβ + Gᵀσ + Aᵀπ = 0,  σ ≥ 0     input[p].stationarity
                Σβ = 1,  0 ≤ β ≤ ξ              normalisation, only_selected
                Σξ ≤ θ,  ξ binary               cardinality

The gap is 1/ε. Run it with:

    python models/dual.py
    pyomo solve models/dual.py --solver=highs
"""

from pathlib import Path

import mip_objsel

instance = mip_objsel.load(Path(__file__).parents[1] / "instances" / "big_m_trap.json")
model = mip_objsel.build_model(instance, size=2, method="dual")


def pyomo_postprocess(options, instance, results):
    """`pyomo solve` calls this with the solved model. Its answer is not rechecked."""
    print("selected:", [name for name, chosen in instance.select.items() if chosen.value > 0.5])
    print("gap:", 1 / instance.goal())


if __name__ == "__main__":
    result = mip_objsel.solve_model(model)
    print(result)
