"""matRad workspaces, and those that pyRadPlan exports for matRad."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from mip_objsel.formats.fields import within
from mip_objsel.formats.files import FilePath, reading
from mip_objsel.formats.planning.folders import finite_columns
from mip_objsel.formats.planning.mat import read_mat
from mip_objsel.formats.planning.observing import DoseLayout, observed_patient
from mip_objsel.formats.planning.plans import Observation, result_dose
from mip_objsel.imrt.grid import Grid, keep_rows
from mip_objsel.imrt.patient import Patient
from mip_objsel.problem.arrays import Array, Indices, as_number, as_vector
from mip_objsel.problem.errors import InputError, InputWarning

_WANTED = {
    "cst": None,
    "ct": ("x", "y", "z", "cubeDim", "resolution"),
    "dij": ("physicalDose", "ctGrid", "doseGrid", "RBE", "mAlphaDose"),
    "pln": ("numOfFractions",),
    "resultGUI": ("w",),
}
_PRESCRIBING = ("squareddeviation", "squaredunderdosing", "square deviation", "square underdosing")


class _Structure(NamedTuple):
    type: str
    ct_voxels: Indices
    prescription: float | None


def read_matrad(
    path: FilePath, *, observation: Observation | None = None, fractions: float | None = None
) -> Patient:
    """The patient in a workspace, with the dose of the whole course, on the dose grid.

    `observation` replaces resultGUI, and `fractions` replaces pln.numOfFractions.
    """
    with reading(path):
        workspace = read_mat(path, _WANTED)
        dose = _dose_matrix(workspace)
        ct_grid, dose_grid = _grids(workspace, dose.shape[0])
        scale, reason = _scale(workspace, fractions, path)
        structures = _structures(workspace, ct_grid.size if ct_grid else dose.shape[0], path)
        voxels = {name: each.ct_voxels for name, each in structures.items()}
        if ct_grid and dose_grid:
            voxels = {name: ct_grid.resample(each, dose_grid) for name, each in voxels.items()}
        kept = np.unique(np.concatenate(list(voxels.values())))
        if not len(kept):
            raise InputError("no structure in cst has a voxel on the dose grid. Check the grids.")
        layouts = _dose_layouts(ct_grid, dose_grid, dose.shape[0], kept, path)
        dose = keep_rows(dose, kept)
        dose.data *= scale
        patient = Patient(
            Path(path).stem,
            dose,
            {name: np.searchsorted(kept, each) for name, each in voxels.items()},
            _plan(workspace, dose.shape[1]) if observation is None else None,
            types={name: each.type for name, each in structures.items() if each.type},
            prescriptions={
                name: each.prescription for name, each in structures.items() if each.prescription
            },
            positions=dose_grid.positions(kept) if dose_grid else None,
            scale=scale,
            scale_reason=reason,
        )
        if observation is None and patient.plan is None and "resultGUI" in workspace:
            observation = result_dose(path)  # a second pass, as the cube is large and seldom needed
        if observation and observation.unscaled and dose_grid is None:
            observation = observation._replace(values=observation.values.ravel(order="F"))
        return observed_patient(patient, observation, layouts)


def _dose_layouts(
    ct_grid: Grid | None, dose_grid: Grid | None, rows: int, kept: Indices, path: FilePath
) -> list[DoseLayout]:
    shape = dose_grid.shape if dose_grid else (rows,)
    own = DoseLayout("the dose grid", shape, lambda dose: dose[kept])
    if ct_grid is None or dose_grid is None or ct_grid.matches(dose_grid):
        return [own]

    def from_ct(dose: Array) -> Array:
        warnings.warn(
            f"{path}: the delivered dose is on the CT grid. Interpolating it to the dose grid "
            "blurs it, and that changes the gap. Give the beamlet weights if you have them.",
            InputWarning,
            stacklevel=2,
        )
        return ct_grid.interpolate(dose, dose_grid.positions(kept))

    return [own, DoseLayout("the CT grid", ct_grid.shape, from_ct)]


def _field(value: Any, *names: str) -> Any:
    """A field of nested structs, or None where it is absent or empty."""
    for name in names:
        value = value.get(name) if isinstance(value, dict) else None
    return None if isinstance(value, np.ndarray) and value.size == 0 else value


def _first(value: Any) -> Any:
    """The first entry of a cell array, which is the nominal scenario. Old files have no cell."""
    while isinstance(value, np.ndarray) and value.dtype == object:
        value = value.flat[0] if value.size else None
    return value


def _is_numeric(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.dtype.kind in "iuf"


def _vector(value: Any, place: str, length: int | None = None) -> Array:
    if not _is_numeric(value) or sum(side > 1 for side in value.shape) > 1:
        raise InputError(f"{place} is not a vector of numbers. Save the workspace again.")
    return as_vector(value.ravel(), place, length)


def _positive(value: Any, place: str) -> float:
    number = _vector(value, place, 1)[0] if isinstance(value, np.ndarray) else value
    if (number := as_number(number, place)) <= 0:
        raise InputError(f"{place} is {number:g}. Give a positive number.")
    return number


def _dose_matrix(workspace: dict[str, Any]) -> sparse.csc_array:
    if "dij" not in workspace:
        raise InputError(
            "it has no 'dij', the dose-influence matrix. Compute it in matRad, then save ct, cst, "
            "pln, dij and resultGUI together."
        )
    if sparse.issparse(_first(_field(workspace, "dij", "mAlphaDose"))):
        raise InputError(
            "dij.mAlphaDose means a biological model in which dose is not linear in the plan. "
            "Compute dij for physical dose or a constant RBE."
        )
    dose = _first(_field(workspace, "dij", "physicalDose"))
    if not (sparse.issparse(dose) or _is_numeric(dose)) or dose.ndim != 2 or 0 in dose.shape:
        raise InputError("dij.physicalDose holds no matrix. Compute the dose influence again.")
    return finite_columns(dose, "dij.physicalDose")


def _is_from_pyradplan(workspace: dict[str, Any]) -> bool:
    marks = (
        (workspace["dij"], "quantities"),
        (_field(workspace, "dij", "doseGrid"), "direction"),
        (workspace.get("ct"), "origin"),
    )
    return any(isinstance(owner, dict) and field in owner for owner, field in marks)


def _grids(workspace: dict[str, Any], rows: int) -> tuple[Grid | None, Grid | None]:
    """The CT grid and the dose grid. In old files they are the same, and may be unknown."""
    ct, dij = workspace.get("ct"), workspace["dij"]
    ct_grid = _grid(_field(dij, "ctGrid"), "dij.ctGrid") or _grid(ct, "ct")
    dose_grid = _grid(_field(dij, "doseGrid"), "dij.doseGrid")
    if dose_grid is None:
        ct_grid = dose_grid = ct_grid or _grid_of_cube(ct, rows)
    elif ct_grid is None:
        raise InputError(
            "dij has a doseGrid but no ctGrid, so the structures cannot be placed on it. "
            "Compute the dose influence again."
        )
    if dose_grid and dose_grid.size != rows:
        raise InputError(
            f"dij.physicalDose has {rows:,} rows, but its grid has {dose_grid.size:,} voxels. "
            "Save the ct and the dij of one dose calculation."
        )
    if dose_grid and len(dose_grid.x) != len(dose_grid.y) and _is_from_pyradplan(workspace):
        raise InputError(
            f"pyRadPlan wrote it, with a dose grid of nx = {len(dose_grid.x)} and ny = "
            f"{len(dose_grid.y)}. Its version 0.5.0 exports the rows of dij in the wrong order "
            "unless the two are equal. Compute the dose on a square grid."
        )
    return ct_grid, dose_grid


def _grid(owner: Any, place: str) -> Grid | None:
    if any(_field(owner, axis) is None for axis in "xyz"):
        return None
    x, y, z = (_vector(owner[axis], f"{place}.{axis}") for axis in "xyz")
    with within(place):
        return Grid(x, y, z)


def _grid_of_cube(ct: Any, rows: int) -> Grid | None:
    """The grid of a CT that gives only its size and resolution, where it does."""
    if _field(ct, "cubeDim") is None:
        return None
    ny, nx, nz = sides = _vector(ct["cubeDim"], "ct.cubeDim", 3)
    if sides.min() < 1 or sides.prod() != rows:
        raise InputError(
            f"dij.physicalDose has {rows:,} rows and no doseGrid, but the CT has "
            f"{sides.prod():,.0f} voxels. Save the ct and the dij of one dose calculation."
        )
    if any(_field(ct, "resolution", axis) is None for axis in "xyz"):
        return None
    dx, dy, dz = (_positive(ct["resolution"][axis], f"ct.resolution.{axis}") for axis in "xyz")
    return Grid(dx * np.arange(1, nx + 1), dy * np.arange(1, ny + 1), dz * np.arange(1, nz + 1))


def _scale(workspace: dict[str, Any], fractions: float | None, path: FilePath) -> tuple[float, str]:
    """The factor from the file's dose matrix to the whole course, and why."""
    stated = _field(workspace, "pln", "numOfFractions")
    if fractions is not None:
        scale = _positive(fractions, "--fractions")
        reason = f"--fractions is {scale:g}"
    elif _is_from_pyradplan(workspace):
        scale, reason = 1.0, "pyRadPlan's dose is the whole course already"
    elif stated is not None:
        scale = _positive(stated, "pln.numOfFractions")
        reason = f"pln.numOfFractions is {scale:g}"
    else:
        scale, reason = 1.0, "the file gives no number of fractions"
        warnings.warn(
            f"{path}: it has no pln.numOfFractions, so its dose is taken as the whole course. "
            "If it is the dose of one fraction, give --fractions.",
            InputWarning,
            stacklevel=3,
        )
    if (given := _field(workspace, "dij", "RBE")) is not None:
        rbe = _positive(given, "dij.RBE")
        scale, reason = scale * rbe, f"{reason}, and dij.RBE is {rbe:g}"
    return scale, reason


