"""A patient under a protocol, as an input to objective selection."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from mip_objsel.imrt.patient import Patient
from mip_objsel.imrt.protocol import DOSE_LIMITS, Protocol, StructureRules, number_text
from mip_objsel.problem.arrays import Indices, Matrix
from mip_objsel.problem.constraint import Constraint
from mip_objsel.problem.errors import InputError, InputWarning
from mip_objsel.problem.input import FEASIBILITY_TOLERANCE, Input
from mip_objsel.problem.objective import Objective

MAX_BEAMLETS_WITH_RATIOS = 10_000
"""The rows of a ratio limit are dense, and take 1.2 GB at this size."""


class _BrokenLimit(NamedTuple):
    """A limit of the protocol, and the value that the observed plan needs it to have."""

    structure: str | None
    key: str
    limit: float
    needed: float

    @property
    def name(self) -> str:
        return f"{self.structure or 'beamlets'}.{self.key}"

    @property
    def unit(self) -> str:
        return " Gy" if self.structure else " times the mean"

    def as_breach(self) -> str:
        amount = abs(self.needed - self.limit)
        return f"{self.name} ({self.limit:g}{self.unit}) by {amount:.4g}{self.unit}"

    def as_widening(self) -> str:
        return f"{self.name} from {self.limit:g} to {self.needed:.7g}{self.unit}"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PatientInput(Input):
    """An input that remembers the patient and the protocol that `patient_input` made it from."""

    patient: Patient
    protocol: Protocol

    def variable_name(self, index: int) -> str:
        return f"beamlet {index + 1}"

    def rows(self, structure: str) -> Indices:
        """The patient's voxels in a structure as the protocol defines it, with `minus` applied."""
        return _rows(self.patient, self.protocol, _rules_of(self.protocol, structure))

    def check_observed(self) -> None:
        if broken := list(self._broken_limits()):
            raise InputError(
                f"patient '{self.name}': the observed plan breaks "
                f"{'; '.join(limit.as_breach() for limit in broken)}. Correct the plan or the "
                "protocol, or widen the limit with --relax-limits."
            )
        super().check_observed()

    def relaxed(self) -> Self:
        """This input with the protocol's broken limits moved out to the observed plan.

        A limit moves for its whole structure, so the result is still what a protocol describes.
        """
        if not (broken := list(self._broken_limits())):
            return super().relaxed()
        widened = "; ".join(limit.as_widening() for limit in broken)
        warnings.warn(f"patient '{self.name}': widened {widened}.", InputWarning, stacklevel=2)
        protocol = self.protocol
        constraints = {rows.name: rows for rows in self.constraints}
        for limit in broken:
            protocol = _widened(protocol, limit)
            if limit.structure:
                constraints[limit.name] = replace(constraints[limit.name], rhs=limit.needed)
            else:
                constraints[limit.name] = _ratio_rows(limit.key, limit.needed, self.dimension)
        moved = replace(self, protocol=protocol, constraints=list(constraints.values()))
        return super(PatientInput, moved).relaxed()

    def _broken_limits(self) -> Iterator[_BrokenLimit]:
        if (plan := self.observed) is None:
            return
        broken = {
            rows.name: rows
            for rows in self.constraints
            if (rows.violations(plan) > FEASIBILITY_TOLERANCE * rows.units).any()
        }
        for rules in self.protocol.structures:
            for key in DOSE_LIMITS:
                if rows := broken.get(f"{rules.name}.{key}"):
                    doses = rows.matrix @ plan
                    needed = max(doses.min(), 0.0) if key == "min_dose" else doses.max()
                    yield _BrokenLimit(rules.name, key, rows.rhs[0], float(needed))
        for key, extreme in (("min_ratio", max(plan.min(), 0.0)), ("max_ratio", plan.max())):
            if f"beamlets.{key}" in broken:
                yield _BrokenLimit(None, key, getattr(self.protocol, key), extreme / plan.mean())


def patient_input(
    patient: Patient, protocol: Protocol | None = None, *, relax_limits: bool = False
) -> PatientInput:
    """The paper's forward model (9)-(14) for a patient, under `protocol` or else its own.

    An observed plan that breaks a limit is refused, unless `relax_limits` widens the limit to it.
    """
    try:
        given = _build(patient, protocol or patient.protocol)
    except InputError as error:
        raise InputError(f"patient '{patient.name}': {error}") from None
    if relax_limits:
        return given.relaxed()
    given.check_observed()
    return given


