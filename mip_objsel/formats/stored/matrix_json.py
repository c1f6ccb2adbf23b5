"""Matrices in JSON: a list of rows, or a table of the non-zeros."""

import hashlib
from typing import Annotated, Any

import msgspec
import numpy as np
from scipy import sparse

from mip_objsel.formats.fields import NUMBERS, Expected, Fields, within
from mip_objsel.problem.arrays import Matrix, as_matrix
from mip_objsel.problem.errors import InputError

MAX_SIDE = 10**7
_SPARE_SIDES = MAX_SIDE + 10**6
_ALWAYS_DENSE = 10_000  # entries; a matrix this small is for people and other programs to read

MATRIX = Expected(list[list[float]] | dict, "a list of rows of numbers, or in the sparse form")
_Index = Annotated[int, msgspec.Meta(ge=0, le=MAX_SIDE)]
_SHAPE = Expected(tuple[_Index, _Index], f"[rows, columns], each at most {MAX_SIDE:,}")
_INDICES = Expected(list[_Index], "a list of indices that count from 0")


class SharedMatrices:
    """Hands out one object for all equal matrices, so that solvers multiply by each only once."""

    def __init__(self, characters: int) -> None:
        self._by_content: dict[tuple[tuple[int, int], bytes], Matrix] = {}
        self._sides_left = characters + _SPARE_SIDES

    def decode(self, value: list[list[float]] | dict[str, Any]) -> Matrix:
        """Memory grows with a matrix's sides, which a short file can claim to be long."""
        if isinstance(value, dict) and isinstance(shape := value.get("shape"), list):
            self._sides_left -= sum(
                side for side in shape if isinstance(side, int) and 0 < side <= MAX_SIDE
            )
            if self._sides_left < 0:
                raise InputError(
                    f"the file's matrices together have over {_SPARE_SIDES:,} more rows and "
                    "columns than it has characters, so most are empty. Leave those out."
                )
        return self.share(decode_matrix(value))

    def share(self, matrix: Matrix) -> Matrix:
        digest = hashlib.sha256(matrix.data.tobytes())
        for indices in (matrix.indptr, matrix.indices):
            digest.update(indices.astype(np.int64).tobytes())
        return self._by_content.setdefault((matrix.shape, digest.digest()), matrix)


def decode_matrix(value: list[list[float]] | dict[str, Any]) -> Matrix:
    if isinstance(value, dict):
        with within("matrix"):
            entries = _decode_sparse(Fields(value, ("shape", "rows", "columns", "values")))
        return as_matrix(entries, "matrix")
    for number, row in enumerate(value, start=1):
        if len(row) != len(value[0]):
            raise InputError(
                f"matrix: row {number} has {len(row)} entries, and row 1 has {len(value[0])}. "
                "Give each row one entry for each variable."
            )
    return as_matrix(value or np.empty((0, 0)), "matrix")


def _decode_sparse(fields: Fields) -> sparse.coo_array:
    shape = fields.required("shape", _SHAPE)
    values = np.array(fields.required("values", NUMBERS))
    rows, columns = (np.array(fields.required(key, _INDICES), int) for key in ("rows", "columns"))
    for key, indices, size in (("rows", rows, shape[0]), ("columns", columns, shape[1])):
        if len(indices) != len(values):
            raise InputError(
                f"'{key}' has {len(indices)} entries, and 'values' has {len(values)}. "
                "Give a row and a column for each value."
            )
        if (indices >= size).any():
            raise InputError(
                f"'{key}' holds {indices.max()}, but the shape has {size} {key}. Count from 0."
            )
    places, counts = np.unique(rows * shape[1] + columns, return_counts=True)
    if (counts > 1).any():
        row, column = divmod(places[counts.argmax()], shape[1])
        raise InputError(f"row {row}, column {column} is given more than once. Give it once.")
    return sparse.coo_array((values, (rows, columns)), shape=shape)


def encode_matrix(matrix: Matrix) -> list[list[float]] | dict[str, Any]:
    height, width = matrix.shape
    # In the dense form a zero costs two characters; in the sparse one a value costs its indices.
    zeros_cost = 2 * (height * width - matrix.nnz)
    indices_cost = matrix.nnz * len(f"{height},{width},")
    if height * width <= _ALWAYS_DENSE or zeros_cost <= indices_cost:
        return [encode_numbers(row) for row in matrix.toarray()]
    entries = matrix.tocoo()
    return {
        "shape": [height, width],
        "rows": entries.row.tolist(),
        "columns": entries.col.tolist(),
        "values": encode_numbers(entries.data),
    }


def encode_numbers(numbers: Any) -> Any:
    """A number or a vector, with 2 for 2.0 and null for an infinite bound."""
    if np.ndim(numbers) == 0:
        return _encode_number(float(numbers))
    return [_encode_number(number) for number in numbers.tolist()]


def _encode_number(number: float) -> float | None:
    if number.is_integer() and abs(number) < 1e15:
        return int(number)
    return None if abs(number) == np.inf else number
