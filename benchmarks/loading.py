"""Time and memory to load a workspace of 45 million mostly empty rows, at two sizes.

Run it with `python -m benchmarks.loading`. Each load has a fresh process, so its peak is its own.
"""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import scipy.io
from scipy import sparse

from mip_objsel import read_patient

SHAPE = (512, 512, 172)  # a CT, with the dose on the same grid
BEAMLETS = 1_000
VOXELS_IN_STRUCTURES = 200_000
NON_ZEROS = (2_000_000, 20_000_000)
REPEATS = 3


def write_workspace(path, non_zeros):
    random, rows = np.random.default_rng(0), int(np.prod(SHAPE))
    body = np.sort(random.choice(rows, VOXELS_IN_STRUCTURES, replace=False)).astype(np.int32)
    each = non_zeros // BEAMLETS
    hit = [np.sort(random.choice(body, each, replace=False)) for _ in range(BEAMLETS)]
    parts = random.random(non_zeros), np.concatenate(hit), each * np.arange(BEAMLETS + 1)
    cst = np.empty((2, 4), object)
    cst[0], cst[1] = [0, "Body", "OAR", body + 1.0], [1, "PTV", "TARGET", body[:5_000] + 1.0]
    grid = {axis: np.arange(side, dtype=float) for axis, side in zip("yxz", SHAPE, strict=True)}
    dose = sparse.csc_array(parts, shape=(rows, BEAMLETS))
    workspace = {
        "cst": cst,
        "dij": {"physicalDose": dose, "ctGrid": grid, "doseGrid": grid},
        "pln": {"numOfFractions": 30},
        "resultGUI": {"w": np.ones(BEAMLETS)},
    }
    scipy.io.savemat(path, workspace, do_compression=True)


def peak_megabytes():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6


def measure(path, non_zeros):
    """The seconds, the memory that loading added, and the process's peak."""
    before, start = peak_megabytes(), time.perf_counter()
    patient = read_patient(path)
    seconds = time.perf_counter() - start
    if patient.dose.nnz != non_zeros:
        raise RuntimeError(f"read {patient.dose.nnz:,} non-zeros of {non_zeros:,}")
    return seconds, peak_megabytes() - before, peak_megabytes()


def in_fresh_process(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main():
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "workspace.mat"
        for non_zeros in NON_ZEROS:
            in_fresh_process(write_workspace, path, non_zeros)  # a child inherits our peak
            runs = [in_fresh_process(measure, path, non_zeros) for _ in range(REPEATS)]
            figures.append([non_zeros, *np.median(runs, axis=0)])
    print(f"{np.prod(SHAPE):,} rows, {BEAMLETS:,} beamlets, median of {REPEATS} loads")
    print(f"{'':16}{'small':>12}{'large':>12}{'ratio':>8}")
    labels = {"non-zeros": 0, "seconds": 2, "MB added": 0, "MB at the peak": 0}
    for (label, digits), small, large in zip(labels.items(), *figures, strict=True):
        print(f"{label:16}{small:12,.{digits}f}{large:12,.{digits}f}{large / small:8.1f}")


if __name__ == "__main__":
    main()
