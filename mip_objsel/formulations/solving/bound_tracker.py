"""Where the solution of a model stands: the best rechecked answer, and the solver's bound."""

import math

from mip_objsel.formulations.solving.recheck import Rechecker
from mip_objsel.formulations.solving.solvers import Solved
from mip_objsel.problem.clock import OutOfTime
from mip_objsel.problem.result import Progress, closes


class BoundTracker:
    def __init__(self, rechecker: Rechecker) -> None:
        self.rechecker, self.run, self.formulation = rechecker, rechecker.run, rechecker.formulation
        self.bound = 0.0
        self.history: list[Progress] = []
        self.gap = self.run.task.tolerance / 10
        """The relative gap to which the solver closes a MILP."""
        finest = min(batch.resolution for batch in self.run.task.batches)
        self.resolution = 0.0 if self.formulation.distance == "gap" else finest

    @property
    def is_closed(self) -> bool:
        value = self.rechecker.value - self.resolution / 2
        return self.rechecker.best is not None and closes(
            value, self.bound, self.run.task.tolerance * 0.6
        )

    @property
    def cutoff(self) -> float:
        """The incumbent as a cost of the model, with a little room so that it stays feasible."""
        value = self.rechecker.value * (1 + 1e-5) + self.resolution
        return -1 / value if self.formulation.maximises_epsilon and value < math.inf else value

    def as_bound(self, cost: float) -> float:
        """A solver's bound on the least cost, as a bound on the gap or the distance."""
        if self.formulation.maximises_epsilon:
            return self.formulation.measure(-cost)
        return max(cost, 0.0)

    def show(self, cost: float) -> None:
        bound = max(self.bound, self.as_bound(cost))
        self.run.progress = Progress(
            0.0, 0, self.rechecker.value, min(bound, self.rechecker.value) or None
        )
        self.run.notify()

    def take(self, solved: Solved) -> None:
        """Keep the solver's bound, and pass on its stop."""
        self.bound = max(self.bound, self.as_bound(solved.bound))
        self.show(solved.bound)
        self.stop_if(solved)

    @staticmethod
    def stop_if(solved: Solved) -> None:
        if solved.stop != "finished":
            raise OutOfTime if solved.stop == "time_limit" else KeyboardInterrupt
