"""An observed plan that comes apart from its input."""

import os
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from mip_objsel.formats.files import FilePath, read_npy, reading
from mip_objsel.formats.mat import read_mat
from mip_objsel.problem.arrays import Array, as_vector
from mip_objsel.problem.errors import InputError


def read_plan(source: Any) -> Array:
    """The plan in an .npy or .mat file, or in an array. It may be a row or a column."""
    if not isinstance(source, str | os.PathLike):
        return _as_plan(source)
    with reading(source):
        match Path(source).suffix.lower():
            case ".npy":
                return _as_plan(read_npy(source))
            case ".mat":
                return _as_plan(_plan_variable(source))
        raise InputError("plans are read from .npy and .mat files. Save it as one of these.")


def _as_plan(values: Any) -> Array:
    if isinstance(values, np.ndarray):
        if values.dtype.kind not in "biuf":
            raise InputError(f"the plan holds {values.dtype.name} values. Give real numbers.")
        if values.size in values.shape:
            values = values.ravel()
    return as_vector(values, "the plan")


def _plan_variable(path: FilePath) -> Any:
    """matRad's resultGUI.w, or else the variable w, or else the only vector."""
    named = read_mat(path, {"resultGUI": ("w",), "w": None})
    for owner in (named.get("resultGUI"), named):
        if isinstance(owner, dict) and _is_vector(owner.get("w")):
            return _dense(owner["w"])
    vectors = {name: value for name, value in read_mat(path).items() if _is_vector(value)}
    if len(vectors) != 1:
        found = f"the vectors {', '.join(vectors)}" if vectors else "no vector of numbers"
        raise InputError(f"it holds {found}. Save the plan alone, or under the name w.")
    return _dense(*vectors.values())


def _is_vector(value: Any) -> bool:
    if not (isinstance(value, np.ndarray) or sparse.issparse(value)) or value.dtype == object:
        return False
    return value.ndim == 2 and min(value.shape) == 1 < max(value.shape)


def _dense(vector: Any) -> np.ndarray:
    return vector.toarray() if sparse.issparse(vector) else vector
