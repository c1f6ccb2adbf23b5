"""`generate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mip_objsel
from mip_objsel.cli.console import output as console
from mip_objsel.cli.outputs import check_targets
from mip_objsel.problem.errors import InputError
from mip_objsel.report.terminal import say


def generate(
    file: Annotated[
        Path | None,
        Argument(help="A patient file (.npz) or an instance (.json).  [default: phantom.npz]"),
    ] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Another way to give FILE.")] = None,
    voxels: Annotated[int, Option(help="Roughly; from 40 to 200,000.")] = 1500,
    seed: Annotated[int, Option(help="Each seed gives another anatomy.")] = 0,
    dimensions: Annotated[
        int | None, Option(metavar="2|3", help="One slice or 3D.  [default: by size]")
    ] = None,
    beamlets: Annotated[int | None, Option(help="Roughly.  [default: by size]")] = None,
    planted: Annotated[
        bool, Option("--planted", help="Make the plan optimal for planted weights, not realistic.")
    ] = False,
    write_protocol: Annotated[
        Path | None, Option(metavar="FILE", help="Also write the protocol, to edit.")
    ] = None,
) -> None:
    """Make a prostate phantom with the paper's 32 objectives and an observed plan."""
    if file and output:
        raise InputError("The file is given twice. Leave out --output.")
    target = file or output or Path("phantom.npz")
    if target.suffix.lower() not in (".npz", ".json"):
        raise InputError(
            f"{target}: a phantom is written as .npz or .json. Use one of these endings."
        )
    check_targets([target, write_protocol], [])
    plan = "planted" if planted else "realistic"
    phantom = mip_objsel.generate(
        voxels, seed=seed, dimensions=dimensions, beamlets=beamlets, plan=plan
    )
    patient = phantom.patient
    mip_objsel.save(phantom.instance() if target.suffix.lower() == ".json" else patient, target)
    if write_protocol:
        mip_objsel.save(phantom.protocol, write_protocol)
    say(console, f"Wrote {target}: {patient.voxels:,} voxels and {patient.beamlets:,} beamlets.")
    if planted:
        weights = ", ".join(f"{name} {weight:.4g}" for name, weight in phantom.planted.items())
        say(console, f"Its plan is optimal for the weights: {weights}.")