def _structures(workspace: dict[str, Any], ct_size: int, path: FilePath) -> dict[str, _Structure]:
    table = _field(workspace, "cst")
    is_table = isinstance(table, np.ndarray) and table.dtype == object and table.ndim == 2
    if not is_table or table.shape[1] < 4:
        raise InputError(
            "it has no 'cst', the table of structures with their names, types and voxels. "
            "Save ct, cst, pln, dij and resultGUI together."
        )
    structures: dict[str, _Structure] = {}
    for number, (_, name, kind, voxels, *rest) in enumerate(table, start=1):
        if not isinstance(name, str) or not (name := name.strip()):
            raise InputError(f"cst{{{number},2}} holds no name. Give it one, as a char array.")
        if name in structures:
            warnings.warn(
                f"{path}: cst repeats the name '{name}', so row {number} is '{name} ({number})'.",
                InputWarning,
                stacklevel=3,
            )
            name = f"{name} ({number})"
        kind = kind.upper() if isinstance(kind, str) else ""
        doses = _prescribed_doses(rest[1]) if kind == "TARGET" and len(rest) > 1 else ()
        indices = _voxel_indices(_first(voxels), f"cst{{{number},4}} ('{name}')", ct_size)
        structures[name] = _Structure(kind, indices, max(doses, default=None))
    return structures


