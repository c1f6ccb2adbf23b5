"""`extensive` beside SCIP on the unrelaxed model, and where each exact method passes a minute."""

import argparse
from pathlib import Path

import numpy as np

import mip_objsel
from benchmarks.shared import header, row, timed

VOXELS = (40, 150, 400, 1500, 5000, 20_000, 60_000, 200_000)


def squares(variables, count=8):
    random = np.random.default_rng(variables)
    objectives = [
        mip_objsel.Objective(
            f"f{k}",
            "squared_error",
            matrix=random.normal(size=(3, variables)),
            target=random.normal(0, 2, 3),
            offset=0.01,
        )
        for k in range(count)
    ]
    return mip_objsel.Input("squares", objectives, np.zeros(variables), lower=-1, upper=1)


def attempt(instance, size, limit, **options):
    result, seconds = timed(mip_objsel.select, instance, size, time_limit=limit, **options)
    verdict = "proven" if result.proven else f"bound {result.lower_bound:.4f}"
    return result.proven, seconds, f"{seconds:.1f} s, {result.gap:.6f}, {verdict}"


def beside_scip(cases, limit):
    header("instance", "extensive on HiGHS", "SCIP, unrelaxed", "ratio")
    attempt(squares(1), 1, limit, method="extensive", solver="scip")  # the imports are not timed
    for name, instance, size in cases:
        _, ours, our_cell = attempt(instance, size, limit, method="extensive")
        finished, theirs, their_cell = attempt(
            instance, size, limit, method="extensive", solver="scip"
        )
        row(name, our_cell, their_cell, f"{'' if finished else 'over '}{theirs / ours:.0f}")


def reach(methods, limit):
    """Size 3 on ever larger phantoms. All methods get the pool's 16 objectives that are linear."""
    header("method", "voxels", "outcome")
    for method in methods:
        for voxels in VOXELS:
            instance = mip_objsel.generate(voxels).instance()
            try:
                proven, _, cell = attempt(
                    instance, 3, limit, method=method, exclude=["*.L2@*", "*.DE", "*.HD"]
                )
            except mip_objsel.InputError:
                proven, cell = False, "refused for its size"
            row(method, f"{voxels:,}", cell)
            if not proven:
                break


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("instances", nargs="*", metavar="FILE:SIZE", help="default: random squares")
    parser.add_argument("--limit", type=float, default=60)
    parser.add_argument(
        "--methods", nargs="*", default=["search", "enumerate", "dual", "kkt", "extensive"]
    )
    arguments = parser.parse_args()
    given = [each.rsplit(":", 1) for each in arguments.instances]
    cases = [(Path(file).stem, mip_objsel.load(file), int(size)) for file, size in given]
    beside_scip(cases or [(f"{n} variables", squares(n), 3) for n in (4, 8)], arguments.limit)
    reach(arguments.methods, arguments.limit)


if __name__ == "__main__":
    main()
