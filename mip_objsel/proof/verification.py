"""Check a certificate with matrix products and comparisons. No solver is imported here."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Batch, mean_gap
from mip_objsel.problem.certificate import Certificate, Claim, Dual
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.instance import Instance
from mip_objsel.problem.result import closes, format_gap
from mip_objsel.problem.task import Subset, Task, pose, subset
from mip_objsel.proof.duality import ROUNDING_NOTE, Bound, forward_bound
from mip_objsel.proof.gap_table import GapTable
from mip_objsel.proof.open_sets import OpenSets

_ROUNDING = 1e-9
"""Another machine may sum in another order, so recomputed gaps get this much room."""
_BRACKET = 1e-5


class Rejected(Exception):
    """Something that was stored as proof does not hold."""


@dataclass(frozen=True)
class Verification:
    """True if the claim holds. A valid claim can be an honest interval that is not `proven`."""

    valid: bool
    message: str
    claim: Claim
    notes: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return self.valid

    @property
    def proven(self) -> bool:
        return self.valid and self.claim.proven

    def __str__(self) -> str:
        return "\n".join([self.message, *self.notes])


def verify_certificate(instance: Instance, certificate: Certificate) -> Verification:
    claim = certificate.claim
    try:
        task, chosen = _claimed_task(instance, claim)
        plans = feasible_plans(task, certificate.plans)
        table = GapTable([_ratios(b, rows) for b, rows in zip(task.batches, plans, strict=True)])
        _check_other_sets(task, table, claim)
        rests_on_rounding = _check_chosen_set(task, table, chosen, certificate)
    except Rejected as reason:
        return Verification(False, f"Rejected: {reason}.", claim)

    message = (
        f"{'Verified' if claim.proven else 'Verified, but optimality is not proven'}: "
        f"{', '.join(claim.selected)} has a gap of {format_gap(claim.gap)}, and no set of at most "
        f"{claim.size} has a gap below {format_gap(claim.lower_bound)}."
    )
    notes = [f"{sum(map(len, plans)):,} feasible plans bound all {task.set_count:,} sets."]
    for applies, note in (
        (len(instance.inputs) > 1, f"The inputs have {claim.weights} weights."),
        (claim.required, f"Only sets with {', '.join(claim.required)} are covered."),
        (claim.excluded, f"Only sets without {', '.join(claim.excluded)} are covered."),
        (claim.linearize, f"The claim is for the instance linearized in {claim.linearize} pieces."),
        (claim.tolerance > 1e-4, f"The claim's tolerance is {claim.tolerance:g}."),
        (rests_on_rounding, ROUNDING_NOTE),
    ):
        if applies:
            notes.append(note)
    return Verification(True, message, claim, tuple(notes))


def _claimed_task(instance: Instance, claim: Claim) -> tuple[Task, Subset]:
    if claim.fingerprint != instance.fingerprint:
        raise Rejected(
            "the certificate is for other inputs. Give the same files, in the same order, with "
            "the same protocol, plan and options"
        )
    pool = instance.objective_names
    if unknown := {*claim.selected, *claim.required, *claim.excluded} - {*pool}:
        raise Rejected(f"the claim names '{min(unknown)}', which is not in the pool")
    try:
        task = pose(
            instance if claim.linearize is None else instance.linearized(claim.linearize),
            claim.size,
            weights=claim.weights,
            require=claim.required,
            exclude=claim.excluded,
            tolerance=claim.tolerance,
            warn=False,
        )
    except InputError as error:
        raise Rejected(f"the claim makes no sense: {str(error).rstrip('.')}") from None
    chosen = subset(map(pool.index, claim.selected))
    if not chosen or not task.allows(chosen):
        raise Rejected("the selected set is not one that the claim allows")
    if not (0 <= claim.lower_bound <= claim.gap and claim.gap > 0):
        raise Rejected("the claimed lower bound is not between 0 and the claimed gap")
    if claim.proven and not closes(claim.gap, claim.lower_bound, claim.tolerance):
        raise Rejected("the claim says 'proven', but its gap is not within tolerance of its bound")
    return task, chosen


def feasible_plans(task: Task, tables: Sequence[Array]) -> list[list[tuple[Array, ...]]]:
    """Each batch's plans, from a table for each input, once all are seen to be feasible."""
    inputs = task.instance.inputs
    if len(tables) != len(inputs):
        raise Rejected(f"there are plans for {len(tables)} inputs, not {len(inputs)}")
    for given, table in zip(inputs, tables, strict=True):
        if table.ndim != 2 or table.shape[1] != given.dimension or not np.isfinite(table).all():
            raise Rejected(f"the plans of '{given.name}' are not rows of {given.dimension} numbers")
        for row, x in enumerate(table, 1):
            if breaches := given.breaches(x):
                raise Rejected(
                    f"plan {row} of '{given.name}' is infeasible: it breaks {breaches[0]}"
                )
    remaining = iter(tables)
    by_batch = [list(islice(remaining, len(batch.inputs))) for batch in task.batches]
    if any(len(table) != len(group[0]) for group in by_batch for table in group):
        raise Rejected("with common weights, every input needs the same number of plans")
    return [list(zip(*group, strict=True)) for group in by_batch]


