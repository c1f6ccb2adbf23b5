"""The process that `full_size` starts. It uses only what every release has."""

import json
import resource
import sys
import time
import timeit
import warnings

import numpy as np
from scipy.linalg import lapack

import mip_objsel
from mip_objsel.convex.interior.method import _Iterate


def counted_iterations():
    count, advance = [0], _Iterate.advance

    def counting(iterate):
        count[0] += 1
        advance(iterate)

    _Iterate.advance = counting
    return count


def least_iteration(dose):
    """The seconds of one Cholesky factorisation, D·x and Dᵀ·y."""
    matrix = np.asfortranarray(np.eye(dose.shape[1]) + 0.5)
    return min(
        timeit.repeat(
            lambda: (lapack.dpotrf(matrix, lower=True), dose @ matrix[0] @ dose), number=1, repeat=3
        )
    )


def main(path, reading, options):
    iterations, first, seen = counted_iterations(), [], []

    def listen(_, progress):
        seen.append(progress)
        if progress.convex_solves and not first:  # the first solve is the whole pool's
            first.extend([progress.seconds, iterations[0]])

    instance = mip_objsel.load(path, **reading)
    result = mip_objsel.select(instance, progress=listen, **options)
    if result.certificate is None:
        sys.exit("The time limit came before a first set was solved. Give a longer one.")
    checking = time.perf_counter()
    assert mip_objsel.verify(instance, result.certificate)
    checking = time.perf_counter() - checking
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10
    (given,) = instance.inputs
    dose, used = (
        given.patient.dose,
        [r.name for r in given.protocol.structures if r.objective_count],
    )
    narrow = [p.seconds for p in seen if p.incumbent < 1.03 * (p.lower_bound or 0)]
    grade = getattr(result, "proof", "proven") if result.proven else "not proven"
    return {
        "voxels × beamlets": f"{dose.shape[0]:,} × {dose.shape[1]:,}",
        "voxels in objectives": f"{len(np.unique(np.concatenate(list(map(given.rows, used))))):,}",
        "the whole pool, with set-up": f"{first[0]:.1f} s, {first[1]} iterations",
        "that over its limit": f"{first[0] / (first[1] * least_iteration(dose)):.1f}",
        "within 3% after": f"{narrow[0]:.1f} s" if narrow else "",
        "the run": f"{result.seconds:.1f} s, {result.convex_solves} solves",
        "gap and bound": f"{result.gap:.6f}, {result.lower_bound:.6f}, {grade}",
        "`verify`": f"{checking:.1f} s",
        "memory": f"{megabytes:,} MB",
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(main(*json.loads(sys.argv[1]))))
