"""A complete feasible point of (4) for given shares.

HiGHS can close the bound of (4) but hardly ever finds a point of it. Yet any shares give one: a
vertex of the forward LP and its duals meet every KKT condition exactly.
"""

from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np

from mip_objsel.convex.highs_backend import linear_program
from mip_objsel.formulations.follower import lifted_variables
from mip_objsel.formulations.lifted import Lifted
from mip_objsel.formulations.skeleton import Formulation
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.batch import Plan, gaps_of
from mip_objsel.problem.task import Subset


def assign(variables: Any, values: Any) -> None:
    for variable, value in zip(variables, values, strict=True):
        if not variable.fixed:
            variable.set_value(float(value), skip_validation=True)


def set_primal(model: Any, chosen: Subset, shares: Sequence[Array], plans: Sequence[Plan]) -> None:
    """Give every variable but the multipliers its value for this set, these shares and plans."""
    formulation: Formulation = model.formulation
    task, pool = formulation.task, formulation.task.instance.objective_names
    assign(model.select.values(), [k in chosen for k in task.candidates])
    for (_, p, lifted), x in zip(
        formulation.members(), (x for plan in plans for x in plan), strict=True
    ):
        point, block = lifted.point(x), model.input[p]
        assign(lifted_variables(block), point)
        assign(
            block.slack.values(), [max(-row.value(point), 0.0) for _, row in lifted.inequalities]
        )
    for b, batch in enumerate(task.batches):
        ratios = batch.ratios(plans[b])
        epsilon = shares[b] @ ratios
        assign(formulation.shares(model, b).values(), shares[b][list(task.candidates)])
        assign([model.epsilon[b]], [epsilon])
        if hasattr(model, "ratio"):
            in_use = list(formulation.lifted[0].ratios)
            assign([model.ratio[b, pool[k]] for k in in_use], ratios[in_use])
        if hasattr(model, "gap"):
            assign([model.gap[b]], [min(gaps_of(epsilon), 1e9)])
        if hasattr(model, "deviation"):
            deviations = np.abs(ratios * batch.scales - batch.observed_values)
            assign(
                model.deviation[b, :],
                deviations if formulation.distance == "l1" else [deviations.max()],
            )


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
