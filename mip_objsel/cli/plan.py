"""`plan`."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mip_objsel
from mip_objsel.cli.console import output as console
from mip_objsel.cli.outputs import check_targets
from mip_objsel.formats.files import reading
from mip_objsel.formats.instance_json import read_instance
from mip_objsel.formats.loading import is_patient
from mip_objsel.formats.plans import read_plan
from mip_objsel.formats.protocol_toml import read_protocol
from mip_objsel.imrt.patient import Patient
from mip_objsel.problem.errors import InputError, suggest
from mip_objsel.problem.input import Input
from mip_objsel.report.terminal import say, show_tables


def plan(
    source: Annotated[
        Path, Argument(metavar="INPUT", help="A patient or an instance.", readable=False)
    ],
    result: Annotated[Path, Option(metavar="FILE", help="What --output wrote for a selection.")],
    protocol: Annotated[
        Path | None, Option(metavar="FILE", help="A patient's objectives and limits.")
    ] = None,
    observed: Annotated[
        Path | None,
        Option("--plan", metavar="FILE", help="A plan to compare with, if not the input's own."),
    ] = None,
    fractions: Annotated[
        float | None, Option(help="What to multiply a workspace's dose by, for the whole course.")
    ] = None,
    relax_limits: Annotated[
        bool, Option("--relax-limits", help="Widen each limit that the observed plan breaks.")
    ] = False,
    name: Annotated[
        str | None, Option("--input", metavar="NAME", help="Which input, if the file has several.")
    ] = None,
    weights_of: Annotated[
        str | None,
        Option(
            metavar="NAME",
            help="With separate weights: use this input's.  [default: those of the input with "
            "the same name, or else the mean]",
        ),
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="FILE", help="Write the beamlet weights: .txt, .csv or .npy.")
    ] = None,
    csv: Annotated[Path | None, Option(metavar="FILE", help="Write the dose statistics.")] = None,
    json: Annotated[bool, Option("--json", help="Print the plan as JSON, and nothing else.")] = (
        False
    ),
) -> None:
    """Make the best plan for a result's objectives and weights. No observed plan is needed."""
    # These load the solvers, which other commands must be able to do without.
    from mip_objsel.formats.plan_output import check_plan_path, plan_json, write_plan
    from mip_objsel.report.dose_csv import write_dose_csv
    from mip_objsel.report.plan_tables import plan_summary, plan_tables

    check_targets([output, csv], filter(None, [source, result, protocol, observed]))
    if output:
        check_plan_path(output)
    answer = mip_objsel.read_result(result)
    rules = read_protocol(protocol) if protocol else None
    given: Patient | Input
    if is_patient(source):
        _refuse(source, "an instance with several inputs", {"--input": name})
        given = mip_objsel.read_patient(source, plan=observed, fractions=fractions)
    else:
        _refuse(
            source, "patients", {"--protocol": protocol, "--fractions": fractions, "--csv": csv}
        )
        given = _instance_input(source, name, observed)
    with reading(source):
        new = mip_objsel.plan(
            given, answer, protocol=rules, weights_of=weights_of, relax_limits=relax_limits
        )
    if json:
        print(plan_json(new))
    else:
        show_tables(console, plan_tables(new))
        say(console, plan_summary(new), "bold")
        for note in new.notes:
            say(console, note)
    if output:
        write_plan(new, output)
    if csv:
        write_dose_csv(new, csv)


def _refuse(source: Path, purpose: str, options: dict[str, object]) -> None:
    for option, value in options.items():
        if value is not None:
            raise InputError(f"{source}: {option} is only for {purpose}. Leave it out.")


def _instance_input(source: Path, name: str | None, observed: Path | None) -> Input:
    """Unlike `load`, this accepts an observed plan that breaks a limit."""
    inputs = read_instance(source).inputs
    plan = read_plan(observed) if observed else None
    with reading(source):
        given = _chosen(inputs, name)
        return given if plan is None else replace(given, observed=plan, outcome=None)


def _chosen(inputs: Sequence[Input], name: str | None) -> Input:
    named = [each for each in inputs if name in (None, each.name)]
    if len(named) == 1:
        return named[0]
    offer = suggest(name or "", [each.name for each in inputs])
    if name is None:
        raise InputError(f"it has {len(inputs)} inputs. Name one with --input. {offer}")
    if named:
        raise InputError(f"{len(named)} inputs are named '{name}'. Give each its own name.")
    raise InputError(f"it has no input '{name}'. {offer}")
