"""The commands, and what their endings mean for the exit status."""

import io
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any

import typer

from mip_objsel import __version__
from mip_objsel.cli import compare, demo, export, generate, inspect, plan, select, verify
from mip_objsel.cli.console import complain
from mip_objsel.cli.groups import SectionedCommand, flattened
from mip_objsel.problem.errors import InputError, InputWarning, SolveError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    select.select,
    select.fit,
    compare.compare,
    verify.verify,
    plan.plan,
    inspect.inspect,
    generate.generate,
    export.export,
    demo.demo,
):
    app.command(cls=SectionedCommand)(flattened(command))


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"mip-objsel {__version__}")
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_print_version, is_eager=True, help="Print the version."
        ),
    ] = False,
) -> None:
    """Find the few objectives under which observed plans come closest to optimal, and prove it.

    A research tool, not a medical device.
    """


def main(arguments: Sequence[str] | None = None) -> None:
    """Exit with 0 for an answer, 1 for a failed check or solve, 2 for bad input, 130 for Ctrl-C."""
    if isinstance(sys.stdout, io.TextIOWrapper):  # not every terminal can show every name
        sys.stdout.reconfigure(errors="backslashreplace")
    shown: set[str] = set()

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:
            shown.add(str(message))
            complain("Warning", str(message))

    with warnings.catch_warnings():
        warnings.simplefilter("always", InputWarning)
        warnings.showwarning = show_warning
        try:
            app(arguments, prog_name="mip-objsel")
        except (InputError, SolveError) as error:
            complain("Error", str(error))
            sys.exit(2 if isinstance(error, InputError) else 1)
        except MemoryError:
            complain("Error", "Out of memory. Use a coarser dose grid, or fewer workers.")
            sys.exit(1)
        except KeyboardInterrupt:
            sys.exit(130)
