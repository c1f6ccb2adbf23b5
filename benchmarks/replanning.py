"""Which measure and method give the plan back: on the plan's own patient, and on one left out."""

import argparse
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

import mip_objsel
from benchmarks.shared import header, row
from mip_objsel.convex.forward import solve_forward
from mip_objsel.problem.batch import Batch

MEASURES = ("relative", "range")
CHOICES = {
    "`search`": {},
    "`replan`": {"method": "replan"},
    "`search --per-group 1`": {"per_group": 1},
    **{
        f"`{name}`": {"method": name}
        for name in ("greedy", "greedy-roi", "anatomy", "regularized", "swap")
    },
}
FOR_COHORTS = ("`search`", "`replan`")


def errors(inputs, unseen, size, measure):
    """Each choice's replanning error, on the input that is left out if there is one."""
    found = {}
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        for label in FOR_COHORTS if unseen else CHOICES:
            result = mip_objsel.select(
                inputs,
                size,
                weights="common",
                measure=measure,
                drop_met=True,
                hold_out=unseen,
                checkpoint=mip_objsel.Checkpoint(Path(folder, "run.npz")),
                **CHOICES[label],
            )
            assert result.proven or result.method != "search"
            scored = (result.held_out if unseen else result.inputs)[0].replanning
            found[label] = scored.error
    return found


def error_of_the_true_weights(phantom):
    (given,) = phantom.instance().inputs
    weights = np.array([phantom.planted.get(name, 0.0) for name in given.objective_names])
    (plan,) = solve_forward(Batch((given,)), weights).plan
    return np.mean(list(given.departures(plan, ()).values()))


def coarsened(path, protocol, voxels, beamlets, folder):
    """Some voxels of each structure, neighbouring beamlets merged, and the nearest plan there."""
    patient, random = mip_objsel.read_patient(path), np.random.default_rng(0)
    samples = [
        random.permutation(rows)[: voxels * (4 if len(rows) == patient.voxels else 1)]
        for rows in patient.structures.values()
    ]
    kept, columns = np.unique(np.concatenate(samples)), np.arange(patient.beamlets)
    merged = columns * min(beamlets, patient.beamlets) // patient.beamlets
    small = replace(
        patient,
        dose=patient.dose[kept] @ sparse.csr_array((np.ones(len(columns)), (columns, merged))),
        structures={name: np.isin(kept, rows) for name, rows in patient.structures.items()},
        plan=None,
        delivered_dose=patient.observed_dose[kept],
        positions=None,
    )
    mip_objsel.save(small, file := Path(folder, "patient.npz"))
    return mip_objsel.load(file, protocol=protocol, nearest_plan=True, relax_limits=True).inputs[0]


def cell(values):
    return f"{np.mean(values):.1f}" + (f" / {np.max(values):.1f}" if len(values) > 1 else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patients", nargs="*", help="default: phantoms")
    parser.add_argument("--protocol")
    parser.add_argument("--size", type=int, default=6)
    parser.add_argument("--phantoms", type=int, default=20)
    parser.add_argument("--cohort", type=int, default=4, help="with the one that is left out")
    parser.add_argument("--voxels", type=int, help="of a phantom (300), or a structure (60)")
    parser.add_argument("--beamlets", type=int, default=150, help="for patients")
    parser.add_argument("--workers", type=int)
    given = parser.parse_args()
    seeds = range(0 if given.patients else given.phantoms)
    phantoms = [mip_objsel.generate(given.voxels or 300, seed=seed) for seed in seeds]
    with tempfile.TemporaryDirectory() as folder:
        inputs = [phantom.instance().inputs[0] for phantom in phantoms] + [
            coarsened(path, given.protocol, given.voxels or 60, given.beamlets, folder)
            for path in given.patients
        ]
    cohorts = zip(*[iter(inputs)] * given.cohort, strict=False)
    questions = {
        "own patient": [([each], None) for each in inputs],
        "left out": [(others, last) for *others, last in cohorts],
    }
    with ProcessPoolExecutor(given.workers) as pool:
        futures = {
            f"{name}, {measure}": [pool.submit(errors, *each, given.size, measure) for each in own]
            for name, own in questions.items()
            for measure in MEASURES
        }
        columns = {name: [future.result() for future in own] for name, own in futures.items()}
    print("Replanning error in Gy: mean / worst")
    header("", *columns)
    for label in CHOICES:
        found = [[each[label] for each in own if label in each] for own in columns.values()]
        row(label, *(cell(values) if values else "" for values in found))
    if phantoms:
        true = cell([error_of_the_true_weights(phantom) for phantom in phantoms])
        row("the true weights", true, true, "", "")


if __name__ == "__main__":
    main()
