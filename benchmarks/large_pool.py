"""100 candidates at size 8, which is 1.9e11 sets: the proof, or the bound at the time limit."""

import argparse
from dataclasses import replace

import mip_objsel
from benchmarks.shared import header, peak_megabytes, row, timed

THRESHOLDS = {
    "Bladder": range(0, 70, 5),
    "Rectum": range(0, 70, 5),
    "LFem": range(0, 27, 3),
    "RFem": range(0, 27, 3),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--voxels", type=int, default=400)
    parser.add_argument("--time-limit", type=float, nargs="+", default=[10, 120])
    arguments = parser.parse_args()
    phantom = mip_objsel.generate(arguments.voxels)
    structures = [
        replace(rules, l1=doses, l2=doses)
        if (doses := tuple(THRESHOLDS.get(rules.name, ())))
        else rules
        for rules in phantom.protocol.structures
    ]
    given = mip_objsel.patient_input(
        phantom.patient, replace(phantom.protocol, structures=structures)
    )
    print(given, f"\nAll together have a gap of {mip_objsel.fit(given, '*').gap:.6f}.")
    header("time limit, s", "gap", "bound", "proven", "solves", "seconds", "verify, s", "MB")
    for limit in arguments.time_limit:
        result, seconds = timed(mip_objsel.select, given, 8, time_limit=limit)
        verification, checking = timed(mip_objsel.verify, given, result.certificate)
        assert verification
        figures = (
            f"{result.gap:.6f}",
            f"{result.lower_bound:.6f}",
            result.proven,
            result.convex_solves,
        )
        row(limit, *figures, f"{seconds:.0f}", f"{checking:.1f}", f"{peak_megabytes():.0f}")


if __name__ == "__main__":
    main()
