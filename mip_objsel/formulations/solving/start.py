"""A complete feasible point of (4) for given shares.

HiGHS can close the bound of (4) but hardly ever finds a point of it. Yet any shares give one: a
vertex of the forward LP and its duals meet every KKT condition exactly.
"""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import highspy
import numpy as np

from mip_objsel.convex.highs_backend import linear_program
from mip_objsel.formulations.follower import lifted_variables
from mip_objsel.formulations.lifted import Lifted
from mip_objsel.formulations.norms import deviations
from mip_objsel.formulations.skeleton import Formulation
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Plan, gaps_of
from mip_objsel.problem.task import Subset


def assign(variables: Iterable[Any], values: Iterable[Any]) -> bool:
    """Returns whether every value is within its variable's bounds, or is its fixed one."""
    kept = True
    for variable, value in zip(variables, map(float, values), strict=True):
        lower, upper = (variable.value, variable.value) if variable.fixed else variable.bounds
        room = 1e-6 * (1 + abs(value))
        kept &= (lower is None or value >= lower - room) and (
            upper is None or value <= upper + room
        )
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)
    return kept


def set_primal(model: Any, chosen: Subset, shares: Sequence[Array], plans: Sequence[Plan]) -> bool:
    """Give all but the multipliers their values at this point. Returns whether bounds allow it."""
    formulation: Formulation = model.formulation
    task, pool = formulation.task, formulation.task.instance.objective_names
    settings: list[tuple[Any, Any]] = [
        (model.select.values(), [k in chosen for k in task.candidates])
    ]
    for (_, p, lifted), x in zip(formulation.members(), chain(*plans), strict=True):
        point, block = lifted.point(x), model.input[p]
        slacks = [max(-row.value(point), 0.0) for _, row in lifted.inequalities]
        settings += [(lifted_variables(block), point), (block.slack.values(), slacks)]
    for b, batch in enumerate(task.batches):
        ratios = batch.ratios(plans[b])
        epsilon = shares[b] @ ratios
        settings.append((formulation.shares(model, b).values(), shares[b][list(task.candidates)]))
        settings.append(([model.epsilon[b]], [epsilon]))
        if formulation.name != "dual":
            in_use = list(formulation.lifted[0].ratios)
            settings.append(([model.ratio[b, pool[k]] for k in in_use], ratios[in_use]))
        if formulation.has_tangents:
            settings.append(([model.gap[b]], [min(gaps_of(epsilon), 1e9)]))
        if formulation.distance != "gap":
            sizes = np.abs(deviations(task, batch, ratios))[list(task.measured)] / formulation.unit
            parts = [sizes.max()] if formulation.distance == "linf" else sizes
            settings.append((model.deviation[b, :], parts))
            if formulation.distance == "l2":
                norm = np.linalg.norm(sizes)
                settings += [
                    ([model.norm[b]], [norm]),
                    (model.portion[b, :], sizes**2 / (norm or 1)),
                ]
    kept = [assign(variables, values) for variables, values in settings]
    return all(kept)


def set_start(model: Any, chosen: Subset, shares: Sequence[Array]) -> bool:
    """Put a KKT point for these shares into the model. Returns whether there was one."""
    formulation: Formulation = model.formulation
    plans: list[list[Array]] = [[] for _ in shares]
    for b, p, lifted in formulation.members():
        if (vertex := _vertex(lifted, shares[b])) is None:
            return False
        block, (plan, duals) = model.input[p], vertex
        plans[b].append(plan)
        assign([*block.multiplier.values(), *block.price.values()], duals)
    set_primal(model, chosen, shares, [tuple(plan) for plan in plans])
    for block in model.input.values():
        assign(block.loose.values(), [block.slack[name].value > 1e-9 for name in block.loose])
    return True


def _vertex(lifted: Lifted, shares: Array) -> tuple[Array, Array] | None:
    costs, _ = lifted.matrix(list(lifted.ratios.values()))
    matrix, constants = lifted.matrix([row for _, row in lifted.inequalities + lifted.equalities])
    is_equality = np.arange(len(constants)) >= len(lifted.inequalities)
    free, rows = (
        np.full(lifted.size, np.inf),
        (np.where(is_equality, -constants, -np.inf), -constants),
    )
    solver = linear_program(shares[list(lifted.ratios)] @ costs, matrix, rows, (-free, free))
    solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
    solver.setOptionValue("dual_feasibility_tolerance", 1e-10)
    solver.run()
    if solver.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    solution = solver.getSolution()
    return np.array(solution.col_value[: lifted.dimension]), -np.array(solution.row_dual)
