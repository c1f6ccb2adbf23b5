"""From the plans of a run to a lower bound and a certificate."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from mip_objsel.convex.solve import WIDEST
from mip_objsel.problem.certificate import Certificate, Claim
from mip_objsel.problem.clock import Deadline
from mip_objsel.problem.result import closes
from mip_objsel.problem.task import Subset
from mip_objsel.proof.gap_table import GapTable
from mip_objsel.proof.open_sets import least_bound
from mip_objsel.search.outcome import GRACE_SECONDS, Outcome, best_so_far, until_stopped
from mip_objsel.search.pool import Pool
from mip_objsel.search.run import Run, Score


def prove(run: Run, method: Callable[[], float]) -> Outcome:
    """Run a method that rules out sets, and state what its plans prove.

    The method returns a bound on the sets that it did not solve. One more pass over the plans then
    finds the best bound that they support.
    """
    unsolved: list[float] = []
    stop = until_stopped(lambda: unsolved.append(method()))
    if stop == "finished" and run.incumbent is None:
        run.raise_failure(run.failures)
    score, task = best_so_far(run), run.task
    kept = [_undominated(pool, task.candidates) for pool in run.pools]
    table = GapTable([pool.ratios[rows] for pool, rows in zip(run.pools, kept, strict=True)])

    if not closes(table.bound(score.chosen), score.gap, WIDEST):
        run.notes.append(
            "A plan and the multipliers disagree on this set's gap, so there is no bound. The "
            "problem is too sensitive for double precision; try offsets and units nearer to 1."
        )
        return Outcome(score, stop)

    bounds = [table.bound(task.candidates)]
    if stop == "finished":
        decided = (s for s in (*run.scores, *run.failures) if task.allows(s))
        bounds.append(min([*unsolved, *map(table.bound, decided)]))
        deadline = run.deadline
    else:
        extra = run.seconds / 20 if stop == "time_limit" else 0.0
        deadline = Deadline.after(max(GRACE_SECONDS, extra))
    with suppress(KeyboardInterrupt):
        bounds.append(least_bound(table, task, max(bounds), deadline))
    lower_bound = min(max(bounds), score.gap)

    if failed := [s for s in run.failures if task.allows(s) and table.bound(s) < score.gap]:
        run.notes.append(
            f"{len(failed)} sets could not be solved. One is {run.failures[failed[0]]}"
        )
    certificate = (
        _certificate(run, score, lower_bound, kept) if score.chosen in run.scores else None
    )
    return Outcome(score, stop, lower_bound, certificate=certificate)


def _undominated(pool: Pool, candidates: Subset) -> list[int]:
    """The plans for which no other is at least as good on every candidate."""
    ratios = pool.ratios[:, candidates]
    kept: list[int] = []
    for row in np.argsort(ratios.sum(axis=1), kind="stable").tolist():
        if not (ratios[kept] <= ratios[row]).all(axis=1).any():
            kept.append(row)
    return sorted(kept)


def _certificate(run: Run, score: Score, lower_bound: float, kept: list[list[int]]) -> Certificate:
    task = run.task
    claim = Claim(
        fingerprint=task.instance.fingerprint,
        selected=task.names(score.chosen),
        gap=score.gap,
        lower_bound=lower_bound,
        proven=closes(score.gap, lower_bound, task.tolerance),
        size=task.size,
        weights=task.weights,
        tolerance=task.tolerance,
        required=task.names(task.required),
        excluded=task.names(task.excluded),
    )
    plans = [
        table for pool, rows in zip(run.pools, kept, strict=True) for table in pool.stacked(rows)
    ]
    return Certificate(claim, plans, [fit.bracket.dual for fit in score.fits])
