"""Solve every allowed set in full: slow, and the simplest thing to check `search` against."""

from mip_objsel.convex.run import Run
from mip_objsel.problem.errors import InputError

MOST_SETS = 200_000


def enumerate_sets(run: Run, *, best: int = 1) -> float:
    """Like `search`, returns a bound on the unsolved sets. It finds any number of `best` ones."""
    if (count := run.task.set_count) > MOST_SETS and run.deadline.remaining == float("inf"):
        raise InputError(
            f"--method enumerate would solve {count:,} sets, and its limit is {MOST_SETS:,}. "
            "Use --method search, which proves the same answer, or give a --time-limit."
        )
    sets = run.task.full_sets()
    run.settle(lambda busy: next(sets, None), lambda chosen: None)
    return float("inf")
