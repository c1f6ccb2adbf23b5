"""Values for the variables that have none, where equalities tie them to the observed ones."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.input import Input

_MOST_COUPLED = 3_000


def settled(plan: Array, given: Input) -> Array:
    """A plan of the user's variables, with NaN only where the other entries leave a choice."""
    lower, upper = given.lower[: len(plan)], given.upper[: len(plan)]
    plan = np.where(np.isnan(plan) & (lower == upper), lower, plan)
    if not (equalities := [rows for rows in given.constraints if rows.sense == "=="]):
        return plan
    matrix = sparse.vstack([rows.matrix[:, : len(plan)] for rows in equalities], format="csr")
    sides = np.concatenate([rows.rhs for rows in equalities])
    while len(unknown := np.flatnonzero(np.isnan(plan))):
        rest, part = sides - matrix @ np.nan_to_num(plan), matrix[:, unknown]
        if not len(alone := np.flatnonzero(np.diff(part.indptr) == 1)):
            plan[unknown] = _together(part, rest)
            break
        entries = part.indptr[alone]
        plan[unknown[part.indices[entries]]] = rest[alone] / part.data[entries]
    return plan


def _together(matrix: sparse.csr_array, sides: Array) -> Array:
    """For rows that each hold several unknowns."""
    values, pattern = np.full(matrix.shape[1], np.nan), abs(matrix)
    count, labels = connected_components(pattern.T @ pattern)
    for columns in (np.flatnonzero(labels == label) for label in range(count)):
        rows = np.flatnonzero(np.diff(matrix[:, columns].indptr))
        if len(rows) and len(columns) <= _MOST_COUPLED:
            block = matrix[rows][:, columns].toarray()
            is_free = np.abs(linalg.null_space(block)).max(axis=1, initial=0.0) > 1e-9
            values[columns] = np.where(is_free, np.nan, linalg.lstsq(block, sides[rows])[0])
    return values
