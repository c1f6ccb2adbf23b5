"""The options that say what to read."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import mip_objsel
from mip_objsel.problem.instance import Instance


@dataclass(frozen=True)
class Sources:
    inputs: Annotated[
        list[Path],
        Argument(
            metavar="INPUT...", help="Instances (.json) or patients (.mat, .npz).", readable=False
        ),
    ]
    protocol: Annotated[
        Path | None, Option(metavar="FILE", help="A patient's candidate objectives and limits.")
    ] = None
    plan: Annotated[
        list[Path] | None,
        Option(
            metavar="FILE", help="The observed plan, if not the input's own; one for each input."
        ),
    ] = None
    fractions: Annotated[
        float | None, Option(help="What to multiply a workspace's dose by, for the whole course.")
    ] = None
    relax_limits: Annotated[
        bool, Option("--relax-limits", help="Widen each limit that the observed plan breaks.")
    ] = False

    @property
    def paths(self) -> list[Path]:
        return [*self.inputs, *(self.plan or []), *filter(None, [self.protocol])]

    def load(self) -> Instance:
        return mip_objsel.load(
            self.inputs,
            protocol=self.protocol,
            plan=self.plan,
            fractions=self.fractions,
            relax_limits=self.relax_limits,
        )
