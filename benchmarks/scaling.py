"""A solve's time and memory against the voxels."""

import argparse
import tracemalloc
from dataclasses import replace

import numpy as np

import mip_objsel
from benchmarks.shared import header, row, timed
from mip_objsel.convex.restricted import solve_restricted
from mip_objsel.problem.batch import Batch

VOXELS = (2_000, 20_000, 200_000)
ROUNDS = 3


def solve_all(given, sets):
    batch = Batch((replace(given),))  # a fresh input, so that its preparation is counted
    return [solve_restricted(batch, chosen) for chosen in sets]


def megabytes(given, sets):
    tracemalloc.start()
    solve_all(given, sets[:1])
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 2**20


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--size", type=int, default=6)
    parser.add_argument("--beamlets", type=int, default=400)
    arguments, random = parser.parse_args(), np.random.default_rng(0)
    sets = [random.choice(32, arguments.size, replace=False) for _ in range(3)]
    phantoms = [mip_objsel.generate(voxels, beamlets=arguments.beamlets) for voxels in VOXELS]
    inputs = [phantom.instance().inputs[0] for phantom in phantoms]
    # The sizes take turns, since a shared machine's speed drifts between them.
    rounds = [[timed(solve_all, given, sets)[1] for given in inputs] for _ in range(ROUNDS)]
    header("voxels", "non-zeros", "s a solve", "MB", "time ratio", "memory ratio")
    last = None
    for given, seconds in zip(inputs, np.median(rounds, axis=0), strict=True):
        now = seconds / len(sets), megabytes(given, sets)
        ratios = [f"{a / b:.1f}" for a, b in zip(now, last, strict=True)] if last else ["", ""]
        row(
            f"{given.patient.voxels:,}",
            f"{given.patient.dose.nnz:,}",
            f"{now[0]:.2f}",
            f"{now[1]:.0f}",
            *ratios,
        )
        last = now


if __name__ == "__main__":
    main()
