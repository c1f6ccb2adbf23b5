"""The primal-dual method on a whole program: its iterate, its directions and its proposals.

Most dose limits never come near binding, so an inequality joins the program only once an iterate
approaches it. An infeasible interior-point method can take in new rows at any iteration.
"""

from functools import partial

import numpy as np

from mip_objsel.convex.backend import Proposal, Proposals
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.interior.first_plan import first_plan
from mip_objsel.convex.interior.newton import Newton, Structure
from mip_objsel.convex.interior.path import Direction, corrected
from mip_objsel.convex.interior.program import Program
from mip_objsel.convex.interior.squares import Squares, Tangent
from mip_objsel.convex.interior.start import starting_point
from mip_objsel.problem.arrays import Array, Indices
from mip_objsel.problem.batch import Plan
from mip_objsel.problem.clock import Deadline

_MOST_ITERATIONS = 120
# Both are shares of a row's unit.
_NEAR = 0.15
_LEAST_SLACK = 0.03
# Below these the iterates are checked whatever the caller needs, and then given up.
_SMALL_GAP, _SMALLEST_GAP = 1e-9, 1e-15
_FINE_GAP = 1e-3
"""Above this, directions are found in single precision. Residuals are always exact."""
_SURROUNDINGS = 3e-3
"""At this gap an iterate is near the optimum, and still has room to move."""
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
    """From near a known plan if there is one, and from afar if that is not enough."""
    for near in [form.near, None] if form.near else [None]:
        yield from _along_the_path(form, near, deadline)


def _along_the_path(form: ConicForm, near: Plan | None, deadline: Deadline) -> Proposals:
    try:
        with np.errstate(all="raise", under="ignore"):
            iterate = _Iterate(Program(form, deadline), near)
    except ArithmeticError:
        return
    checked_below = _SMALL_GAP
    for iteration in range(1, _MOST_ITERATIONS + 1):
        deadline.check()
        try:
            with iterate.program.threads.one(), np.errstate(all="raise", under="ignore"):
                iterate.advance()
        except ArithmeticError:  # rounding has taken over; the last iterate may still be enough
            if not iterate.is_fine:
                iterate.is_fine = True
                continue
            yield iterate.proposal(final=True)
            return
        if final := iterate.gap < checked_below or iteration == _MOST_ITERATIONS:
            checked_below = iterate.gap / _PROGRESS
        yield iterate.proposal(final)
        if iterate.gap < _SMALLEST_GAP:
            return


