"""A patient's whole pool and proof, how near a solve is to its limit, and another checkout's times.

Each measurement has a fresh process, so its memory is its own and its set-up is counted.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.shared import header, row

_MEASURE = Path(__file__).with_name("one_patient.py")


def measured(checkout, arguments, limit):
    reading = {"protocol": arguments.protocol}
    reading |= {"nearest_plan": True} if arguments.nearest_plan else {}
    options = {"size": arguments.size, "drop_met": arguments.drop_met, "time_limit": limit}
    command = [sys.executable, _MEASURE, json.dumps([arguments.patient, reading, options])]
    return json.loads(subprocess.check_output(command, env=os.environ | {"PYTHONPATH": checkout}))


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
    columns = {
        "this checkout": measured(str(Path(__file__).parents[1]), arguments, arguments.time_limit)
    }
    if arguments.beside:
        limit = arguments.beside_limit or arguments.time_limit
        columns[arguments.beside] = measured(arguments.beside, arguments, limit)
    header("", *columns)
    for label in columns["this checkout"]:
        row(label, *(column[label] for column in columns.values()))


if __name__ == "__main__":
    main()