def _voxel_indices(value: Any, place: str, ct_size: int) -> Indices:
    numbers = np.empty(0) if value is None else _vector(value, place)
    if (bad := (numbers < 1) | (numbers > ct_size) | (numbers % 1 != 0)).any():
        raise InputError(
            f"{place} holds the index {numbers[bad.argmax()]:.15g}. Give whole numbers from 1 to "
            f"{ct_size:,}, the voxels of the CT."
        )
    return numbers.astype(np.intp) - 1


def _prescribed_doses(objectives: Any) -> Iterator[float]:
    """The doses that a target's objectives aim for. Saved class instances cannot be read."""
    if isinstance(objectives, np.ndarray) and objectives.dtype == object:
        for objective in objectives.flat:
            yield from _prescribed_doses(objective)
    elif isinstance(objectives, dict):
        kind = str(objectives.get("className", objectives.get("type"))).lower()
        dose = _first(objectives.get("parameters", objectives.get("dose")))
        is_dose = _is_numeric(dose) and dose.size and 0 < dose.flat[0] < np.inf
        if kind.endswith(_PRESCRIBING) and is_dose:
            yield float(dose.flat[0])


def _plan(workspace: dict[str, Any], beamlets: int) -> Array | None:
    if (weights := _field(workspace, "resultGUI", "w")) is None:
        return None
    plan = _vector(weights, "resultGUI.w")
    if len(plan) != beamlets:
        raise InputError(
            f"resultGUI.w has {len(plan)} weights, but dij has {beamlets} beamlets. "
            "Save the result that belongs to this dij, or give the plan with --plan."
        )
    return plan
