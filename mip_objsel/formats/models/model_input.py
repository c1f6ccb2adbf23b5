"""An input from another modelling tool, whose messages name rows as that tool does."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mip_objsel.problem.errors import InputError
from mip_objsel.problem.input import FEASIBILITY_TOLERANCE, Input

_INFEASIBLE = 2  # a status of scipy.optimize.milp
_SECONDS_FOR_A_DIAGNOSIS = 5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ModelInput(Input):
    """`row_names` holds, for each constraint, its rows' names or their numbers in the file.

    `maximised` objectives were negated. `goal_example` shows how to give one a goal, by {name}.
    """

    row_names: Sequence[Sequence[str | int]]
    maximised: Sequence[str] = ()
    goal_example: str = "--offset {name}=GOAL"
    has_rounded_squares: ClassVar[bool] = True

    def check_positive(self, candidates: Sequence[int]) -> None:
        for k in candidates:
            name, value = self.objectives[k].name, self.observed_values[k]
            if name in self.maximised and value <= 0:
                raise InputError(
                    f"input '{self.name}': objective '{name}' is maximised, so it is measured by "
                    f"its shortfall from a goal, and that is {value + 0.0:.6g} at the observed "
                    "plan. The gap is a ratio and needs it positive. Use --measure range, which "
                    "needs no goal, or give one above what any plan reaches, with "
                    f"{self.goal_example.format(name=name)}."
                )
        super().check_positive(candidates)

    def check_observed(self) -> None:
        for rows, names in zip(self.constraints, self.row_names, strict=False):
            if self.observed is None:
                break
            amounts = rows.violations(self.observed)
            if (broken := amounts > FEASIBILITY_TOLERANCE * self.units(rows.rhs, rows.sizes)).any():
                i = int(np.where(broken, amounts, 0.0).argmax())
                row = f"'{names[i]}'" if isinstance(names[i], str) else f"row {names[i]}"
                remedy = (
                    "The constraints are infeasible, so no plan meets them all. Correct the model."
                    if self._is_infeasible()
                    else "Correct the plan or the limit, or widen the limit with --relax-limits."
                )
                raise InputError(
                    f"input '{self.name}': the observed plan breaks {row} ({rows.sense} "
                    f"{rows.rhs[i]:.6g}) by {amounts[i]:.4g}. {remedy}"
                )
        super().check_observed()

    def _is_infeasible(self) -> bool:
        from scipy.optimize import milp  # slow to import, and needed only for this message

        sides = [
            (
                rows.matrix,
                -np.inf if rows.sense == "<=" else rows.rhs,
                np.inf if rows.sense == ">=" else rows.rhs,
            )
            for rows in self.constraints
        ]
        found = milp(
            np.zeros(self.dimension),
            bounds=(self.lower, self.upper),
            constraints=sides,
            options={"time_limit": _SECONDS_FOR_A_DIAGNOSIS},
        )
        return bool(found.status == _INFEASIBLE)
