"""An instance: inputs that share one pool of candidate objectives."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, TypeAlias

import numpy as np

from mip_objsel.problem.arrays import Matrix, row_blocks
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.input import Input


@dataclass(frozen=True, eq=False)
class Instance:
    """One input or several. All name the same objectives; the first one's order is the pool's."""

    inputs: Sequence[Input]
    reading: dict[str, Any] | None = field(default=None, kw_only=True, repr=False)
    """The protocol and the options that `load` read it with, for results to keep."""

    def __post_init__(self) -> None:
        inputs = (self.inputs,) if isinstance(self.inputs, Input) else tuple(self.inputs)
        if not inputs:
            raise InputError("The instance has no inputs. Give at least one.")
        object.__setattr__(self, "inputs", tuple(_aligned(each, inputs[0]) for each in inputs))
        if self.reading is None and all(each.reading == inputs[0].reading for each in inputs[1:]):
            object.__setattr__(self, "reading", inputs[0].reading)

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self.inputs[0].objective_names

    def relaxed(self) -> "Instance":
        """With each limit that an observed plan breaks moved out to that plan."""
        return replace(self, inputs=[each.relaxed() for each in self.inputs])

    def linearized(self, pieces: int) -> "Instance":
        """With every square replaced by `pieces` chords on each side."""
        if not 1 <= pieces <= 1000:
            raise InputError(f"--linearize is {pieces}. Give a number of pieces from 1 to 1000.")
        return replace(self, inputs=[each.linearized(pieces) for each in self.inputs])

    @cached_property
    def fingerprint(self) -> str:
        """A SHA-256 digest of the mathematics and the objectives' names.

        It does not depend on the names of inputs, on how rows are grouped into constraints, or on
        whether a row is written with ≤ or ≥, so an instance keeps it when it is saved as JSON.
        """
        digest = hashlib.sha256()
        for each in self.inputs:
            digest.update(_digest(each))
        return digest.hexdigest()


Inputs: TypeAlias = Instance | Input | Sequence[Input]


def as_instance(inputs: Inputs) -> Instance:
    if isinstance(inputs, Instance):
        return inputs
    listed = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
    if others := [each for each in listed if not isinstance(each, Input)]:
        raise InputError(
            f"Expected an Instance or an Input, not {type(others[0]).__name__}. "
            "Read a file with load()."
        )
    return Instance([each for each in listed if isinstance(each, Input)])


def _aligned(given: Input, first: Input) -> Input:
    """The input with its objectives in the first input's order."""
    if given.objective_names == first.objective_names:
        return given
    for has, lacks in ((first, given), (given, first)):
        if missing := [name for name in has.objective_names if name not in lacks.objective_names]:
            raise InputError(
                f"input '{lacks.name}' has no objective '{missing[0]}', which input '{has.name}' "
                "has. Give all inputs the same pool of objectives."
            )
    order = [given.objective_names.index(name) for name in first.objective_names]
    outcome = None if given.outcome is None else given.outcome[order]
    return replace(given, objectives=[given.objectives[k] for k in order], outcome=outcome)


def is_one_model(inputs: Sequence[Input]) -> bool:
    """Whether these inputs differ only in their observed plans."""

    def parts(given: Input) -> list[object]:
        return [*given.objectives, *given.constraints, *given.limits]

    first, model = inputs[0], cache(lambda: _digest(inputs[0], with_observation=False))

    def is_alike(other: Input) -> bool:
        if other.observed is None or not np.array_equal(
            [first.lower, first.upper], [other.lower, other.upper]
        ):
            return False
        return parts(other) == parts(first) or _digest(other, with_observation=False) == model()

    return all(map(is_alike, inputs))


def _digest(given: Input, with_observation: bool = True) -> bytes:
    # Each kind of data has its own stream, so that splitting a block of rows changes nothing.
    streams: dict[str, hashlib._Hash] = {}

    def add(stream: str, numbers: object) -> None:
        positive_zeros = np.asarray(numbers, dtype="<f8") + 0.0
        streams.setdefault(stream, hashlib.sha256()).update(positive_zeros.tobytes())

    def add_rows(stream: str, matrix: Matrix, sign: float, level: object) -> None:
        for _, block in row_blocks(matrix):
            add(f"{stream} counts", np.diff(block.indptr))
            add(f"{stream} columns", block.indices)
            add(f"{stream} entries", sign * block.data)
        add(f"{stream} level", level)

    add("bounds", [given.lower, given.upper])
    if with_observation:
        add("outcome" if given.observed is None else "observed", _observation(given))
    add("limits", [limit.at_most for limit in given.limits])
    for rows in filter(len, given.constraints):
        stream = "equalities" if rows.sense == "==" else "inequalities"
        add_rows(stream, rows.matrix, rows.sign, rows.sign * rows.rhs)
    for k, function in enumerate(given.functions):
        add(f"{k} {function.name}", function.offset)
        for term in function.terms:
            add_rows(f"{k} {term.kind.name}", term.matrix, 1.0, term.level)
            if term.kind.tail:
                add(f"{k} fraction", term.fraction)
    summary = sorted((name, stream.hexdigest()) for name, stream in streams.items())
    return ascii(summary).encode()


def _observation(given: Input) -> object:
    # An outcome is computed from a dose, and its last bits can differ between machines.
    return given.outcome.astype(np.float32) if given.observed is None else given.observed
