"""Mehrotra's predictor-corrector method, with inequalities admitted as the plan comes near them."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from mip_objsel.convex.backend import Proposal
from mip_objsel.convex.conic import ConicForm
from mip_objsel.convex.interior.cones import Cones, Scaling
from mip_objsel.convex.interior.newton import Newton, SingularSystemError, Structure
from mip_objsel.convex.interior.program import Program
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Plan
from mip_objsel.problem.clock import Deadline
from mip_objsel.problem.kinds import Aggregate

T = dict(
    margin=0.03,
    gap=0.3,
    near=0.1,
    agg=0.1,
    goal=0.1,
    frac=0.99,
    block=0,
    trace=0,
    lazy=1,
    tight=1,
    near0=0.1,
    gondzio=0,
    refine=1e-4,
    blend=0.1,
    same=0,
    power=3,
    push=0.1,
)
STATS = []


def supports(form: ConicForm) -> bool:
    return not any(len(store.equalities.rhs) for store in form.stores)


def suits(form: ConicForm) -> bool:
    nonzeros = sum(store.matrix.nnz for store in form.stores)
    entries = sum(np.prod(store.matrix.shape) for store in form.stores)
    return supports(form) and nonzeros > 8000 and nonzeros > 0.02 * entries


class Iterate:
    def __init__(self, form: ConicForm, start: Plan | None) -> None:
        self.form = form
        self.program = program = Program(form)
        self.structure = Structure(program)
        self.cones = Cones(form.cone_sizes)
        if start is None:
            start = tuple(np.clip(1.0, *each.box) for each in form.batch.inputs)
        self.units = []
        plans, margins = [], [np.full(form.row_count, 1e-3 * T["margin"])]
        for x, given, store in zip(start, form.batch.inputs, form.stores, strict=True):
            size = np.abs(x).mean() or 1.0
            room = np.minimum(T["blend"] * size, (given.upper - given.lower) / 4)
            x = np.clip(x, given.lower + room, given.upper - room)
            plans.append(x)
            limits = store.inequalities
            self.units.append(np.maximum(np.abs(limits.rhs), size))
            margins.append(T["margin"] * size * np.abs(store.thin.own))
        self.variables = np.concatenate([*plans, np.zeros(form.auxiliaries)])
        for member, store in enumerate(form.stores):
            slack = self._room(member)
            near = slack < T["near0"] * self.units[member]
            if T["tight"]:
                near[store.tightest] = True
            if not T["lazy"]:
                near[:] = True
            program.admit(member, np.flatnonzero(near))
            margins.append(T["margin"] * self.units[member][near])
        margins = np.concatenate(margins)
        self.emphasis = np.ones(len(program.rhs))
        deviations = program.times(self.variables) - program.rhs
        aux = self.variables[program.plan_size :]
        total = 0
        for placed in form.terms:
            rho, kind = deviations[placed.deviations], placed.stored.term.kind
            m = len(rho)
            if kind.centred:
                aux[placed.centre] = rho.mean()
                rho = rho - rho.mean()
            if kind.hinged:
                typical = m**-0.5 if kind.squared else 1.0
                width = T["push"] * typical / (len(plans) ** (0.5 if kind.squared else 1))
                rho = (rho + np.sqrt(rho**2 + width**2)) / 2
                aux[placed.hinges] = rho
            value = (
                rho @ rho
                if kind.squared
                else rho.mean()
                if kind.aggregate is Aggregate.MEAN
                else rho.max()
            )
            aux[placed.level] = value + T["margin"] / len(plans)
            self.emphasis[placed.aggregate] = max(1, T["agg"] * m)
        ratios = (form.auxiliary_matrix @ aux - form.rhs)[form.goal_rows] + form.epigraph.allowance
        levels = form.goal.levels(ratios) + T["margin"]
        aux[: len(levels)] = levels
        self.emphasis[form.outer_rows] = max(1, T["goal"] * len(program.rhs) / len(ratios))
        self.slacks = program.rhs - program.times(self.variables)
        cut = self.cones.length
        margins[form.outer_rows] = T["margin"]
        self.slacks[cut:] = np.maximum(self.slacks[cut:], margins[cut:])
        self.degree = self.emphasis[self.cones.heads].sum() + self.emphasis[cut:].sum()
        self.multipliers = T["gap"] / self.degree * self.emphasis * self.cones.inverse(self.slacks)

    def _room(self, member: int) -> Array:
        store = self.form.stores[member]
        limits = store.inequalities
        products = store.matrix @ self.variables[self.program.plan_runs[member]]
        return limits.rhs - limits.factors * products[limits.rows]

    def admit(self) -> int:
        mu = self.slacks @ self.multipliers / self.degree
        broken = 0
        for member, row_of in enumerate(self.program.row_of):
            if (row_of >= 0).all():
                continue
            room = self._room(member) / self.units[member]
            near = (row_of < 0) & (room < T["near"])
            if near.any():
                broken += (room[near] < 0).sum()
                self.program.admit(member, np.flatnonzero(near))
                slacks = np.maximum(np.abs(room[near]), T["margin"]) * self.units[member][near]
                self.slacks = np.r_[self.slacks, slacks]
                self.multipliers = np.r_[self.multipliers, mu / slacks]
                self.emphasis = np.r_[self.emphasis, np.ones(len(slacks))]
                self.degree += len(slacks)
        return broken

    def step(self) -> tuple[float, float]:
        program, cones, s, y = self.program, self.cones, self.slacks, self.multipliers
        primal, dual = self.primal, self.dual
        scaling = Scaling(cones, s, y)
        newton = Newton(self.structure, scaling)
        weighted = scaling.weigh(primal)

        def direction(target, refine=False):
            dv, rows = newton.solve(-dual, -(target + weighted))
            dy = target + scaling.weigh(primal + rows)
            if refine:
                left = dual + program.transposed_times(dy) + program.curvature * dv
                more, more_rows = newton.solve(-left, 0 * dy)
                dv, rows, dy = dv + more, rows + more_rows, dy + scaling.weigh(more_rows)
            return dv, -primal - rows, dy

        dv, ds, dy = direction(-y)
        ap, ad = min(1, cones.longest_step(s, ds)), min(1, cones.longest_step(y, dy))
        gap = s @ y
        sigma = min(1, ((s + ap * ds) @ (y + ad * dy) / gap)) ** T["power"]
        mu = sigma * gap / self.degree
        target = mu * self.emphasis * cones.inverse(s) - y - scaling.second_order(ds, dy)
        dv, ds, dy = direction(target, gap < T["refine"])
        ap, ad = cones.longest_step(s, ds), cones.longest_step(y, dy)
        cut = cones.length
        for _ in range(T["gondzio"]):
            if min(ap, ad) > 0.9:
                break
            tp, td = min(1, 1.3 * ap + 0.2), min(1, 1.3 * ad + 0.2)
            v = (s[cut:] + tp * ds[cut:]) * (y[cut:] + td * dy[cut:])
            m = mu * self.emphasis[cut:]
            fix = np.maximum(np.clip(v, 0.1 * m, 10 * m) - v, -10 * m)
            t2 = target.copy()
            t2[cut:] += fix / s[cut:]
            dv2, ds2, dy2 = direction(t2, gap < T["refine"])
            ap2, ad2 = cones.longest_step(s, ds2), cones.longest_step(y, dy2)
            if min(1, ap2) + min(1, ad2) < 1.01 * (min(1, ap) + min(1, ad)):
                break
            dv, ds, dy, ap, ad, target = dv2, ds2, dy2, ap2, ad2, t2
        ap, ad = min(1, T["frac"] * ap), min(1, T["frac"] * ad)
        if program.curvature.any() or T["same"]:
            ap = ad = min(ap, ad)
        self.variables = self.variables + ap * dv
        self.slacks, self.multipliers = s + ap * ds, y + ad * dy
        return ap, ad

    def measure(self):
        program = self.program
        self.primal = program.times(self.variables) + self.slacks - program.rhs
        self.dual = (
            program.cost
            + program.curvature * self.variables
            + program.transposed_times(self.multipliers)
        )


def proposals(form: ConicForm, start: Plan | None, deadline: Deadline) -> Iterator[Proposal]:
    it = Iterate(form, start)
    program = it.program
    it.measure()
    STATS.append([0, 0])
    for k in range(100):
        try:
            with np.errstate(all="raise", under="ignore"):
                ap, ad = it.step()
        except (SingularSystemError, FloatingPointError):
            return
        broken = it.admit()
        it.measure()
        STATS[-1] = [k + 1, sum(len(b.dense) for b in program.blocks)]
        value = program.cost @ it.variables + program.curvature @ it.variables**2 / 2
        gap = it.slacks @ it.multipliers
        infeas = (np.abs(it.primal) / np.maximum(1, np.abs(program.rhs)))[form.row_count :].max(
            initial=0
        )
        if T["trace"]:
            print(
                k,
                f"{value:.7f} gap {gap:.1e} p {infeas:.1e} d {np.abs(it.dual).max():.1e} {ap:.2f} {ad:.2f}",
                STATS[-1],
                broken,
            )
        upper = value if infeas < 1e-7 else np.inf
        yield Proposal(
            program.plan(it.variables),
            partial(program.dual, it.multipliers),
            value - gap,
            upper,
            gap < 1e-9,
        )
        if gap < 1e-13:
            return
