"""From paths to a checked instance. All is read first, so that a draft sees the whole cohort."""

import os
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from mip_objsel.formats.files import FilePath, reading
from mip_objsel.formats.input_kinds import InputKind, kind_of
from mip_objsel.formats.models.senses import Offset, check_maximised
from mip_objsel.formats.models.vlp import read_vlp
from mip_objsel.formats.planning.cort import Beams, read_cort
from mip_objsel.formats.planning.matrad import read_matrad
from mip_objsel.formats.planning.observing import observed_input, observed_patient
from mip_objsel.formats.planning.paper_folder import read_paper_folder
from mip_objsel.formats.planning.plans import Observation, read_observation
from mip_objsel.formats.stored.instance_json import read_instance
from mip_objsel.formats.stored.patient_npz import read_patient_npz
from mip_objsel.formats.stored.protocol_toml import read_protocol
from mip_objsel.imrt.draft import draft_protocol
from mip_objsel.imrt.patient import Patient
from mip_objsel.imrt.patient_input import unchecked_input
from mip_objsel.imrt.protocol import Protocol
from mip_objsel.problem.errors import InputError, InputWarning
from mip_objsel.problem.input import Input
from mip_objsel.problem.instance import Instance


class Entry(NamedTuple):
    """A patient or a model, as it was read and before its plan is checked."""

    path: FilePath
    content: Patient | Input
    is_observed: bool = True
    maximised: tuple[str, ...] = ()

    def check_observed(self) -> None:
        if not self.is_observed:
            dose = ", or its dose with --dose" if isinstance(self.content, Patient) else ""
            raise InputError(f"{self.path}: it has no observed plan. Give one with --plan{dose}.")

    def input(self, protocol: Protocol | None) -> Input:
        with reading(self.path):
            if isinstance(self.content, Patient):
                return unchecked_input(self.content, protocol)
            return self.content

    def checked(self, given: Input, relax_limits: bool) -> Input:
        with reading(self.path):
            check_maximised(given, self.maximised, "--offset {name}=GOAL")
            if relax_limits:
                return given.relaxed()
            given.check_observed()
            return given


@dataclass(frozen=True)
class Cohort:
    """Everything that was read, and the protocol that was given for it."""

    entries: Sequence[Entry]
    given_protocol: Protocol | None

    @property
    def patients(self) -> list[Patient]:
        return [entry.content for entry in self.entries if isinstance(entry.content, Patient)]

    @property
    def needs_draft(self) -> bool:
        return self.given_protocol is None and any(each.protocol is None for each in self.patients)

    @cached_property
    def protocol(self) -> Protocol | None:
        """The protocol of all the patients, given or drafted. None leaves each its own."""
        if not self.needs_draft:
            return self.given_protocol
        for entry in self.entries:
            entry.check_observed()
        with reading(self.entries[0].path):
            return draft_protocol(self.patients)

    def instance(self, relax_limits: bool = False) -> Instance:
        inputs = []
        for entry in self.entries:
            entry.check_observed()
            inputs.append(entry.checked(entry.input(self.protocol), relax_limits))
            with reading(entry.path):
                Instance([inputs[0], inputs[-1]])  # refuses another pool while we know its file
        return Instance(inputs)


def load(
    *paths: FilePath | Sequence[FilePath],
    protocol: FilePath | Protocol | None = None,
    plan: Any = None,
    dose: Any = None,
    beams: Beams | None = None,
    fractions: float | None = None,
    offset: Offset = None,
    relax_limits: bool = False,
) -> Instance:
    """One instance of all the inputs in some files and folders: patients, .json and .vlp.

    `plan` replaces the observed plans, or `dose` does where only the delivered dose is known. Each
    is a path or an array, or a list with one of them for each input. `protocol` and `fractions`
    apply to every patient, `beams` to CORT folders and `offset` to .vlp files. Patients with no
    protocol get a drafted one, with a warning. An observed plan that breaks a limit is refused,
    unless `relax_limits` widens the limit to it.
    """
    cohort = read_cohort(
        paths,
        protocol=protocol,
        plan=plan,
        dose=dose,
        beams=beams,
        fractions=fractions,
        offset=offset,
    )
    instance = cohort.instance(relax_limits)
    if cohort.needs_draft:
        warnings.warn(
            f"No protocol was given, so one was drafted, with {', '.join(instance.objective_names)}"
            ". To see its limits or to edit it, save the result of draft_protocol().",
            InputWarning,
            stacklevel=2,
        )
    return instance


