"""Objectives from other modelling tools, which may be maximised or not positive.

The gap is a ratio of positive costs. So a maximised f becomes offset − f, its shortfall from a
goal. The gap depends on that goal, so it is the user's to give and is never invented.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import TypeAlias

from mip_objsel.problem.arrays import as_number
from mip_objsel.problem.errors import InputError, suggest
from mip_objsel.problem.input import Input

Offset: TypeAlias = float | Mapping[str, float] | None
"""What to add to every objective, or to some by name. The name "*" stands for the others."""


def offsets_of(offset: Offset, names: Sequence[str]) -> list[float]:
    given = offset if isinstance(offset, Mapping) else {"*": 0.0 if offset is None else offset}
    for name in given:
        if name != "*" and name not in names:
            raise InputError(f"offset: no objective is named '{name}'. {suggest(name, names)}")
    return [
        as_number(given.get(name, given.get("*", 0.0)), f"the offset of '{name}'") for name in names
    ]


def check_maximised(given: Input, maximised: Collection[str], example: str) -> None:
    """`example` shows how the caller takes an offset, with {name} in it."""
    for objective, value in zip(given.objectives, given.observed_values, strict=True):
        if objective.name in maximised and value <= 0:
            raise InputError(
                f"objective '{objective.name}' is maximised, so it is measured by its shortfall "
                f"from a goal, and that is {value + 0.0:.6g} at the observed plan. The gap is a "
                "ratio and needs it positive. Use --measure range, which needs no goal, or give "
                f"one above what any plan reaches, with {example.format(name=objective.name)}."
            )
