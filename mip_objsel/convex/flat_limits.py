"""Limits that allow no square above zero. They are linear rows in disguise, and are solved so.

As a cone, such a limit has no interior and no multiplier, and a tolerance on it is squared.
"""

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from mip_objsel.convex.backend import Proposal
from mip_objsel.problem.batch import Batch
from mip_objsel.problem.certificate import Dual, Multipliers, Vector, row_slices, term_slices
from mip_objsel.problem.constraint import Constraint
from mip_objsel.problem.input import Input
from mip_objsel.problem.objective import Limit
from mip_objsel.proof.arithmetic import Exact

_DEARNESS = 2**80
"""The bound gives up about the reciprocal of this, for a finite multiplier on the limit."""

_straightened: WeakKeyDictionary[Batch, Batch] = WeakKeyDictionary()


def straightened(batch: Batch) -> Batch:
    """The batch with rows in place of its flat limits."""
    if not any(limit.is_flat for given in batch.inputs for limit in given.limits):
        return batch
    if batch not in _straightened:
        _straightened[batch] = Batch(tuple(map(_with_rows, batch.inputs)))
    return _straightened[batch]


def _with_rows(given: Input) -> Input:
    twin = replace(
        given,
        constraints=[*given.constraints, *(_rows(each) for each in given.limits if each.is_flat)],
        limits=[each for each in given.limits if not each.is_flat],
    )
    vars(twin)["observed_values"] = given.observed_values
    return twin


def _rows(limit: Limit) -> Constraint:
    term, name = limit.objective.terms[0], limit.objective.name
    if term.kind.centred:
        first = term.matrix[np.zeros(len(term), int)]
        return Constraint(name, term.matrix - first, "==", term.level - term.level[0])
    matrix, level = term.deviation_map()
    return Constraint(name, matrix, "<=" if term.kind.hinged else "==", level)


def with_limits_restored(batch: Batch, proposal: Proposal) -> Proposal:
    """A proposal for the straightened batch, as one for the batch."""
    if straightened(batch) is batch:
        return proposal
    return proposal._replace(dual=partial(_restored_dual, batch, proposal))


def _restored_dual(batch: Batch, proposal: Proposal) -> Dual:
    dual = proposal.dual()
    flat = Exact.of(*dual.flat()).values if dual.corrections else dual.flat().doubles
    shares, by_input = dual.split(flat)
    parts = [shares]
    for given, twin, own in zip(batch.inputs, straightened(batch).inputs, by_input, strict=True):
        parts += _restored(given, twin, *own)
    blank, flat = (
        Dual(dual.shares, list(map(Multipliers.zeros, batch.inputs))),
        np.concatenate(parts),
    )
    return blank.with_flat(Vector.of(flat) if dual.corrections else Vector(flat))


def _restored(
    given: Input, twin: Input, terms: np.ndarray, limits: np.ndarray, rows: np.ndarray
) -> list[np.ndarray]:
    """The rows' multipliers become the squares' slopes, under a weight that makes them cheap."""
    mine = Multipliers(*(np.zeros(len(part), terms.dtype) for part in Multipliers.zeros(given)))
    on_rows, on_limits = (rows[place] for place in row_slices(twin)), iter(limits)
    on_terms = (terms[place] for _, _, place in term_slices(twin))
    for place in row_slices(given):
        mine.rows[place] = next(on_rows)
    flat = {len(given.objectives) + i for i, limit in enumerate(given.limits) if limit.is_flat}
    for index, term, place in term_slices(given):
        mine.terms[place] = slopes = np.array(next(on_rows if index in flat else on_terms))
        if index in flat:
            if term.kind.centred:
                mine.terms[place.start] -= slopes.sum()
            with np.errstate(over="ignore"):
                size = len(term) * (mine.terms[place] @ mine.terms[place])
            mine.limits[index - len(given.objectives)] = np.minimum(size, 2.0**900) * _DEARNESS
    for i, limit in enumerate(given.limits):
        if not limit.is_flat:
            mine.limits[i] = next(on_limits)
    return list(mine)
