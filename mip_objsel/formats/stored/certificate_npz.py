"""Certificates as .npz files. docs/proof.md describes the layout."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count, takewhile

import numpy as np

from mip_objsel.formats.fields import refuse_newer
from mip_objsel.formats.files import FilePath, atomic_write, read_npz, reading
from mip_objsel.formats.stored.records import from_json, to_json
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.certificate import Certificate, Claim, Dual, Multipliers
from mip_objsel.problem.errors import InputError

FORMAT = 1


def write_certificate(certificate: Certificate, path: FilePath) -> None:
    arrays = plan_arrays(certificate.plans)
    for batch, dual in enumerate(certificate.duals):
        arrays |= dual_arrays(dual, str(batch))
    write_archive(path, "claim", to_json(certificate.claim), arrays)


def read_certificate(path: FilePath) -> Certificate:
    text, arrays = read_archive(path, "claim", "certificate")
    with reading(path):
        duals = [read_dual(arrays, str(batch)) for batch in numbered(arrays, "shares_")]
        return Certificate(from_json(text, Claim), read_plans(arrays), duals)


def write_archive(path: FilePath, key: str, text: str, arrays: Mapping[str, np.ndarray]) -> None:
    with atomic_write(path, "wb") as file:
        contents = {"format": np.array(FORMAT), key: np.array(text), **arrays}
        np.savez_compressed(file, allow_pickle=False, **contents)


def read_archive(path: FilePath, key: str, noun: str) -> tuple[str, dict[str, np.ndarray]]:
    """The text under `key`, and all the arrays."""
    arrays = read_npz(path)
    text, number = arrays.get(key), arrays.get("format")
    with reading(path):
        refuse_newer(None if number is None else number.tolist(), FORMAT)
    if (
        number is None
        or number.tolist() != FORMAT
        or text is None
        or text.shape
        or text.dtype.kind != "U"
    ):
        raise InputError(f"{path}: this is not a {noun}. Give a file that --{noun} wrote.")
    return str(text), arrays


def numbered(arrays: Mapping[str, np.ndarray], prefix: str) -> Iterable[int]:
    return takewhile(lambda number: f"{prefix}{number}" in arrays, count())


def numbers(arrays: Mapping[str, np.ndarray], name: str) -> Array:
    if name not in arrays or arrays[name].dtype.kind not in "iuf":
        raise InputError(f"it has no array of numbers '{name}'. Write the file again.")
    return arrays[name].astype(np.float64)


def plan_arrays(plans: Sequence[Array]) -> dict[str, np.ndarray]:
    return {f"plans_{index}": table for index, table in enumerate(plans)}


def read_plans(arrays: Mapping[str, np.ndarray]) -> list[Array]:
    return [numbers(arrays, f"plans_{index}") for index in numbered(arrays, "plans_")]


def dual_arrays(dual: Dual, label: str) -> dict[str, np.ndarray]:
    arrays = {f"shares_{label}": dual.shares}
    for member, multipliers in enumerate(dual.inputs):
        arrays |= {f"{name}_{label}_{member}": part for name, part in multipliers._asdict().items()}
    return arrays


def read_dual(arrays: Mapping[str, np.ndarray], label: str) -> Dual:
    inputs = [
        Multipliers(*(numbers(arrays, f"{name}_{label}_{member}") for name in Multipliers._fields))
        for member in numbered(arrays, f"terms_{label}_")
    ]
    return Dual(numbers(arrays, f"shares_{label}"), inputs)
