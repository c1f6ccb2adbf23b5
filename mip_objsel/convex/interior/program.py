"""The conic program as a linear operator, with only the inequalities that have come into play."""

from itertools import pairwise

import numpy as np

from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.interior.block import Block
from mip_objsel.problem.arrays import Array, Indices
from mip_objsel.problem.batch import Plan
from mip_objsel.problem.certificate import Dual
from mip_objsel.problem.clock import NEVER, Deadline


class Program:
    """rhs − A·v in the cones and the orthant, where v holds the plans and then the auxiliaries.

    The rows are those of the conic form, the thin rows of each input, and then inequalities in the
    order in which they were admitted. A row's part on the plan is factor·(row in its slot).
    """

    def __init__(self, form: ConicForm, deadline: Deadline = NEVER) -> None:
        self.form, self.deadline = form, deadline
        self.blocks = [Block(store, deadline) for store in form.stores]
        self.slot_runs = _runs([block.capacity for block in self.blocks])
        self.plan_runs = _runs([block.width for block in self.blocks])
        self.plan_size = self.plan_runs[-1].stop
        self.cost = np.r_[np.zeros(self.plan_size), form.padded(form.epigraph.cost)]
        self.curvature = np.r_[np.zeros(self.plan_size), form.padded(form.epigraph.curvature)]
        self._transposed = form.auxiliary_matrix.T.tocsr()
        self._products = np.zeros(self.slot_runs[-1].stop)

        self.slots = np.zeros(form.row_count, dtype=np.intp)
        for member, block in enumerate(self.blocks):
            terms = [placed for placed in form.terms if placed.member == member]
            block.carry(np.concatenate([placed.stored.rows for placed in terms]))
            for placed in terms:
                slots = block.carry(placed.stored.rows)
                self.slots[placed.deviations] = self.slot_runs[member].start + slots
        self.factors, self.rhs = form.factor, form.rhs
        self._thin_rows = [
            self._append(run.start + np.arange(block.first_dense), 1.0, block.thin.rhs)
            for block, run in zip(self.blocks, self.slot_runs, strict=True)
        ]
        self.row_of = [np.full(len(store.inequalities.rhs), -1) for store in form.stores]
        """For each input, each inequality's row here, or −1 while it is left out."""

    def _append(self, slots: Indices, factors: Array | float, rhs: Array) -> Indices:
        self.slots = np.concatenate([self.slots, slots])
        self.factors = np.concatenate([self.factors, np.broadcast_to(factors, rhs.shape)])
        self.rhs = np.concatenate([self.rhs, rhs])
        return np.arange(len(self.rhs) - len(rhs), len(self.rhs))

    def admit(self, member: int, inequalities: Indices) -> None:
        limits = self.form.stores[member].inequalities
        slots = self.slot_runs[member].start + self.blocks[member].carry(limits.rows[inequalities])
        rows = self._append(slots, limits.factors[inequalities], limits.rhs[inequalities])
        self.row_of[member][inequalities] = rows

    def by_slot(self, per_row: Array) -> Array:
        return np.bincount(self.slots, per_row, len(self._products)).astype(float, copy=False)

    def products(self, plans: Array) -> Array:
        """Each slot's row times its input's plan. The array is reused by the next call."""
        for block, slots, plan in zip(self.blocks, self.slot_runs, self.plan_runs, strict=True):
            block.times(plans[plan], self._products[slots])
        return self._products

    def gathered(self, per_slot: Array) -> Array:
        """The transpose of `products`."""
        pairs = zip(self.blocks, self.slot_runs, strict=True)
        return np.concatenate([block.transposed_times(per_slot[run]) for block, run in pairs])

    def rows_from(self, products: Array, auxiliaries: Array) -> Array:
        """A·v, from the products of v's plans and from its auxiliaries."""
        rows = self.factors * products[self.slots]
        rows[: self.form.row_count] += self.form.auxiliary_matrix @ auxiliaries
        return rows

    def times(self, variables: Array) -> Array:
        return self.rows_from(self.products(variables), variables[self.plan_size :])

    def on_auxiliaries(self, per_row: Array) -> Array:
        """The auxiliaries' part of Aᵀ·per_row."""
        return self._transposed @ per_row[: self.form.row_count]

    def transposed_times(self, per_row: Array) -> Array:
        on_plans = self.gathered(self.by_slot(self.factors * per_row))
        return np.concatenate([on_plans, self.on_auxiliaries(per_row)])

    def plan(self, variables: Array) -> Plan:
        return tuple(variables[run] for run in self.plan_runs)

    def dual(self, multipliers: Array) -> Dual:
        dual = self.form.dual(multipliers)
        for member, store in enumerate(self.form.stores):
            rows, limits, row_of = dual.inputs[member].rows, store.inequalities, self.row_of[member]
            held, listed = (row_of >= 0) & (row_of < len(multipliers)), store.thin.places >= 0
            rows[limits.places[held]] = multipliers[row_of[held]] / limits.sizes[held]
            rows[store.thin.places[listed]] = multipliers[self._thin_rows[member][listed]]
        return dual


def _runs(lengths: list[int]) -> list[slice]:
    return [slice(start, stop) for start, stop in pairwise(np.cumsum([0, *lengths]).tolist())]
