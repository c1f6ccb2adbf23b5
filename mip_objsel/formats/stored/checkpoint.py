"""Checkpoints: a run's plans and solved sets, in an .npz laid out like a certificate."""

from dataclasses import dataclass
from pathlib import Path

from mip_objsel.convex.restricted import Fit
from mip_objsel.convex.solve import WIDEST, Bracket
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
from mip_objsel.problem.certificate import Dual
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.task import Subset
from mip_objsel.proof.verification import Rejected, feasible_plans, proven_epsilon
from mip_objsel.search.run import Run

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
    too. Nothing in the file is trusted: plans and multipliers are checked as a certificate's are.
    """

    path: FilePath

    def save(self, run: Run) -> None:
        by_gap = sorted(run.scores, key=lambda chosen: run.scores[chosen].gap)
        dropped = set(by_gap[_BEST_SETS_KEPT:])  # their plans still rule them out
        fits = {key: fit for key, fit in run.fits.items() if key[1] not in dropped}
        state = _State(run.task.instance.fingerprint, _mode(run), tuple(fits), tuple(run.pushed))
        arrays = plan_arrays(
            [t for pool in run.pools for t in pool.stacked(range(len(pool.entries)))]
        )
        for number, fit in enumerate(fits.values()):
            arrays |= dual_arrays(fit.bracket.dual, str(number))
        write_archive(self.path, "state", to_json(state), arrays)

    def restore(self, run: Run) -> None:
        check_writable(self.path)
        if not Path(self.path).exists():
            return
        text, arrays = read_archive(self.path, "state", "checkpoint")
        with reading(self.path):
            state = from_json(text, _State)
            if (state.fingerprint, state.weights) != (run.task.instance.fingerprint, _mode(run)):
                raise InputError(
                    "this checkpoint is from other inputs or weights, and was left as it is. "
                    "Give the same files and options, or another --checkpoint."
                )
            try:
                plans = feasible_plans(run.task, read_plans(arrays))
                for pool, saved in zip(run.pools, plans, strict=True):
                    for plan in saved[len(pool.entries) :]:  # both begin with the observed plan
                        pool.add(plan)
                for number, (batch, chosen) in enumerate(state.fits):
                    run.record(batch, _fit(run, batch, chosen, read_dual(arrays, str(number))))
            except Rejected as reason:
                raise InputError(
                    f"this checkpoint is damaged ({reason}), and was left as it is. "
                    "Delete it, or give another --checkpoint."
                ) from None
        run.pushed.update(state.pushed)
        run.notes.append(f"Resumed from a checkpoint with {sum(map(len, plans)):,} plans.")


def _mode(run: Run) -> str:
    return run.task.weights if len(run.task.instance.inputs) > 1 else "separate"


def _fit(run: Run, batch: int, chosen: Subset, dual: Dual) -> Fit:
    positions = range(len(run.task.instance.objective_names))
    if batch not in range(len(run.pools)) or not chosen or not {*chosen} <= {*positions}:
        raise Rejected("a solved set is not of this pool")
    pool = run.pools[batch]
    lower = proven_epsilon(pool.batch, chosen, dual)
    uppers = pool.ratios[:, chosen].max(axis=1)
    if not len(uppers):
        raise Rejected("a solved set has no plan")
    row = int(uppers.argmin())
    plan, ratios = pool.entries[row].plan, pool.ratios[row]
    fit = Fit(
        chosen,
        Bracket(lower.value, float(uppers[row]), plan, ratios, dual, lower.rests_on_rounding),
    )
    if uppers[row] - max(lower.value, 0.0) > 2 * WIDEST * max(1.0, uppers[row]):
        raise Rejected("a solved set's plan and multipliers disagree")
    return fit
