"""How far each heuristic falls short of the proven optimum, over many phantoms."""

import argparse
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import numpy as np

import mip_objsel
from benchmarks.shared import header, row

SWEEPS = [("anatomy", "ridge", [1e-3, 0.1, 10, 1000, "auto"]), ("regularized", "penalty", ["auto"])]


def study(voxels, seeds, size, weights):
    inputs = [mip_objsel.generate(voxels, seed=seed).instance().inputs[0] for seed in seeds]
    comparison = mip_objsel.compare(inputs, size, weights=weights, drop_met=True)
    assert mip_objsel.verify(inputs, comparison.truth.certificate).proven
    found = {f"`{each.method}`": each for each in comparison.heuristics}
    for method, option, values in SWEEPS:
        for value in values:
            options = {"method": method, option: value}
            result = mip_objsel.select(inputs, size, weights=weights, drop_met=True, **options)
            excess = result.gap / comparison.truth.lower_bound - 1
            found[f"`{method} --{option} {value}`"] = replace(result, excess=(0, excess))
    return found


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
    parser.add_argument("--workers", type=int)
    arguments = parser.parse_args()
    each = [[seed] for seed in range(arguments.phantoms)]
    cases = {
        "size 3": (each, 3, "separate"),
        "size 6": (each, 6, "separate"),
        "cohort of 5, separate": ([range(5)], 3, "separate"),
        "cohort of 5, common": ([range(5)], 3, "common"),
    }
    with ProcessPoolExecutor(arguments.workers) as pool:
        futures = [
            [pool.submit(study, arguments.voxels, seeds, size, weights) for seeds in groups]
            for groups, size, weights in cases.values()
        ]
        columns = [[future.result() for future in case] for case in futures]
    print("Excess: mean / worst / times optimal (mean solves)")
    header("method", *cases)
    for label in sorted(columns[0][0]):
        row(label, *(summary([each[label] for each in column]) for column in columns))


if __name__ == "__main__":
    main()
