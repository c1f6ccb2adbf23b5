"""Objectives in the checker's arithmetic: their values, and affine functions below them."""

from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from mip_objsel.problem.batch import Batch
from mip_objsel.problem.kinds import Aggregate, Term
from mip_objsel.problem.objective import Objective
from mip_objsel.proof.arithmetic import Enclosure, Number, enclosed

SHARP = 2.0**-32
"""An enclosure wider than this share of its value is redone exactly.

A stored claim may rest on that exact value. So a larger share, or a narrower enclosure that then
passes, could reject a true certificate of an earlier release.
"""


def deviations(term: Term, product: Number) -> Number:
    """ρ, from the product matrix·x."""
    return signed(term, product - product.of(term.level))


def signed(term: Term, vector: Number) -> Number:
    """The kind's sign and centring. The map is its own transpose, so it serves slopes too."""
    vector = vector if term.kind.sign > 0 else -vector
    return vector - vector.sum() / vector.of(len(term)) if term.kind.centred else vector


def value(function: Objective, x: Number, products: dict[int, Any] | None = None) -> Number:
    """Calls for one plan can share their matrix products in `products`."""
    products, total = {} if products is None else products, x.of(function.offset)
    for term in function.terms:
        if id(term.matrix) not in products:
            products[id(term.matrix)] = x.mapped_by(term.matrix)
        rho = deviations(term, products[id(term.matrix)])
        if term.kind.hinged:
            rho = rho.positive_part()
        if term.kind.aggregate is Aggregate.MAX:
            total = total + rho.max()
        elif term.kind.is_norm:
            total = total + (rho * rho).sum().root()
        elif term.kind.tail:
            count = x.of(term.fraction) * x.of(len(term))
            inside = (count - x.of(np.arange(len(term))[::-1])).positive_part().at_most(x.of(1.0))
            mean = (inside * rho.sorted()).sum() / count
            total = total + (mean.positive_part() if term.kind.clipped else mean)
        else:
            total = total + (rho * rho if term.kind.squared else rho).sum() / x.of(len(term))
    return total


def minorant(term: Term, weight: Number, proposed: Number) -> tuple[Number, Number]:
    """Slopes y and a constant c with weight·h ≥ y·ρ − c for every ρ, where weight > 0.

    The proposed slopes are first moved to where the conjugate of weight·h is finite, so the
    inequality holds whatever a solver or a file proposed.
    """
    count, zero = weight.of(len(term)), weight.of(0.0)
    if term.kind.aggregate is Aggregate.MAX:
        parts = proposed.positive_part()
        if not (parts.upper > 0).any():
            parts = weight.of(np.ones(len(term)))
        return parts / parts.sum() * weight, zero
    if term.kind.tail:
        return _tail_slopes(term, weight, proposed.positive_part()), zero
    if term.kind.is_norm:  # by Cauchy and Schwarz, slopes no longer than the weight will do
        over = ((proposed * proposed).sum().root() - weight).positive_part()
        return proposed * (weight / (weight + over)), zero
    slopes = proposed.positive_part() if term.kind.hinged else proposed
    if term.kind.squared:
        return slopes, (slopes * slopes).sum() * count / (weight * weight.of(4.0))
    return slopes.at_most(weight / count), zero


def _tail_slopes(term: Term, weight: Number, proposed: Number) -> Number:
    """Slopes that sum to the weight, each from 0 to one row's part of the tail."""
    if term.kind.clipped:  # max(h, 0) is at least any share of h, so a smaller weight will do
        if (proposed.upper == 0).all():
            return proposed
        weight = weight.at_most(proposed.sum())
    cap = weight / (weight.of(term.fraction) * weight.of(len(term)))
    slopes = proposed.at_most(cap)
    over, under = (slopes.sum() - weight).positive_part(), (weight - slopes.sum()).positive_part()
    slopes = slopes * (weight / (weight + over))
    if under.upper[0] == 0:
        return slopes
    return slopes + (cap - slopes) * (under / (cap - slopes).sum())


def observed_value(number: type[Number], batch: Batch, k: int) -> Number:
    """f_k(x̂), summed over the batch. A pooled input counts with its observations' mean."""
    total = number.of(0.0)
    for given in batch.inputs:
        if given.observed is None:
            total = total + number.of(given.outcome[k])
        elif len(plans := given.observations) == 1:
            total = total + value(given.objectives[k], number.of(plans[0]))
        else:
            for plan in plans:
                total = total + value(given.objectives[k], number.of(plan)) / number.of(len(plans))
    return total


_observed: WeakKeyDictionary[Batch, Enclosure] = WeakKeyDictionary()


def observed_values(batch: Batch) -> Enclosure:
    if batch not in _observed:
        _observed[batch] = joined(
            [
                # A value that looks like 0 cannot be selected, and is not worth the rationals.
                enclosed(
                    partial(observed_value, batch=batch, k=k),
                    partial(is_sharp, negligible=0.0 if rough > 0 else 1e-100),
                )
                for k, rough in enumerate(batch.observed_values)
            ]
        )
    return _observed[batch]


def divisors(batch: Batch) -> Enclosure:
    """What ratios are taken against: f(x̂), or 1 for an objective that is not positive there."""
    observed = observed_values(batch)
    positive = observed.lower > 0
    return Enclosure(
        np.where(positive, observed.lower, 1.0), np.where(positive, observed.upper, 1.0)
    )


def is_sharp(enclosure: Enclosure, negligible: float = 0.0, sharp: float = SHARP) -> bool:
    width = enclosure.width[0]
    return bool(np.isfinite(width) and width <= sharp * abs(enclosure.upper[0]) + negligible)


def joined(parts: list[Enclosure]) -> Enclosure:
    return Enclosure(
        *(np.concatenate([getattr(p, end) for p in parts]) for end in ("lower", "upper"))
    )
