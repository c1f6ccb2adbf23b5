"""Checkpoints: a run's plans and solved sets, in an .npz laid out like a certificate."""

from dataclasses import dataclass
from pathlib import Path

from mip_objsel.convex.bracket import Bracket
from mip_objsel.convex.restricted import Fit
from mip_objsel.convex.solve import WIDEST
from mip_objsel.formats.files import FilePath, check_writable, reading
from mip_objsel.formats.stored.certificate_npz import (
    dual_arrays,
    plan_arrays,
    read_archive,
    read_dual,
    read_plans,
    write_archive,
)
from mip_objsel.formats.stored.records import from_json, to_json
from mip_objsel.problem.batch import ZERO_EPSILON, Batch
from mip_objsel.problem.certificate import Dual
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.task import Subset
from mip_objsel.proof.verification import Rejected
from mip_objsel.repair.certificates import plan_tables, repaired_dual, repaired_plans
from mip_objsel.repair.multipliers import optimistic_bound
from mip_objsel.search.run import Run

FORMAT = 1
_DISAGREEMENT = 1e-3
_BEST_SETS_KEPT = 100


@dataclass(frozen=True)
class _State:
    fingerprint: str
    weights: str
    fits: tuple[tuple[int, Subset], ...]
    """The batch and the set of each stored dual."""
    pushed: tuple[tuple[int, Subset], ...]


@dataclass(frozen=True)
class Checkpoint:
    """A file that a run saves its work to as it goes, and resumes from if it exists.

    Plans hold whatever is asked of them, so a run with another size or other exclusions can resume
    too. Nothing in the file is trusted: plans and multipliers are repaired, and then checked.
    """

    path: FilePath

    def save(self, run: Run) -> None:
        by_gap = sorted(run.scores, key=lambda chosen: run.scores[chosen].gap)
        dropped = set(by_gap[_BEST_SETS_KEPT:])  # their plans still rule them out
        fits = {
            (batch, chosen): fit
            for (batch, chosen), fit in run.fits.items()
            if chosen not in dropped and _survives_in_doubles(run.task.batches[batch], fit.bracket)
        }
        state = _State(run.task.instance.fingerprint, _mode(run), tuple(fits), tuple(run.pushed))
        arrays = plan_arrays(plan_tables(run.task, [pool.entries for pool in run.pools]))
        for number, fit in enumerate(fits.values()):
            arrays |= dual_arrays(fit.bracket.dual, str(number))
        write_archive(self.path, FORMAT, "state", to_json(state), arrays)

    def restore(self, run: Run) -> None:
        check_writable(self.path)
        if not Path(self.path).exists():
            return
        text, arrays = read_archive(self.path, FORMAT, "state", "checkpoint")
        with reading(self.path):
            state = from_json(text, _State)
            if (state.fingerprint, state.weights) != (run.task.instance.fingerprint, _mode(run)):
                raise InputError(
                    "this checkpoint is from other inputs or weights, and was left as it is. "
                    "Give the same files and options, or another --checkpoint."
                )
            try:
                plans = repaired_plans(run.task, read_plans(arrays))
                for pool, saved in zip(run.pools, plans, strict=True):
                    for plan in saved[len(pool.entries) :]:  # both begin with the observed plan
                        pool.add(plan)
                for number, (batch, chosen) in enumerate(state.fits):
                    if fit := _fit(run, batch, chosen, read_dual(arrays, str(number))):
                        run.record(batch, fit)
            except Rejected as reason:
                raise InputError(
                    f"this checkpoint is damaged ({reason}), and was left as it is. "
                    "Delete it, or give another --checkpoint."
                ) from None
        run.pushed.update(state.pushed)
        run.notes.append(f"Resumed from a checkpoint with {sum(map(len, plans)):,} plans.")


def _mode(run: Run) -> str:
    return run.task.weights if len(run.task.instance.inputs) > 1 else "separate"


def _survives_in_doubles(batch: Batch, bracket: Bracket) -> bool:
    if not (bracket.dual.corrections or bracket.backend == "rational"):
        return True
    return bracket.backend != "rational" and _agree(
        batch, bracket.dual._replace(corrections={}), bracket
    )


def _agree(batch: Batch, dual: Dual, bracket: Bracket) -> bool:
    reached = optimistic_bound(batch, dual, bracket.plan) / (dual.shares.sum() or 1.0)
    return bracket.upper - max(reached, 0.0) <= _DISAGREEMENT * max(1.0, bracket.upper)


def _fit(run: Run, batch: int, chosen: Subset, dual: Dual) -> Fit | None:
    """None if the stored doubles do not prove the set exactly. It is then solved again."""
    positions = range(len(run.task.instance.objective_names))
    if batch not in range(len(run.pools)) or not chosen or not {*chosen} <= {*positions}:
        raise Rejected("a solved set is not of this pool")
    pool = run.pools[batch]
    dual, lower = repaired_dual(pool.batch, chosen, dual, pool.entries)
    if not pool.entries:
        raise Rejected("a solved set has no plan")
    uppers = pool.ratios[:, chosen].max(axis=1)
    bracket = Bracket(lower.value, float(uppers.min()), pool.entries[uppers.argmin()], dual)
    if not _agree(pool.batch, dual, bracket):
        raise Rejected("a solved set's plan and multipliers disagree")
    solved = bracket.upper <= ZERO_EPSILON or bracket.within(WIDEST, ZERO_EPSILON)
    return Fit(chosen, bracket) if solved and not lower.doubt else None
