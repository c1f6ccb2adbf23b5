"""A patient's whole pool and proof, how near a solve is to its limit, and another checkout's times.

Each measurement has a fresh process, so its memory is its own and its set-up is counted.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import mip_objsel
from benchmarks.shared import header, row

_MEASURE = Path(__file__).with_name("one_patient.py")


def measured(checkout, patient, reading, arguments, limit):
    options = {"size": arguments.size, "drop_met": arguments.drop_met, "time_limit": limit}
    command = [sys.executable, _MEASURE, json.dumps([patient, reading, options])]
    run = subprocess.run(command, env=os.environ | {"PYTHONPATH": checkout}, stdout=subprocess.PIPE)
    if run.returncode:
        sys.exit(f"{checkout} could not be measured.")
    return json.loads(run.stdout)


def measured_beside(reading, arguments):
    """The first release cannot find the nearest plan, so it is handed a patient with ours."""
    patient, limit = arguments.patient, arguments.beside_limit or arguments.time_limit
    with tempfile.TemporaryDirectory() as folder:
        if arguments.nearest_plan:
            (given,) = mip_objsel.load(patient, **reading).inputs
            mip_objsel.save(given.patient, patient := f"{folder}/patient.npz")
        plain = {"protocol": arguments.protocol}
        return measured(arguments.beside, patient, plain, arguments, limit)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patient")
    parser.add_argument("--protocol")
    parser.add_argument("--size", type=int, default=8)
    parser.add_argument("--nearest-plan", action="store_true")
    parser.add_argument("--drop-met", action="store_true")
    parser.add_argument("--time-limit", type=float)
    parser.add_argument("--beside", metavar="CHECKOUT", help="of an earlier release")
    parser.add_argument("--beside-limit", type=float, help="its own time limit")
    arguments = parser.parse_args()
    reading = {"protocol": arguments.protocol, "nearest_plan": arguments.nearest_plan}
    here, limit = str(Path(__file__).parents[1]), arguments.time_limit
    columns = {"this checkout": measured(here, arguments.patient, reading, arguments, limit)}
    if arguments.beside:
        columns[arguments.beside] = measured_beside(reading, arguments)
    header("", *columns)
    for label in columns["this checkout"]:
        row(label, *(column[label] for column in columns.values()))


if __name__ == "__main__":
    main()
