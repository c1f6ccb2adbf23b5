"""A stand-in for a clinic's planning: good plans that are not quite optimal."""

from collections.abc import Mapping

import numpy as np

from mip_objsel.imrt.patient_input import PatientInput
from mip_objsel.imrt.statistics import dose_at_volume
from mip_objsel.problem.arrays import Array, Matrix
from mip_objsel.problem.input import Input

_TYPICAL_WEIGHTS = {
    "Bladder.L2@20": 0.05,
    "CTV.DE": 1.0,
    "LFem.L2@20": 0.01,
    "PTV.DE": 1.0,
    "RFem.L2@20": 0.01,
    "Rectum.L2@20": 0.08,
}
_BEAMLET_RANGE = (0.1, 3.0)  # where 1 is an open field
_EASINGS = (1, 0.5, 0.25, 0.1, 0.02)
_COVERAGE = 67.0  # Gy, to 99% of the PTV
_STEPS = 80
_DELIVERY_NOISE = 0.02
_OVERDOSE = 1.015


def plan_case(given: PatientInput, random: np.random.Generator) -> tuple[Array, dict[str, float]]:
    """A plan and its weights, from a planner who eases off the organs until the PTV is covered.

    Bladder and rectum reach into the PTV, so coverage also keeps their 60 Gy objectives off zero.
    """
    preferences = {name: 2 ** random.uniform(-0.7, 0.7) for name in _TYPICAL_WEIGHTS}
    optimised = np.ones(given.dimension)
    for easing in _EASINGS:
        weights = {
            name: round(typical * preferences[name] * (1 if name.endswith(".DE") else easing), 5)
            for name, typical in _TYPICAL_WEIGHTS.items()
        }
        optimised = _descend(given, weights, optimised)
        plan = as_delivered(given, optimised, random)
        if dose_at_volume(given.patient.dose_in("PTV", plan), 99) >= _COVERAGE:
            break
    return plan, weights


def _descend(given: Input, weights: Mapping[str, float], start: Array) -> Array:
    """A fixed number of accelerated gradient steps on squared objectives.

    Like a clinical optimiser it knows no hard dose limits, and it costs only matrix products.
    """
    terms = [(weights[f.name], f.terms[0]) for f in given.objectives if f.name in weights]

    def weighted_sum(residuals: list[Array]) -> Array:
        pairs = zip(terms, residuals, strict=True)
        return np.sum([2 * w / len(term) * (each @ term.matrix) for (w, term), each in pairs], 0)

    def gradient(x: Array) -> Array:
        deviations = [(term, term.deviations(term.matrix @ x)) for _, term in terms]
        return weighted_sum([np.maximum(d, 0) if term.kind.hinged else d for term, d in deviations])

    # The Hessian has no negative entries, so the diagonal of its row sums dominates it.
    curvature = weighted_sum([term.matrix.sum(axis=1) for _, term in terms])
    plan = ahead = start
    for step in range(_STEPS):
        previous, plan = plan, np.clip(ahead - gradient(ahead) / curvature, *_BEAMLET_RANGE)
        ahead = plan + step / (step + 3) * (plan - previous)
    return plan


def as_delivered(given: Input, plan: Array, random: np.random.Generator) -> Array:
    """The plan with errors in its beamlets, and then normalised a little hot to cover the targets.

    Cooling such a plan improves every objective at once, so no weights make it optimal.
    """
    plan = plan * np.exp(random.normal(0, _DELIVERY_NOISE, len(plan)))
    targets = [f for f in given.objectives if f.kind == "squared_error"]
    best_factor = max(_best_factor(f.matrix, f.target, plan) for f in targets)
    return np.round(_OVERDOSE * best_factor * plan, 6)


def _best_factor(matrix: Matrix, target: float, plan: Array) -> float:
    """The multiple of a plan that has the least squared error."""
    dose = matrix @ plan
    return float(target * dose.sum() / (dose @ dose))
