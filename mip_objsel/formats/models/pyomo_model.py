"""A user's Pyomo model, whose variables' current values are the observed plan."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.core.base.set import SetOf
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from mip_objsel.formats.fields import within
from mip_objsel.formats.models.model_input import ModelInput
from mip_objsel.formats.models.quadratics import convex_objective
from mip_objsel.formats.models.senses import Offset, offsets_of
from mip_objsel.problem.arrays import as_rows
from mip_objsel.problem.constraint import Constraint
from mip_objsel.problem.errors import InputError, suggest
from mip_objsel.problem.input import Input
from mip_objsel.problem.objective import Limit, Objective

_UNDERSTOOD = {
    *(pyo.Block, pyo.Var, pyo.Objective, pyo.Constraint, pyo.Expression, pyo.Param, pyo.Suffix),
    *(pyo.Set, pyo.RangeSet, SetOf, pyo.BuildAction, pyo.BuildCheck, pyo.ExternalFunction),
}


class _Polynomial(NamedTuple):
    """constant + Σ linear[j]·x_j + Σ quadratic[i, j]·x_i·x_j."""

    constant: float
    linear: dict[int, float]
    quadratic: dict[tuple[int, int], float]

    def convex(self, name: str, sign: float, offset: float, width: int) -> Objective:
        """offset + sign·polynomial, which must be convex."""
        rows, columns = np.array(list(self.quadratic), dtype=np.intp).reshape(-1, 2).T
        entries = sign * np.array(list(self.quadratic.values()), dtype=float)
        squares = sparse.csr_array((entries, (rows, columns)), shape=(width, width))
        slopes = sign * as_rows([self.linear], width).toarray()[0]
        return convex_objective(name, squares, slopes, offset + sign * self.constant)


class _Row(NamedTuple):
    name: str
    entries: dict[int, float]
    rhs: float


_Blocks: TypeAlias = dict[tuple[str, str], list[_Row]]


def from_pyomo(
    model: Any,
    *,
    objectives: Iterable[Any] | None = None,
    offset: Offset = None,
    name: str | None = None,
    relax_limits: bool = False,
) -> Input:
    """The input that a model states, with its variables' current values as the observed plan.

    The candidates are all its objectives, active or not, or else `objectives`, as components or
    names. They and the active constraints must be linear or convex quadratic. `offset` is added to
    every objective, or to some by name, and a maximised f becomes offset − f. Fixed variables are
    constants. The model is not changed.
    """
    if not isinstance(model, BlockData):
        raise InputError(
            f"Expected a Pyomo model, not {type(model).__name__}. Give a ConcreteModel."
        )
    with within(f"model '{model.name}'"):
        _check_components(model)
        candidates = _candidates(model, objectives)
        rows = list(model.component_data_objects(pyo.Constraint, active=True))
        variables = _variables(model, [each.expr for each in (*candidates, *rows)])
        columns = {id(variable): j for j, variable in enumerate(variables)}
        offsets = offsets_of(offset, [each.name for each in candidates])
        blocks, limits = _constraints(rows, columns)
        given = ModelInput(
            name or model.name,
            [_objective(*pair, columns) for pair in zip(candidates, offsets, strict=True)],
            [variable.value for variable in variables],
            lower=[variable.lb for variable in variables],
            upper=[variable.ub for variable in variables],
            constraints=[_constraint(*key, block, len(columns)) for key, block in blocks.items()],
            row_names=[[row.name for row in block] for block in blocks.values()],
            limits=limits,
            variable_names=[variable.name for variable in variables],
            maximised=[each.name for each in candidates if not each.is_minimizing()],
            goal_example="offset={{{name!r}: GOAL}}",
        )
    if relax_limits:
        return given.relaxed()
    given.check_observed()
    return given


def _check_components(model: Any) -> None:
    if not model.is_constructed():
        raise InputError("it is abstract. Give the result of its create_instance().")
    for component in model.component_objects(active=True):
        if component.ctype not in _UNDERSTOOD:
            raise InputError(
                f"'{component.name}' is a {component.ctype.__name__}, which has no place in a "
                "convex model. Deactivate it, or state it as linear constraints."
            )


def _candidates(model: Any, wanted: Iterable[Any] | None) -> list[Any]:
    # Models with several objectives keep all but one deactivated, for their solvers' sake.
    every = [
        objective
        for block in model.block_data_objects(active=True)
        for objective in block.component_data_objects(pyo.Objective, descend_into=False)
    ]
    if not every:
        raise InputError("it has no objectives. Add an Objective for each candidate.")
    if wanted is None:
        return every
    chosen = []
    for entry in [wanted] if isinstance(wanted, str) or hasattr(wanted, "ctype") else wanted:
        name = str(getattr(entry, "name", entry))
        if not (found := [f for f in every if name in (f.name, f.parent_component().name)]):
            known = [objective.name for objective in every]
            raise InputError(f"it has no objective '{name}'. {suggest(name, known)}")
        chosen += found
    return chosen


def _variables(model: Any, expressions: list[Any]) -> list[Any]:
    """The free variables that are used, in the order of their declaration."""
    used = {id(each): each for expression in expressions for each in identify_variables(expression)}
    for variable in used.values():
        if not (variable.fixed or variable.is_continuous()):
            raise InputError(
                f"variable '{variable.name}' is integer or discrete, and the method needs a convex "
                "set of plans. Fix it at its observed value, or relax its domain."
            )
        if variable.value is None or not math.isfinite(variable.value):
            raise InputError(
                f"variable '{variable.name}' has the value {variable.value}. The current values "
                "are the observed plan, so set each one."
            )
    declared = {id(each): each for each in model.component_data_objects(pyo.Var)}
    free = [each for key, each in (declared | used).items() if key in used and not each.fixed]
    if not free:
        raise InputError("no objective or constraint has a free variable. Unfix some.")
    return free


def _polynomial(expression: Any, columns: dict[int, int]) -> _Polynomial:
    try:
        parts = generate_standard_repn(expression, compute_values=True, quadratic=True)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"it cannot be evaluated ({error}). Check its parameters.") from None
    if parts.nonlinear_expr is not None:
        raise InputError(
            "it is neither linear nor quadratic. Restate it so, with extra variables for any "
            "maximum or absolute value."
        )
    linear = zip(parts.linear_vars, parts.linear_coefs, strict=True)
    quadratic = zip(parts.quadratic_vars, parts.quadratic_coefs, strict=True)
    return _Polynomial(
        parts.constant,
        {columns[id(x)]: value for x, value in linear},
        {(columns[id(x)], columns[id(y)]): value for (x, y), value in quadratic if value},
    )


def _objective(objective: Any, offset: float, columns: dict[int, int]) -> Objective:
    sign = 1.0 if objective.is_minimizing() else -1.0
    with within(f"objective '{objective.name}'"):
        return _polynomial(objective.expr, columns).convex(
            objective.name, sign, offset, len(columns)
        )


def _constraints(rows: list[Any], columns: dict[int, int]) -> tuple[_Blocks, list[Limit]]:
    """The linear rows by component and sense, and a Limit for each quadratic row."""
    blocks: _Blocks = defaultdict(list)
    limits = []
    for row in rows:
        with within(f"constraint '{row.name}'"):
            body = _polynomial(row.body, columns)
            for sense, bound in _sides(row):
                if not body.quadratic:
                    block = blocks[row.parent_component().name, sense]
                    block.append(_Row(row.name, body.linear, bound - body.constant))
                elif sense == "==":
                    raise InputError("a quadratic equality is not convex. Make it an inequality.")
                else:
                    sign = 1.0 if sense == "<=" else -1.0
                    limits.append(Limit(body.convex(row.name, sign, 0, len(columns)), sign * bound))
    return blocks, limits


def _constraint(name: str, sense: Any, rows: list[_Row], width: int) -> Constraint:
    matrix = as_rows([row.entries for row in rows], width)
    return Constraint(name, matrix, sense, [row.rhs for row in rows])


def _sides(row: Any) -> Iterator[tuple[str, float]]:
    lower, upper = row.lb, row.ub
    sides = {"==": lower} if lower == upper else {">=": lower, "<=": upper}
    return ((sense, bound) for sense, bound in sides.items() if bound is not None)
