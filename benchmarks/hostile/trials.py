"""Run the product on hostile cases, and judge each answer by the truth."""

import multiprocessing
import time
import traceback
from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from threadpoolctl import threadpool_limits

import benchmarks.shared  # noqa: F401  (silences warnings about inputs, in workers too)
import mip_objsel
from benchmarks.hostile.cuts import NoConvergence
from benchmarks.hostile.instances import hostile_case
from benchmarks.hostile.truth import WIDTH, Truth

GRADES = ("exact", "numerical", "solver")
FAULTS = ("false", "unproven", "error", "refused", "rejected", "crashed", "no truth")
SLACK = Fraction(1, 10**7)
FINE_WIDTH = Fraction(1, 10**18)
"""Finer than doubles, for an exact claim that lies inside the first bracket."""


class Trial(NamedTuple):
    seed: int
    verdict: str
    detail: str
    seconds: float
    truth_seconds: float


def falsehood(result, grade, best, selected):
    """What the true brackets contradict in a result, if anything."""
    slack = 1 if grade == "exact" else 1 + SLACK
    if result.lower_bound is not None and not result.lower_bound <= best.high * slack:
        return "The lower bound is above the best gap."
    if not result.gap >= selected.low / slack:
        return "The gap is below the selected set's."
    if result.proven and selected.low > best.high * (1 + Fraction(result.tolerance)) * slack:
        return "The selected set is worse than the best by more than the tolerance."
    return None


def attempt(case, method):
    """The result, if there is one; a fault that shows without the truth, if any; and details."""
    result = None
    try:
        result = mip_objsel.select(
            case.instance, case.size, weights=case.weights, method=method, time_limit=30
        )
        detail = f"{result}\ngap {result.gap!r}, lower bound {result.lower_bound!r}"
        if result.certificate is None:
            return result, None, detail
        verification = mip_objsel.verify(case.instance, result.certificate)
        rejected = result.proven and not verification.proven
        return result, "rejected" if rejected else None, f"{detail}\n{verification}"
    except (mip_objsel.SolveError, mip_objsel.InputError) as error:
        if result is None and method != "search" and isinstance(error, mip_objsel.InputError):
            return None, "refused", repr(error)  # the formulations do not take every instance
        return result, "error" if result is None else "rejected", repr(error)
    except Exception:
        return result, "crashed", traceback.format_exc()


def true_gaps(case, result, grade):
    """Brackets on the best gap and on the selected set's."""
    for width in (WIDTH, FINE_WIDTH):
        truth = Truth(case.instance, case.weights, case.plans, width)
        best, selected = truth.best_gap(case.size), truth.gap(result.selected)
        claims = ((best, result.lower_bound or 0), (selected, result.gap))
        if grade != "exact" or not any(low < claim < high for (low, high), claim in claims):
            break
    return best, selected


def trial(seed, method):
    case, started = hostile_case(seed), time.perf_counter()
    result, verdict, detail = attempt(case, method)
    answered = time.perf_counter()
    if result is not None:
        grade = result.proof
        try:
            if reason := falsehood(result, grade, *true_gaps(case, result, grade)):
                verdict, detail = "false", f"{detail}\n{reason}"
        except NoConvergence:
            verdict = verdict or "no truth"
        verdict = verdict or (grade if result.proven else "unproven")
    return Trial(seed, verdict, detail, answered - started, time.perf_counter() - answered)


def one_thread():
    import scipy.linalg  # noqa: F401  (its BLAS must be loaded to be limited)

    threadpool_limits(1)


def run(seeds, method, workers):
    task = partial(trial, method=method)
    if workers == 1:
        one_thread()
        return list(map(task, seeds))
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), one_thread) as pool:
        return list(pool.map(task, seeds, chunksize=10))
