"""`demo`."""

import typer

import mip_objsel
from mip_objsel.cli.console import messages, output, progress_display
from mip_objsel.cli.outputs import Outputs, check_targets, finish
from mip_objsel.report.terminal import say

_VOXELS, _SEED, _SIZE = 200, 0, 3


def demo(*, outputs: Outputs) -> None:
    """Prove the best set for a small phantom, and score the paper's heuristics against it."""
    check_targets(outputs.paths, [])
    phantom = mip_objsel.generate(_VOXELS, seed=_SEED)
    instance = phantom.instance()
    say(
        messages,
        f"A prostate phantom of {phantom.patient.voxels} voxels: which {_SIZE} of "
        f"{len(instance.objective_names)} objectives best explain its plan?",
    )
    with progress_display() as progress:
        comparison = mip_objsel.compare(instance, _SIZE, progress=progress)
    outputs.deliver(instance, comparison)
    finish(comparison.truth)
    verification = mip_objsel.verify(instance, comparison.truth.certificate)
    say(messages if outputs.json else output, f"Certificate: {verification.message}")
    if not verification:
        raise typer.Exit(1)
