"""A model as the text of an LP, MPS or NL file, with readable names."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from mip_objsel.problem.errors import InputError

FORMATS = (".lp", ".mps", ".nl")
_LONGEST_NAME = 200


class _Labeler:
    """Names that every reader takes: users' text can neither break a file nor collide in it."""

    def __init__(self) -> None:
        self.taken: set[str] = set()

    def __call__(self, component: Any) -> str:
        stem = re.sub(r"[^A-Za-z0-9_]+", "_", component.name).strip("_")[:_LONGEST_NAME]
        label, number = stem, 1
        while label in self.taken:
            number += 1
            label = f"{stem}_{number}"
        self.taken.add(label)
        return label


def model_texts(model: Any, suffix: str) -> dict[str, str]:
    """The text of each file, by its ending. NL keeps its names in a .row and a .col file."""
    if suffix not in FORMATS:
        raise InputError(f"'{suffix}' is not a model format. End the name in {', '.join(FORMATS)}.")
    if suffix == ".mps" and model.formulation.name == "extensive":
        raise InputError("MPS is for the MILPs dual and kkt. Write extensive as .nl or .lp.")
    options = {"symbolic_solver_labels": True} if suffix == ".nl" else {"labeler": _Labeler()}
    with TemporaryDirectory() as folder:
        model.write(str(Path(folder, "model" + suffix)), io_options=options)
        return {file.suffix: file.read_text("utf-8") for file in sorted(Path(folder).iterdir())}