def read_cohort(
    paths: Sequence[Any],
    *,
    protocol: FilePath | Protocol | None = None,
    plan: Any = None,
    dose: Any = None,
    beams: Beams | None = None,
    fractions: float | None = None,
    offset: Offset = None,
) -> Cohort:
    """The reading half of `load`."""
    files = [(path, kind_of(path)) for path in _flatten(paths)]
    _check_options(
        files, protocol=protocol, dose=dose, beams=beams, fractions=fractions, offset=offset
    )
    if protocol is not None and not isinstance(protocol, Protocol):
        protocol = read_protocol(protocol)
    option, listed = ("--plan", _listed(plan)) if dose is None else ("--dose", _listed(dose))
    if plan is not None and dose is not None:
        raise InputError("--plan and --dose are both given. Give one of them.")
    sources = iter(listed) if listed else repeat(None)

    def observation(path: FilePath) -> Observation | None:
        for source in sources:
            return None if source is None else read_observation(source, is_dose=dose is not None)
        raise InputError(f"{path}: no {option} is left for it. Give one for each input.")

    def entries_of(path: FilePath, kind: InputKind) -> Iterator[Entry]:
        if kind.is_patient:
            patient = _read_patient(path, kind, observation(path), beams, fractions)
            yield Entry(path, patient, patient.observed_dose is not None)
            return
        if kind is InputKind.VLP:
            model, maximised = read_vlp(path, offset)
            inputs: Sequence[Input] = [model]
        else:
            inputs, maximised = read_instance(path).inputs, ()
        for given in inputs:
            seen = observation(path)
            with reading(path):
                observed = observed_input(given, seen)
            yield Entry(path, observed, seen is not None or kind is InputKind.INSTANCE, maximised)

    entries = [entry for path, kind in files for entry in entries_of(path, kind)]
    if len(listed) > len(entries):
        raise InputError(
            f"{option} is given {len(listed)} times. Give one for each input: {len(entries)}."
        )
    return Cohort(entries, protocol)


def read_patient(
    path: FilePath,
    *,
    plan: Any = None,
    dose: Any = None,
    beams: Beams | None = None,
    fractions: float | None = None,
) -> Patient:
    """The patient in a workspace, a patient file or a folder. It needs no protocol and no plan."""
    if not (kind := kind_of(path)).is_patient:
        raise InputError(f"{path}: this is {kind.value}. Give a patient: .mat, .npz or a folder.")
    return read_cohort([path], plan=plan, dose=dose, beams=beams, fractions=fractions).patients[0]


def _read_patient(
    path: FilePath,
    kind: InputKind,
    observation: Observation | None,
    beams: Beams | None,
    fractions: float | None,
) -> Patient:
    if kind is InputKind.MATRAD:
        patient = read_matrad(path, observation=observation, fractions=fractions)
    elif kind is InputKind.CORT:
        patient = read_cort(path, observation=observation, beams=beams, fractions=fractions)
    elif kind is InputKind.PAPER_FOLDER:
        patient = read_paper_folder(path, observation=observation, fractions=fractions)
    elif fractions is not None:
        raise InputError(f"{path}: its dose is the whole course already. Leave out --fractions.")
    else:
        with reading(path):
            patient = observed_patient(read_patient_npz(path), observation)
    patient.check_prescriptions()
    return patient


def _check_options(files: list[tuple[FilePath, InputKind]], **options: Any) -> None:
    """Refuse an option that no input would use."""
    kinds = {kind for _, kind in files}
    uses = {
        "beams": ("CORT folders", InputKind.CORT in kinds),
        "offset": (".vlp files", InputKind.VLP in kinds),
    }
    for option, value in options.items():
        users, is_used = uses.get(option, ("patients", any(kind.is_patient for kind in kinds)))
        if value is not None and not is_used:
            path, kind = files[0]
            raise InputError(
                f"{path}: --{option} is for {users}, and this is {kind.value}. Leave it out."
            )


def _flatten(paths: Sequence[Any]) -> list[FilePath]:
    files = [
        path for entry in paths for path in (entry if isinstance(entry, list | tuple) else [entry])
    ]
    if not files:
        raise InputError("No input is given. Give the path of an instance or a patient.")
    for path in files:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"An input is of type {type(path).__name__}. Give its path.")
    return files


def _listed(plan: Any) -> list[Any]:
    """A list of plans, from none, one or several."""
    if plan is None:
        return []
    if isinstance(plan, list | tuple) and not (plan and isinstance(plan[0], Real | np.number)):
        return list(plan)
    return [plan]