def proven_epsilon(batch: Batch, chosen: Subset, dual: Dual) -> Bound:
    """The lower bound on the set's ε that stored multipliers prove."""
    shares = dual.shares
    fitting = len(dual.inputs) == len(batch.inputs) and all(
        multipliers.fits(given)
        for multipliers, given in zip(dual.inputs, batch.inputs, strict=True)
    )
    if not fitting or shares.shape != batch.scales.shape or not np.isfinite(shares).all():
        raise Rejected("the multipliers do not fit the inputs")
    if (shares < 0).any() or np.delete(shares, chosen).any():
        raise Rejected("the shares are not weights on the selected objectives alone")
    if not shares.sum() > 1e-6:
        return Bound(-math.inf, False)
    origin = [np.zeros(given.dimension) for given in batch.inputs]
    return forward_bound(batch, dual.normalised(), origin)


def _ratios(batch: Batch, plans: list[tuple[Array, ...]]) -> Array:
    with np.errstate(all="ignore"):
        ratios = np.array([batch.ratios(plan) for plan in plans]).reshape(-1, len(batch.scales))
    return np.where(np.isfinite(ratios), ratios, np.inf)  # what overflows proves nothing


def _check_other_sets(task: Task, table: GapTable, claim: Claim) -> None:
    if (rival := OpenSets(task).first(table, claim.lower_bound * (1 - _ROUNDING))) is not None:
        raise Rejected(
            f"no plan rules out {', '.join(task.names(rival))}: the plans leave it a gap as low as "
            f"{format_gap(table.bound(rival))}, and the claim is {format_gap(claim.lower_bound)}"
        )


def _check_chosen_set(
    task: Task, table: GapTable, chosen: Subset, certificate: Certificate
) -> bool:
    """Check both sides of the set's gap. Returns whether that rests on rounding."""
    claim = certificate.claim
    if len(certificate.duals) != len(task.batches):
        raise Rejected(f"the multipliers are not for {claim.weights} weights")
    pairs = zip(task.batches, certificate.duals, strict=True)
    bounds = [proven_epsilon(batch, chosen, dual) for batch, dual in pairs]
    at_most, at_least = mean_gap([bound.value for bound in bounds]), table.bound(chosen)
    if not closes(at_most, claim.gap, _ROUNDING * max(1.0, min(claim.gap, 1e3))):
        raise Rejected(
            f"the multipliers prove a gap of at most {format_gap(at_most)} for the selected set, "
            f"not the claimed {format_gap(claim.gap)}"
        )
    # As for any bracket, the width is one of ε: relative, or absolute near zero.
    width = 1 / max(at_least, 1e-300) - 1 / claim.gap
    allowed = 2 * _BRACKET * max(1 / claim.gap, 1e-2 * len(task.batches))
    if width > allowed or not closes(at_least, at_most, _BRACKET):
        raise Rejected(
            f"the selected set has a gap from {format_gap(at_least)} to {format_gap(at_most)}, "
            f"not the claimed {format_gap(claim.gap)}"
        )
    return any(bound.rests_on_rounding for bound in bounds)
