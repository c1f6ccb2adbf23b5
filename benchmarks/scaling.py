"""A solve's time and memory against the voxels, and how much of it is BLAS."""

import cProfile
import pstats
import tracemalloc
from dataclasses import replace
from unittest.mock import patch

import numpy as np
from scipy.linalg import blas

import mip_objsel
from benchmarks.shared import header, patient, patient_parser, row, timed
from mip_objsel.convex.interior import dense
from mip_objsel.convex.restricted import solve_restricted
from mip_objsel.problem.batch import Batch

# The functions that do nothing but call BLAS or LAPACK, and gather the rows to call it on.
KERNELS = ("rank_update", "cholesky", "times", "transposed_times")


def solve_all(given, sets):
    batch = Batch((replace(given),))  # a fresh input, so that its preparation is counted
    return [solve_restricted(batch, chosen) for chosen in sets]


def cost(given, sets):
    _, seconds = timed(solve_all, given, sets)
    tracemalloc.start()
    solve_all(given, sets[:1])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return seconds / len(sets), peak / 2**20


def blas_use(given, sets):
    updates, honest = [], dense.rank_update

    def counted(rows, chosen, weights):
        gram, seconds = timed(honest, rows, chosen, weights)
        updates.append((len(chosen) * rows.shape[1] ** 2, seconds))
        return gram

    with patch.object(dense, "rank_update", counted), cProfile.Profile() as profile:
        _, total = timed(solve_all, given, sets)
    entries = pstats.Stats(profile).stats.items()
    kernels = sum(
        own
        for (file, _, name), (_, _, own, *_) in entries
        if "interior" in file and name in KERNELS
    )
    flops, seconds = np.sum(updates, axis=0)
    print(f"\n{given}: {kernels / total:.0%} of the time is in BLAS kernels.")
    print(f"Its rank-k updates run at {flops / seconds / 1e9:.0f} Gflop/s, gathering included.")
    for precision, syrk in ((np.float64, blas.dsyrk), (np.float32, blas.ssyrk)):
        rows = np.ones((4000, given.dimension), precision)
        with dense.Threads().limited(rows.size * given.dimension):
            best = min(timed(syrk, 1.0, rows.T)[1] for _ in range(5))
        print(
            f"This machine's own, in {precision.__name__}: "
            f"{4000 * given.dimension**2 / best / 1e9:.0f} Gflop/s."
        )


def main():
    parser = patient_parser(__doc__, voxels=20_000)
    parser.add_argument("--beamlets", type=int, default=400)
    arguments, random = parser.parse_args(), np.random.default_rng(0)
    sets = [random.choice(32, arguments.size, replace=False) for _ in range(3)]
    header("voxels", "non-zeros", "s a solve", "MB", "time ratio", "memory ratio")
    last = None
    for voxels in (2_000, 20_000, 200_000):
        (given,) = mip_objsel.generate(voxels, beamlets=arguments.beamlets).instance().inputs
        now = cost(given, sets)
        ratios = [f"{a / b:.1f}" for a, b in zip(now, last, strict=True)] if last else ["", ""]
        row(
            f"{given.patient.voxels:,}",
            f"{given.patient.dose.nnz:,}",
            f"{now[0]:.2f}",
            f"{now[1]:.0f}",
            *ratios,
        )
        last = now
    given = patient(arguments).inputs[0]
    blas_use(
        given,
        [random.choice(len(given.objectives), arguments.size, replace=False) for _ in range(3)],
    )


if __name__ == "__main__":
    main()
