"""Mehrotra's predictor-corrector method with Gondzio's correctors, on a weighted central path.

Most dose limits never come near binding, so an inequality joins the program only once an iterate
approaches it. An infeasible interior-point method can take in new rows at any iteration.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from mip_objsel.convex.backend import Proposal, Proposals
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.interior.cones import Cones, Scaling
from mip_objsel.convex.interior.first_plan import first_plan
from mip_objsel.convex.interior.newton import Newton, Structure
from mip_objsel.convex.interior.program import Program
from mip_objsel.convex.interior.start import starting_point
from mip_objsel.problem.arrays import Array, Indices
from mip_objsel.problem.clock import Deadline

_MOST_ITERATIONS = 120
_CORRECTORS = 2
_TO_THE_BOUNDARY = 0.99
# Both are shares of a row's unit.
_NEAR = 0.08
_LEAST_SLACK = 0.03
# Below these the iterates are checked whatever the caller needs, and then given up.
_SMALL_GAP, _SMALLEST_GAP = 1e-9, 1e-15
_PROGRESS = 100
"""A check can be dear, so the next waits until the gap has fallen so many times."""


def supports(form: ConicForm) -> bool:
    return not form.is_norm.any() and not any(len(store.equalities.rhs) for store in form.stores)


def suits(form: ConicForm) -> bool:
    """Whether the matrices are large and full enough for dense algebra to beat a sparse solver."""
    nonzeros = sum(store.matrix.nnz for store in form.stores)
    cells = sum(max(store.matrix.shape) * store.matrix.shape[1] for store in form.stores)
    pinned = any(store.pins_a_row for store in form.stores)
    # Many small inputs make the dense border, not the blocks, the cost.
    is_large = nonzeros > max(4000, 500 * len(form.stores))
    return supports(form) and not pinned and is_large and nonzeros > 0.01 * cells


def proposals(form: ConicForm, deadline: Deadline) -> Proposals:
    try:
        with np.errstate(all="raise", under="ignore"):
            iterate = _Iterate(Program(form, deadline))
    except ArithmeticError:
        return
    checked_below = _SMALL_GAP
    for iteration in range(1, _MOST_ITERATIONS + 1):
        deadline.check()
        try:
            with iterate.structure.threads.limited(), np.errstate(all="raise", under="ignore"):
                iterate.advance()
        except ArithmeticError:  # rounding has taken over; the last iterate may still be enough
            yield iterate.proposal(final=True)
            return
        if final := iterate.gap < checked_below or iteration == _MOST_ITERATIONS:
            checked_below = iterate.gap / _PROGRESS
        yield iterate.proposal(final)
        if iterate.gap < _SMALLEST_GAP:
            return


class _Direction(NamedTuple):
    variables: Array
    slacks: Array
    multipliers: Array
    primal_length: float
    dual_length: float

    @property
    def reach(self) -> float:
        return min(1.0, self.primal_length) + min(1.0, self.dual_length)


class _Iterate:
    def __init__(self, program: Program) -> None:
        form = program.form
        self.program, self.structure, self.cones = (
            program,
            Structure(program),
            Cones(form.cone_sizes),
        )
        first = [first_plan(given, program.deadline) for given in form.batch.inputs]
        start = starting_point(program, [each.x for each in first])
        self.variables, emphasis, self.constraint_emphasis = start
        self.units = [each.row_units for each in first]
        least = [np.zeros(form.row_count)] + [
            _LEAST_SLACK * each.sizes[store.thin.columns] * np.abs(store.thin.own)
            for store, each in zip(form.stores, first, strict=True)
        ]
        least[0][form.outer_rows] = _LEAST_SLACK
        self.slacks = program.rhs - program.times(self.variables)
        cut = self.cones.length
        self.slacks[cut:] = np.maximum(self.slacks, np.concatenate(least))[cut:]
        thin_rows = len(self.slacks) - form.row_count
        self.emphasis = np.r_[emphasis, np.full(thin_rows, self.constraint_emphasis)]
        self.emphasis[:cut] = self.cones.spread(self.emphasis[self.cones.heads])
        self.multipliers = self.emphasis * self.cones.inverse(self.slacks)
        self.first_slacks = self.slacks
        self._admit([store.tightest for store in form.stores])
        self._measure()

    @property
    def _degree(self) -> float:
        return self.emphasis[self.cones.heads].sum() + self.emphasis[self.cones.length :].sum()

    def _admit(self, regardless: list[Indices] | None = None) -> None:
        """Take in the inequalities that the plans are near, each on the central path."""
        program = self.program
        product = self.constraint_emphasis * (self.slacks @ self.multipliers) / self._degree
        slacks = []
        for member, x in enumerate(program.plan(self.variables)):
            left_out, store = program.row_of[member] < 0, program.form.stores[member]
            if not left_out.any():
                continue
            limits, units = store.inequalities, self.units[member]
            room = (limits.rhs - limits.factors * (store.matrix @ x)[limits.rows]) / units
            near = left_out & (room < _NEAR)
            if regardless:
                near[regardless[member]] = True
            if near.any():
                program.admit(member, np.flatnonzero(near))
                slacks.append(np.maximum(np.abs(room[near]), _LEAST_SLACK) * units[near])
        if slacks:
            new = np.concatenate(slacks)
            self.slacks = np.concatenate([self.slacks, new])
            self.first_slacks = np.concatenate([self.first_slacks, new])
            self.multipliers = np.concatenate([self.multipliers, product / new])
            self.emphasis = np.append(self.emphasis, np.full(len(new), self.constraint_emphasis))

    def _measure(self) -> None:
        program = self.program
        self.primal_residual = program.times(self.variables) + self.slacks - program.rhs
        self.dual_residual = program.cost + program.curvature * self.variables
        self.dual_residual += program.transposed_times(self.multipliers)
        self.gap = float(self.slacks @ self.multipliers)

    def advance(self) -> None:
        cones, slacks, multipliers = self.cones, self.slacks, self.multipliers
        scaling = Scaling(cones, slacks, multipliers)
        direction_to = partial(self._direction, Newton(self.structure, scaling), scaling)

        affine = direction_to(self.primal_residual, -multipliers)
        predicted = (slacks + min(1.0, affine.primal_length) * affine.slacks) @ (
            multipliers + min(1.0, affine.dual_length) * affine.multipliers
        )
        centring = min(1.0, predicted / self.gap) ** 3
        products = self.emphasis * (centring * self.gap / self._degree)
        # Where rows leave no interior, closing the residual ahead of the gap blows up multipliers.
        direction_to = partial(direction_to, (1 - centring) * self.primal_residual)
        target = products * cones.inverse(slacks) - multipliers
        target -= scaling.second_order(affine.slacks, affine.multipliers)
        best = direction_to(target)
        for _ in range(_CORRECTORS):
            if min(best.primal_length, best.dual_length) > 0.9:
                break
            target = target + self._centring(best, products)
            corrected = direction_to(target)
            if corrected.reach < 1.01 * best.reach:
                break
            best = corrected

        primal = min(1.0, _TO_THE_BOUNDARY * best.primal_length)
        dual = min(1.0, _TO_THE_BOUNDARY * best.dual_length)
        if self.program.curvature.any():
            primal = dual = min(primal, dual)
        self.variables = self.variables + primal * best.variables
        self.slacks = slacks + primal * best.slacks
        self.multipliers = multipliers + dual * best.multipliers
        self._admit()
        self._measure()

    def _direction(
        self, newton: Newton, scaling: Scaling, residual: Array, target: Array
    ) -> _Direction:
        """The Newton direction with Δmultipliers + W⁻²·Δslacks = target."""
        program = self.program
        program.deadline.check()
        pull = target + scaling.weigh(residual)
        variables, rows = newton.solve(-self.dual_residual, -pull)
        multipliers = pull + scaling.weigh(rows)
        if self.gap < 100 * _SMALL_GAP:  # the system is ill-conditioned by now, so refine once
            left = self.dual_residual + program.curvature * variables
            more, more_rows = newton.solve(-left, -multipliers)
            variables, rows = variables + more, rows + more_rows
            multipliers += scaling.weigh(more_rows)
        slacks = -residual - rows
        primal_length = self.cones.longest_step(self.slacks, slacks)
        dual_length = self.cones.longest_step(self.multipliers, multipliers)
        return _Direction(variables, slacks, multipliers, primal_length, dual_length)

    def _centring(self, direction: _Direction, products: Array) -> Array:
        """Gondzio's correction: bring back the rows that would stray on a longer step."""
        primal = min(1.0, 1.3 * direction.primal_length + 0.2)
        dual = min(1.0, 1.3 * direction.dual_length + 0.2)
        trial = (self.slacks + primal * direction.slacks) * (
            self.multipliers + dual * direction.multipliers
        )
        change = np.maximum(np.clip(trial, products / 10, products * 10) - trial, -10 * products)
        cut = self.cones.length
        change[:cut] = 0.0
        change[cut:] /= self.slacks[cut:]
        return change

    def proposal(self, final: bool) -> Proposal:
        program, variables = self.program, self.variables
        value = float((program.cost + program.curvature * variables / 2) @ variables)
        # A residual within the row's slack leaves the row met.
        broken = (self.primal_residual - self.slacks)[program.form.row_count :]
        feasible = (broken < 1e-7 * self.first_slacks[program.form.row_count :]).all()
        dual = partial(program.dual, self.multipliers)
        upper = value if feasible else np.inf
        return Proposal(program.plan(variables), dual, value - self.gap, upper, final)
