"""OpenKBP-Opt folders: lists of voxels on a cube of 128 a side, a dose, and a dose matrix."""

import csv
import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import sparse

from mip_objsel.formats.files import FilePath, damaged, read_npz, read_text, reading
from mip_objsel.formats.planning.folders import folder_name, folder_scale, matching_files
from mip_objsel.formats.planning.observing import DoseLayout, observed_patient
from mip_objsel.formats.planning.plans import Observation, read_observation
from mip_objsel.formats.text.number_text import is_comment, is_number, parse_numbers
from mip_objsel.imrt.patient import Patient
from mip_objsel.problem.arrays import Array, Indices, Matrix
from mip_objsel.problem.errors import InputError, InputWarning

MARK = r"(possible_dose_mask|voxel_dimensions|beamlet_indices)\.csv|dij\.npz"
_SHAPE, _VOXELS = (128, 128, 128), 128**3
_NOT_STRUCTURES = ("ct", "dose", "possible_dose_mask", "voxel_dimensions", "beamlet_indices")
_USUAL = r"PTV\d+|Brainstem|SpinalCord|(Left|Right)Parotid|Esophagus|Larynx|Mandible"
_MOST_BEAMLETS = 10**6


def read_openkbp(
    folder: FilePath, *, observation: Observation | None = None, fractions: float | None = None
) -> Patient:
    """The patient on the voxels of its mask, outside which the data set's doses are 0."""
    with reading(folder):
        scale, reason = folder_scale(fractions)
        files = {match[0].lower(): path for match, path in matching_files(folder, r".+")}
        if "dij.npz" not in files:
            raise InputError(
                "it has an OpenKBP patient's files, but no dij.npz, the dose-influence matrix. "
                "OpenKBP has none: use the folder from OpenKBP-Opt, or compute the matrix and "
                "save it with scipy.sparse.save_npz."
            )
        if "possible_dose_mask.csv" not in files:
            raise InputError("it has no possible_dose_mask.csv, the voxels that get dose. Add it.")
        if not len(kept := np.unique(_table(files["possible_dose_mask.csv"])[0])):
            raise InputError("possible_dose_mask.csv lists no voxel. Copy it again.")
        structures = {
            path.stem: np.flatnonzero(np.isin(kept, _table(path)[0]))
            for path in structure_files(folder)
        }
        structures.setdefault("Body", np.arange(len(kept)))
        aims = {name: re.fullmatch(r"PTV(\d\d)", name, re.IGNORECASE) for name in structures}
        dose = _dose_matrix(files["dij.npz"], kept)
        dose.data *= scale
        patient = Patient(
            folder_name(folder),
            dose,
            structures,
            prescriptions={name: float(aim[1]) for name, aim in aims.items() if aim},
            positions=_positions(files.get("voxel_dimensions.csv"), kept),
            scale=scale,
            scale_reason=reason,
        )
        if observation is None and "dose.csv" in files:
            voxels, values = _table(files["dose.csv"], with_values=True)
            delivered = np.zeros(_VOXELS)
            delivered[voxels] = values
            return replace(patient, delivered_dose=delivered[kept])

        def masked(values: Array) -> Array:
            return values[kept]

        cube = DoseLayout("the cube", _SHAPE, masked, order="C")
        return observed_patient(patient, observation, [cube])


def structure_files(folder: FilePath) -> list[Path]:
    """Those with the data set's names, or else its header. Other tables may lie in the folder."""
    return [
        path
        for match, path in matching_files(folder, r"(.+)\.csv")
        if match[1].lower() not in _NOT_STRUCTURES
        and (re.fullmatch(_USUAL, match[1], re.IGNORECASE) or _lists_voxels(path))
    ]


def _lists_voxels(path: Path) -> bool:
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return bool(re.match(r'\s*(""|)[,;\t]"?data"?\s*\n"?\d+"?[,;\t]?("")?\s', read_text(path)))


def _table(path: Path, with_values: bool = False) -> tuple[Indices, Array]:
    """The voxels of a file, and the value of each."""
    with reading(path):
        text = read_text(path)
        delimiter = next((mark for mark in ";\t" if mark in text[:200]), ",")
        lines = text.strip("\x1a").split("\n")
        lines = ["" if is_comment(line) else re.sub(r"^sep=.$", "", line) for line in lines]
        try:
            cells = [
                [each.strip() for each in row] for row in csv.reader(lines, delimiter=delimiter)
            ]
        except csv.Error as error:
            raise damaged(error) from None
        rows = [(line, row) for line, row in enumerate(cells, start=1) if any(row)]
        if rows and not is_number(rows[0][1][0]) and not any(map(is_number, rows[0][1])):
            rows = rows[1:]
        for line, row in rows:
            is_voxel = row[0].isdecimal() and len(row[0]) < 9 and int(row[0]) < _VOXELS
            if not is_voxel or (with_values and (len(row) < 2 or any(row[2:]))):
                raise InputError(
                    f"line {line} is '{delimiter.join(row)[:40]}'. Give a voxel from 0 to "
                    f"{_VOXELS - 1}{', and its dose' * with_values}."
                )
        voxels = np.array([int(row[0]) for _, row in rows], np.intp)
        if not with_values:
            return voxels, np.empty(0)
        if (counts := np.bincount(voxels, minlength=1)).max() > 1:
            raise InputError(f"it lists the voxel {counts.argmax()} twice. Give each one dose.")
        return voxels, parse_numbers([(line, row[1]) for line, row in rows], delimiter != ",")


def _positions(path: Path | None, voxels: Indices) -> Array | None:
    if path is None:
        return None
    if (sides := read_observation(path).as_array().values).shape != (3,) or sides.min() <= 0:
        raise InputError(f"{path.name} does not hold a voxel's sides. Give three lengths in mm.")
    return (np.column_stack(np.unravel_index(voxels, _SHAPE)) * sides)[:, [1, 0, 2]]


def _dose_matrix(path: Path, kept: Indices) -> Matrix:
    """What scipy.sparse.save_npz wrote. Its own reader would trust the indices."""
    arrays = read_npz(path)
    with reading(path):
        try:
            layout = arrays["format"].astype(str).item()
            height, width = shape = tuple(arrays["shape"].tolist())
            if height != _VOXELS or not 0 < width <= _MOST_BEAMLETS:
                raise InputError(
                    f"its matrix has the shape {shape}. Give {_VOXELS:,} voxels by the beamlets."
                )
            if layout == "coo":
                places = arrays["coords"] if "coords" in arrays else (arrays["row"], arrays["col"])
                matrix = sparse.coo_array((arrays["data"], tuple(places)), shape)
            else:
                build = {"csr": sparse.csr_array, "csc": sparse.csc_array}[layout]
                matrix = build((arrays["data"], arrays["indices"], arrays["indptr"]), shape)
                matrix.check_format(full_check=True)
        except InputError:
            raise
        except (KeyError, ValueError, TypeError):
            raise InputError(
                "it holds no sparse matrix in CSR, CSC or COO form. Save one with "
                "scipy.sparse.save_npz."
            ) from None
        if matrix.dtype.kind not in "iuf" or not np.isfinite(matrix.data).all():
            raise InputError("an entry is not a finite number. Compute the dose influence again.")
        return matrix.tocsr()[kept].astype(np.float64)
