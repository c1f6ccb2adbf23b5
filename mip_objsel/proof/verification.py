"""Check a certificate. Every method that says "proven" from plans has been through here first."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import TypeAlias

import numpy as np

from mip_objsel.problem.batch import Batch, mean_gap
from mip_objsel.problem.certificate import (
    Certificate,
    Claim,
    Dual,
    Grade,
    Vector,
)
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.instance import Instance
from mip_objsel.problem.result import closes, format_gap
from mip_objsel.problem.task import Subset, Task, pose, subset
from mip_objsel.proof.arithmetic import ULP, Enclosure
from mip_objsel.proof.duality import Bound, forward_bound
from mip_objsel.proof.floors import true_floors
from mip_objsel.proof.functions import observed_values
from mip_objsel.proof.gap_table import GapTable
from mip_objsel.proof.open_sets import OpenSets
from mip_objsel.proof.plans import CheckedPlan, Infeasible, check_plan
from mip_objsel.proof.stored import Rejected, check_multipliers, plans_by_batch

Perform: TypeAlias = Callable[[Sequence[Callable]], Iterable]

_STATED_GAP = 2e-5
"""The claimed gap is a ceiling, and may overstate the set's gap by this much. See `_check_gap`."""


@dataclass(frozen=True)
class Verification:
    """True if the claim holds. A valid claim can be an honest interval that is not `proven`."""

    valid: bool
    message: str
    claim: Claim
    notes: tuple[str, ...] = ()
    proof: Grade | None = None

    def __bool__(self) -> bool:
        return self.valid

    @property
    def proven(self) -> bool:
        return self.valid and self.claim.proven

    def __str__(self) -> str:
        return "\n".join([self.message, *self.notes])


def check(task: Task, certificate: Certificate, perform: Perform | None = None) -> list[str]:
    """Raise unless the claim holds for the task. Returns what keeps its proof from being exact.

    `perform` may call the plans' checks side by side, each with the task's batches.
    """
    claim, to_rounding = certificate.claim, certificate.claim.proof == "numerical"
    chosen = _check_claim(task, claim)
    stored = plans_by_batch(task, certificate.plans, certificate.corrections)
    checks = [
        partial(_checked, batch, plan, row, to_rounding)
        for batch, own in enumerate(stored)
        for row, plan in enumerate(own, 1)
    ]
    verdicts = iter(perform(checks) if perform else (each(task.batches) for each in checks))
    plans = [[_accepted(next(verdicts)) for _ in own] for own in stored]
    table = table_of(task, plans)
    _check_other_sets(task, table, claim)

    if len(certificate.duals) != len(task.batches):
        raise Rejected(f"the multipliers are not for {claim.weights} weights")
    pairs = list(zip(task.batches, certificate.duals, strict=True))
    bounds = [proven_epsilon(batch, chosen, dual) for batch, dual in pairs]
    if to_rounding and not gap_at_most(task, chosen, [each.value for each in bounds]) <= claim.gap:
        loose = [proven_epsilon(batch, chosen, dual, to_rounding) for batch, dual in pairs]
        bounds = [
            max(pair, key=lambda bound: bound.value) for pair in zip(bounds, loose, strict=True)
        ]
    _check_gap(
        task, table.bound(chosen), gap_at_most(task, chosen, [each.value for each in bounds]), claim
    )
    doubts = [plan.doubt for own in plans for plan in own] + [bound.doubt for bound in bounds]
    if task.measure == "range":
        doubts += [doubt for floors in true_floors(task) for doubt in floors.doubts]
    doubts = list(dict.fromkeys(filter(None, doubts)))
    if doubts and not to_rounding:
        raise Rejected(f"the claim says 'exact', but {doubts[0]}")
    return doubts


def claimed_task(instance: Instance, certificate: Certificate) -> Task:
    claim = certificate.claim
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
            measure=claim.measure,
            cover=claim.cover,
            per_group=claim.per_group,
            warn=False,
        )
    except InputError as error:
        raise Rejected(f"the claim makes no sense: {str(error).rstrip('.')}") from None
    if claim.pooled and (task := task.pooled()).pool_of_observations is None:
        raise Rejected("the claim pools inputs that are not observations of one model")
    if task.measure != "range":
        return task
    wanted = list(product(range(len(task.given.inputs)), task.candidates))
    for p, k in wanted:
        floor = certificate.floors.get((p, k))
        if floor is None or not abs(floor.offset) + abs(floor.probe) < 1e300:
            raise Rejected(f"there is no floor for '{pool[k]}'")
    return task.counted_from({key: certificate.floors[key] for key in wanted})


def _check_claim(task: Task, claim: Claim) -> Subset:
    chosen = subset(map(task.instance.objective_names.index, claim.selected))
    if not chosen or not task.allows(chosen):
        raise Rejected("the selected set is not one that the claim allows")
    if not (0 <= claim.lower_bound <= claim.gap and claim.gap > 0):
        raise Rejected("the claimed lower bound is not between 0 and the claimed gap")
    if claim.proven and not closes(claim.gap, claim.lower_bound, claim.tolerance):
        raise Rejected("the claim says 'proven', but its gap is not within tolerance of its bound")
    for batch in task.batches:
        if bad := [k for k in task.candidates if not observed_values(batch).lower[k] > 0]:
            raise Rejected(
                f"'{task.names(bad)[0]}' is positive at the observed plan only by rounding"
            )
    return chosen


def _checked(
    batch: int, plan: Sequence[Vector], row: int, to_rounding: bool, batches: Sequence[Batch]
) -> CheckedPlan | str:
    try:
        return check_plan(batches[batch], plan, to_rounding)
    except Infeasible as breach:
        return f"plan {row} is infeasible: {breach}"