class _Iterate:
    def __init__(self, program: Program, near: Plan | None = None) -> None:
        form = program.form
        self.program, self.structure = program, Structure(program)
        self.squares = squares = Squares(form.cone_sizes)
        first = [first_plan(given, program.deadline) for given in form.batch.inputs]
        start = starting_point(program, [each.x for each in first], near)
        self.variables, emphasis, self.constraint_emphasis = start
        self.units = [each.row_units for each in first]
        least = [np.zeros(form.row_count)] + [
            _LEAST_SLACK * each.sizes[store.thin.columns] * np.abs(store.thin.own)
            for store, each in zip(form.stores, first, strict=True)
        ]
        least[0][form.outer_rows] = _LEAST_SLACK
        self._first_limit = squares.count + form.row_count - squares.length
        self.slacks = -squares.values(program.times(self.variables) - program.rhs)
        linear = self.slacks[squares.count :]
        np.maximum(linear, np.concatenate(least)[squares.length :], out=linear)
        on_limits = np.full(len(self.slacks) - self._first_limit, self.constraint_emphasis)
        self.emphasis = np.r_[emphasis[squares.heads], emphasis[squares.length :], on_limits]
        self.multipliers = self.emphasis / self.slacks
        self.first_slacks = self.slacks
        self.is_fine = False
        self.surroundings: tuple[Array, ...] = ()
        self._measure([store.tightest for store in form.stores])

    def _admit(self, products: Array, regardless: list[Indices] | None) -> None:
        """Take in the inequalities that the plans are near, each on the central path."""
        program = self.program
        product = self.constraint_emphasis * (self.slacks @ self.multipliers) / self.emphasis.sum()
        slacks = []
        for member, (block, run) in enumerate(zip(program.blocks, program.slot_runs, strict=True)):
            if not (left_out := program.row_of[member] < 0).any():
                continue
            limits, units = block.store.inequalities, self.units[member]
            sides = limits.factors * products[run][block.first_stored + limits.rows]
            room = (limits.rhs - sides) / units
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

    def _measure(self, regardless: list[Indices] | None = None) -> None:
        program = self.program
        self._admit(products := program.all_products(self.variables), regardless)
        rows = program.rows_from(products, self.variables[program.plan_size :])
        rows -= program.rhs
        self.tangent = Tangent(self.squares, rows)
        self.primal_residual = self.squares.values(rows) + self.slacks
        self.dual_residual = program.cost + program.curvature * self.variables
        self.dual_residual += program.transposed_times(self.tangent.on_rows(self.multipliers))
        self.gap = float(self.slacks @ self.multipliers)

    def advance(self) -> None:
        slacks, multipliers, gap = self.slacks, self.multipliers, self.gap
        self.is_fine |= gap < _FINE_GAP
        newton = Newton(self.structure, self.tangent, slacks, multipliers, self.is_fine)
        direction_to = partial(self._direction, newton)
        step = corrected(direction_to, slacks, multipliers, self.emphasis, self.primal_residual)
        primal, dual = step.lengths
        if self.program.curvature.any():
            primal = dual = min(primal, dual)
        self.variables = self.variables + primal * step.variables
        self.slacks = slacks + primal * step.slacks
        self.multipliers = multipliers + dual * step.multipliers
        self._measure()
        if len(self.program.blocks) == 1 and self.gap < _SURROUNDINGS and not self.surroundings:
            self.surroundings = (*self.program.plan(self.variables), *newton.responses())

    def _direction(self, newton: Newton, residual: Array, target: Array) -> Direction:
        """The Newton direction with Δmultipliers + weights·Δslacks = target."""
        program, tangent = self.program, self.tangent
        program.deadline.check()
        pull = target + newton.weights * residual
        variables, rows = newton.solve(-self.dual_residual, -tangent.on_rows(pull))
        change = tangent.change(rows)
        multipliers = pull + newton.weights * change
        if self.gap < 100 * _SMALL_GAP:  # the system is ill-conditioned by now, so refine once
            on_rows = tangent.on_rows(multipliers)
            on_rows[: self.squares.length] += newton.bending * self.squares.without_levels(rows)
            left = self.dual_residual + program.curvature * variables
            more, more_rows = newton.solve(-left, -on_rows)
            variables, rows, further = variables + more, rows + more_rows, tangent.change(more_rows)
            change, multipliers = change + further, multipliers + newton.weights * further
        step = Direction(
            (self.slacks, self.multipliers), variables, -residual - change, multipliers
        )
        step.bend = self.squares.squares(rows)
        return step

    def proposal(self, final: bool) -> Proposal:
        program, variables, limits = self.program, self.variables, slice(self._first_limit, None)
        value = float((program.cost + program.curvature * variables / 2) @ variables)
        # A residual within the row's slack leaves the row met.
        broken = self.primal_residual - self.slacks
        feasible = (broken[limits] < 1e-7 * self.first_slacks[limits]).all()
        # What the squares have outgrown their levels by is not yet in the value.
        hidden = (self.multipliers * broken.clip(0))[: self._first_limit].sum()
        dual = partial(program.dual, self.tangent.on_rows(self.multipliers))
        upper = value + hidden if feasible else np.inf
        return Proposal(
            program.plan(variables), dual, value - self.gap, upper, final, self.surroundings
        )
