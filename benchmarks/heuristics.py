"""How far each heuristic falls short of the proven optimum, over many phantoms."""

import argparse
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import mip_objsel
from benchmarks.shared import header, row


def study(voxels, seeds, size, weights):
    inputs = [mip_objsel.generate(voxels, seed=seed).instance().inputs[0] for seed in seeds]
    comparison = mip_objsel.compare(inputs, size, weights=weights, drop_met=True)
    assert mip_objsel.verify(inputs, comparison.truth.certificate).proven
    return comparison.heuristics


def summary(results):
    """One heuristic's mean and worst certified excess, how often it is optimal, and its solves."""
    excess = np.array([result.excess[1] for result in results])
    solves = f"{np.mean([result.convex_solves for result in results]):.0f}"
    if len(results) == 1:
        return f"{excess[0]:.2%} ({solves})"
    return f"{excess.mean():.2%} / {excess.max():.1%} / {np.sum(excess <= 1e-4)} ({solves})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--phantoms", type=int, default=20)
    parser.add_argument("--voxels", type=int, default=150)
    arguments = parser.parse_args()
    each = [[seed] for seed in range(arguments.phantoms)]
    cases = {
        "size 3": (each, 3, "separate"),
        "size 6": (each, 6, "separate"),
        "cohort of 5, separate": ([range(5)], 3, "separate"),
        "cohort of 5, common": ([range(5)], 3, "common"),
    }
    with ProcessPoolExecutor() as pool:
        futures = [
            [pool.submit(study, arguments.voxels, seeds, size, weights) for seeds in groups]
            for groups, size, weights in cases.values()
        ]
        columns = [
            list(zip(*(future.result() for future in case), strict=True)) for case in futures
        ]
    print("Excess: mean / worst / times optimal (mean solves)")
    header("method", *cases)
    for cells in zip(*columns, strict=True):
        row(f"`{cells[0][0].method}`", *map(summary, cells))


if __name__ == "__main__":
    main()