def _accepted(verdict: CheckedPlan | str) -> CheckedPlan:
    if not isinstance(verdict, CheckedPlan):
        raise Rejected(verdict)
    return verdict


def table_of(task: Task, plans: Sequence[Sequence[CheckedPlan]]) -> GapTable:
    width = len(task.instance.objective_names)
    ratios = [np.reshape([plan.ratios for plan in own], (-1, width)) for own in plans]
    if task.measure == "range":
        alone = np.where(np.eye(width), 0.0, np.inf)  # by itself an objective reaches its floor
        pairs = zip(true_floors(task), ratios, strict=True)
        ratios = [
            np.vstack([floors.ratios(own), alone[: width * (task.size == 1)]])
            for floors, own in pairs
        ]
    return GapTable(ratios)


def mean_error(batches: int) -> float:
    """More than the share by which a mean of reciprocals, and its product with this, can be off."""
    return (batches + 4) * ULP


def _check_other_sets(task: Task, table: GapTable, claim: Claim) -> None:
    cutoff = claim.lower_bound * (1 + mean_error(len(task.batches)))
    if (rival := OpenSets(task).first(table, cutoff)) is not None:
        raise Rejected(
            f"no plan rules out {', '.join(task.names(rival))}: the plans leave it a gap as low as "
            "{}, and the claim is {}".format(*_apart(table.bound(rival), claim.lower_bound))
        )


def proven_epsilon(batch: Batch, chosen: Subset, dual: Dual, to_rounding: bool = False) -> Bound:
    """The lower bound on the set's ε that stored multipliers prove."""
    total = check_multipliers(batch, chosen, dual)
    if not dual.shares.any():
        return Bound(-math.inf)
    least = forward_bound(batch, dual, to_rounding)
    if not least.value > 0:
        return least._replace(value=-math.inf)
    return least._replace(value=float((Enclosure.of(least.value) / total).lower[0]))


def gap_at_most(task: Task, chosen: Subset, epsilons: Sequence[float]) -> float:
    """From a lower bound on the set's ε in each batch."""
    if task.measure == "range":
        pairs = zip(true_floors(task), epsilons, strict=True)
        epsilons = [floors.epsilon(epsilon, chosen) for floors, epsilon in pairs]
    return mean_gap(epsilons) * (1 + mean_error(len(epsilons)))


def _check_gap(task: Task, at_least: float, at_most: float, claim: Claim) -> None:
    """The selected set's gap lies between a plan's bound and the multipliers'."""
    if not at_most <= claim.gap:
        raise Rejected(
            "the multipliers prove a gap of at most {} for the selected set, not the claimed "
            "{}".format(*_apart(at_most, claim.gap))
        )
    if not at_least * (1 - mean_error(len(task.batches))) <= at_most:
        raise Rejected(
            "a plan shows a gap of at least {} for the selected set, and the multipliers of "
            "at most {}, so rounding decides it".format(*_apart(at_least, at_most))
        )
    # As for any bracket, the width is one of ε: relative, or absolute near zero.
    width = 1 / max(at_least, 1e-300) - 1 / claim.gap
    if task.measure == "range":
        width -= 2 * max(floors.rooms.width.max() for floors in true_floors(task))
    if width > _STATED_GAP * max(1 / claim.gap, 1e-2 * len(task.batches)):
        raise Rejected(
            f"the selected set has a gap from {format_gap(at_least)} to {format_gap(at_most)}, "
            f"not the claimed {format_gap(claim.gap)}"
        )


def _apart(first: float, second: float) -> tuple[str, str]:
    """Two gaps, with enough digits to differ."""
    short = format_gap(first), format_gap(second)
    return short if short[0] != short[1] else (repr(float(first)), repr(float(second)))


def accepted(task: Task, certificate: Certificate, doubts: Sequence[str]) -> Verification:
    """What `check` has shown, in words."""
    claim = replace(certificate.claim, proof="numerical" if doubts else "exact")
    message = (
        f"{'Verified' if claim.proven else 'Verified, but optimality is not proven'}: "
        f"{', '.join(claim.selected)} has a gap of {format_gap(claim.gap)}, and no set of at most "
        f"{claim.size} has a gap below {format_gap(claim.lower_bound)}. The proof is {claim.proof}."
    )
    plans = sum(map(len, certificate.plans)) // (len(certificate.plans) // len(task.batches))
    notes = [f"{plans:,} feasible plans bound all {task.set_count:,} sets."]
    for applies, note in (
        (doubts, doubt_note(doubts)),
        (len(certificate.plans) > 1, f"The inputs have {claim.weights} weights."),
        (claim.required, f"Only sets with {', '.join(claim.required)} are covered."),
        (claim.excluded, f"Only sets without {', '.join(claim.excluded)} are covered."),
        (claim.measure == "range", "Gaps are by the range measure, whose floors are proven too."),
        (claim.cover, f"Only sets with one of each of {', '.join(claim.cover)} are covered."),
        (claim.per_group, f"Only sets with at most {claim.per_group} of a group are covered."),
        (claim.linearize, f"The claim is for the instance linearized in {claim.linearize} pieces."),
        (claim.tolerance > 1e-4, f"The claim's tolerance is {claim.tolerance:g}."),
    ):
        if applies:
            notes.append(note)
    return Verification(True, message, claim, tuple(notes), claim.proof)


def doubt_note(doubts: Sequence[str]) -> str:
    return f"This is numerical, not exact: {'; '.join(doubts[:3])}."
