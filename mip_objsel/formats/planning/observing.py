"""Giving a patient or a model the observation that was read for it."""

import math
import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mip_objsel.formats.planning.plans import Observation
from mip_objsel.imrt.patient import Patient
from mip_objsel.problem.arrays import Array
from mip_objsel.problem.errors import InputError, InputWarning
from mip_objsel.problem.input import Input


class DoseLayout(NamedTuple):
    """Voxels that a dose may be given on. `take` goes from them, column-major, to the patient's."""

    name: str
    shape: tuple[int, ...]
    take: Callable[[Array], Array]

    def fits(self, values: Array) -> bool:
        without_ones = tuple(side for side in self.shape if side > 1)  # MATLAB drops the last
        return values.shape in ((math.prod(self.shape),), self.shape, without_ones)


def observed_patient(
    patient: Patient, observation: Observation | None, layouts: Sequence[DoseLayout] = ()
) -> Patient:
    """The patient with this plan or dose. What was offered as a plan is one if its length fits."""
    if observation is None:
        return patient
    values = observation.values
    if not observation.is_dose and values.shape == (patient.beamlets,):
        return replace(patient, plan=values, delivered_dose=None)
    if not patient.shared_voxels and observation.is_dose:
        raise InputError(
            "--dose needs one numbering of the voxels, and here each structure has its own "
            "matrix. Give the beamlet weights with --plan."
        )
    own = DoseLayout("the structures", (patient.voxels,), lambda dose: dose)
    layouts = [*layouts, own] if patient.shared_voxels else []
    if not (fitting := [layout for layout in layouts if layout.fits(values)]):
        raise _misfit(observation, patient, layouts)
    dose, *others = (layout.take(values.ravel(order="F")) for layout in fitting)
    if not all(np.allclose(dose, other) for other in others):
        raise InputError(
            f"{observation.source} could be on {fitting[0].name} or on {fitting[1].name}, which "
            "have as many voxels as each other. Give the beamlet weights with --plan."
        )
    if not observation.is_dose:
        warnings.warn(
            f"{observation.source} has one entry for each voxel of {fitting[0].name}, not for each "
            "beamlet, so it is taken as the delivered dose in Gy. --dose says so outright.",
            InputWarning,
            stacklevel=2,
        )
    scale = patient.scale if observation.unscaled else 1.0
    return replace(patient, plan=None, delivered_dose=scale * dose)


def _misfit(observation: Observation, patient: Patient, layouts: list[DoseLayout]) -> InputError:
    if not observation.is_dose:
        needs = f"the dose matrix has {patient.beamlets:,} beamlets"
        return observation.wrong_length(patient.beamlets, needs, "Give one weight for each.")
    sizes = (f"{' × '.join(f'{side:,}' for side in each.shape)} in {each.name}" for each in layouts)
    needs = f"the voxels are {', '.join(sizes)}"
    return observation.wrong_length(patient.voxels, needs, "Give one dose for each voxel.")


def observed_input(given: Input, observation: Observation | None) -> Input:
    """The input with this plan. Where the plan names the input's variables, the names decide."""
    if observation is None:
        return given
    if observation.is_dose:
        raise InputError(f"{observation.source} is for a patient. Give a plan with --plan.")
    plan, names = observation.values, given.variable_names
    if plan.shape != (given.dimension,):
        needs = f"there are {given.dimension:,} variables"
        raise observation.wrong_length(given.dimension, needs, "Give one number for each.")
    places = {label: index for index, label in enumerate(observation.labels)}
    if names is not None and places.keys() & set(names):
        if missing := [name for name in names if name not in places]:
            raise InputError(
                f"{observation.source} names the variables, but not '{missing[0]}'. Add it."
            )
        plan = plan[[places[name] for name in names]]
    return replace(given, observed=plan, outcome=None)
