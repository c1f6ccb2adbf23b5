"""The conic program as one sparse matrix, for the general-purpose solvers."""

import numpy as np
from scipy import sparse

from mip_objsel.convex.backend import Proposal
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.rows import RowStore, StoredRows
from mip_objsel.problem.arrays import Array, Matrix, row_sizes
from mip_objsel.problem.certificate import Dual
from mip_objsel.problem.input import Input


class SparseForm:
    """Minimise cost·v + ½ curvature·v² with rhs − matrix·v in the cones, the orthant, then zero.

    v is the plan, divided by `units`, and then the auxiliaries.
    """

    def __init__(self, form: ConicForm) -> None:
        self.form = form
        stores, inputs = form.stores, form.batch.inputs
        picks = sparse.csr_array(
            (form.factor, (np.arange(form.row_count), form.stored)),
            shape=(form.row_count, form.store_starts[-1]),
        )
        picks.eliminate_zeros()
        thin = [store.thin.matrix(store.matrix.shape[1]) for store in stores]
        self._thin_sizes = [row_sizes(rows) for rows in thin]
        groups = [
            [_rows(store, store.inequalities) for store in stores],
            [
                (sparse.diags_array(1 / sizes) @ rows, store.thin.rhs / sizes)
                for store, rows, sizes in zip(stores, thin, self._thin_sizes, strict=True)
            ],
            [_rows(store, store.equalities) for store in stores],
        ]
        on_plan = [picks @ _block_diagonal([store.matrix for store in stores])]
        on_plan += [_block_diagonal([matrix for matrix, _ in group]) for group in groups]
        sides = [form.rhs] + [rhs for group in groups for _, rhs in group]
        self._row_cuts = np.cumsum([len(rhs) for rhs in sides])[:-1]
        self.rhs = np.concatenate(sides)
        self.equalities = on_plan[-1].shape[0]

        self.units = np.concatenate([_units(each) for each in inputs])
        on_auxiliaries = form.auxiliary_matrix.copy()
        on_auxiliaries.resize(len(self.rhs), form.auxiliaries)
        scaled = sparse.vstack(on_plan) @ sparse.diags_array(self.units)
        self.matrix = sparse.hstack([scaled, on_auxiliaries], format="csc")
        self.cost = np.r_[0 * self.units, form.padded(form.epigraph.cost)]
        self.curvature = np.r_[0 * self.units, form.padded(form.epigraph.curvature)]

    @property
    def is_large(self) -> bool:
        """Whether a solve lasts long enough for someone to want to interrupt it."""
        return bool(self.matrix.nnz > 50_000)

    def proposal(self, variables: Array, multipliers: Array) -> Proposal:
        cuts = np.cumsum([each.dimension for each in self.form.batch.inputs])
        plan = np.split(variables[: cuts[-1]] * self.units, cuts[:-1])
        value = float(self.cost @ variables + self.curvature @ variables**2 / 2)
        return Proposal(tuple(plan), lambda: self._dual(multipliers), value, value)

    def _dual(self, multipliers: Array) -> Dual:
        own, *parts = np.split(multipliers, self._row_cuts)
        dual, count = self.form.dual(own), len(self.form.stores)
        for member, store in enumerate(self.form.stores):
            inequalities, thin, equalities = parts[member::count]
            rows, listed = dual.inputs[member].rows, store.thin.places >= 0
            rows[store.inequalities.places] = inequalities / store.inequalities.sizes
            rows[store.thin.places[listed]] = (thin / self._thin_sizes[member])[listed]
            rows[store.equalities.places] = equalities / store.equalities.sizes
        return dual


def _rows(store: RowStore, rows: StoredRows) -> tuple[Matrix, Array]:
    matrix = store.matrix[rows.rows]
    matrix.data *= np.repeat(rows.factors, np.diff(matrix.indptr))
    return matrix, rows.rhs


def _block_diagonal(matrices: list[Matrix]) -> Matrix:
    return matrices[0] if len(matrices) == 1 else sparse.block_diag(matrices, format="csr")


def _units(given: Input) -> Array:
    """A typical size for each variable, so that the solvers' tolerances mean the same for all."""
    if given.observed is None or not given.observed.any():
        return np.ones(given.dimension)
    sizes = np.abs(given.observed)
    return np.maximum(sizes, np.median(sizes[sizes > 0]))