def _build(patient: Patient, protocol: Protocol | None) -> PatientInput:
    if (plan := patient.plan) is None:
        raise InputError("it has no observed plan. Give one with --plan.")
    if protocol is None:
        raise InputError("it needs a protocol of objectives and limits. Give one with --protocol.")
    if plan.min() < -FEASIBILITY_TOLERANCE:
        raise InputError(
            f"beamlet {plan.argmin() + 1} of the plan is {plan.min():.4g}. "
            "Give weights that are not negative."
        )
    objectives: list[Objective] = []
    constraints: list[Constraint] = []
    for rules in protocol.structures:
        has_limits = any(getattr(rules, key) is not None for key in DOSE_LIMITS)
        if not (rules.objective_count or has_limits):
            continue  # it is listed only to be taken out of others
        rows = _rows(patient, protocol, rules)
        matrix = patient.dose if len(rows) == patient.voxels else patient.dose[rows]
        objectives += _objectives(rules, matrix, protocol.offset)
        constraints += _dose_limits(rules, matrix)
    for key in ("min_ratio", "max_ratio"):
        if ratio := getattr(protocol, key):
            constraints.append(_ratio_rows(key, ratio, patient.beamlets))
    return PatientInput(
        patient.name,
        objectives,
        plan,
        lower=0.0,
        constraints=constraints,
        patient=patient,
        protocol=protocol,
    )


def _rules_of(protocol: Protocol, name: str) -> StructureRules:
    listed = (rules for rules in protocol.structures if rules.name == name)
    return next(listed, StructureRules(name))


def _rows(patient: Patient, protocol: Protocol, rules: StructureRules) -> Indices:
    def whole(of: StructureRules) -> Indices:
        return patient.structures[patient.find(of.name, *of.aliases)]

    if not len(rows := whole(rules)):
        raise InputError(
            f"structure '{rules.name}' has no voxels on the dose grid. Take it out of the "
            "protocol, or compute the dose on a finer grid."
        )
    for other in rules.minus:
        rows = np.setdiff1d(rows, whole(_rules_of(protocol, other)), assume_unique=True)
        if not len(rows):
            raise InputError(
                f"structure '{rules.name}' has no voxels left once '{other}' is taken out. "
                "Correct its 'minus' in the protocol."
            )
    return rows


def _objectives(rules: StructureRules, matrix: Matrix, offset: float) -> Iterator[Objective]:
    def objective(label: str, kind: str, **level: Any) -> Objective:
        name = f"{rules.name}.{label}"
        return Objective(name, kind, matrix=matrix, offset=offset, group=rules.name, **level)

    for dose in rules.l1:
        yield objective(f"L1@{number_text(dose)}", "excess", threshold=dose)
    if rules.max:
        yield objective("Max", "max")
    for dose in rules.l2:
        yield objective(f"L2@{number_text(dose)}", "squared_excess", threshold=dose)
    if rules.de is not None:
        yield objective("DE", "squared_error", target=rules.de)
    if rules.hd:
        yield objective("HD", "variance")


def _dose_limits(rules: StructureRules, matrix: Matrix) -> Iterator[Constraint]:
    if rules.min_dose is not None:
        yield Constraint(f"{rules.name}.min_dose", matrix, ">=", rules.min_dose)
    if rules.max_dose is not None:
        yield Constraint(f"{rules.name}.max_dose", matrix, "<=", rules.max_dose)
    if rules.max_mean_dose is not None:
        mean = matrix.mean(axis=0).reshape(1, -1)
        yield Constraint(f"{rules.name}.max_mean_dose", mean, "<=", rules.max_mean_dose)


def _ratio_rows(key: str, ratio: float, beamlets: int) -> Constraint:
    """The rows x_b − ratio·mean(x), of (12) for `min_ratio` and of (13) for `max_ratio`."""
    if beamlets > MAX_BEAMLETS_WITH_RATIOS:
        raise InputError(
            f"{key} is limited to {MAX_BEAMLETS_WITH_RATIOS:,} beamlets, and there are "
            f"{beamlets:,}. Take it out of the protocol."
        )
    matrix = sparse.csr_array(np.eye(beamlets) - ratio / beamlets)
    return Constraint(f"beamlets.{key}", matrix, ">=" if key == "min_ratio" else "<=", 0.0)


def _widened(protocol: Protocol, limit: _BrokenLimit) -> Protocol:
    change: dict[str, Any] = {limit.key: limit.needed}
    if limit.structure is None:
        return replace(protocol, **change)
    structures = [
        replace(rules, **change) if rules.name == limit.structure else rules
        for rules in protocol.structures
    ]
    return replace(protocol, structures=structures)
