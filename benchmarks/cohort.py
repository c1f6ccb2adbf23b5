"""A cohort of phantoms, as many as the paper has patients, on one worker and on several."""

import argparse

import mip_objsel
from benchmarks.shared import header, row, timed


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--patients", type=int, default=24)
    parser.add_argument("--voxels", type=int, default=1500)
    parser.add_argument("--size", type=int, default=3)
    parser.add_argument("--weights", nargs="+", default=["separate", "common"])
    parser.add_argument("--workers", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--time-limit", type=float, default=900)
    parser.add_argument("--cohorts", type=int, default=1, help="each of other phantoms")
    arguments = parser.parse_args()
    header("weights", "workers", "gap", "bound", "proven", "solves", "seconds", "speed-up")
    for number in range(arguments.cohorts):
        seeds = range(number * arguments.patients, (number + 1) * arguments.patients)
        phantoms = [mip_objsel.generate(arguments.voxels, seed=seed) for seed in seeds]
        for weights in arguments.weights:
            compare_workers(phantoms, weights, arguments)


def compare_workers(phantoms, weights, arguments):
    times = []
    for workers in arguments.workers:
        cohort = [phantom.instance().inputs[0] for phantom in phantoms]  # nothing is prepared yet
        options = {"weights": weights, "workers": workers, "time_limit": arguments.time_limit}
        result, seconds = timed(mip_objsel.select, cohort, arguments.size, **options)
        times.append(seconds)
        proven = mip_objsel.verify(cohort, result.certificate).proven
        figures = f"{result.gap:.6f}", f"{result.lower_bound:.6f}", proven, result.convex_solves
        row(weights, workers, *figures, f"{seconds:.0f}", f"{times[0] / seconds:.2f}")


if __name__ == "__main__":
    main()
