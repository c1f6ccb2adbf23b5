"""From paths to a checked instance: the one place that tells the kinds of input apart."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import repeat
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from mip_objsel.formats.files import FilePath, reading
from mip_objsel.formats.instance_json import read_instance
from mip_objsel.formats.matrad import read_matrad
from mip_objsel.formats.patient_npz import read_patient_npz
from mip_objsel.formats.plans import read_plan
from mip_objsel.formats.protocol_toml import read_protocol
from mip_objsel.imrt.patient import Patient
from mip_objsel.imrt.patient_input import patient_input
from mip_objsel.imrt.protocol import Protocol
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.input import Input
from mip_objsel.problem.instance import Instance

_PATIENT_KINDS = (".mat", ".npz")
_KINDS = (".json", *_PATIENT_KINDS)
_SIGNATURES = {b"MATLAB": ".mat", b"PK\x03\x04": ".npz"}


def load(
    *paths: FilePath | Sequence[FilePath],
    protocol: FilePath | Protocol | None = None,
    plan: Any = None,
    fractions: float | None = None,
    relax_limits: bool = False,
) -> Instance:
    """One instance of all the inputs in some files: instances (.json) and patients (.mat, .npz).

    `protocol` and `fractions` apply to every patient. `plan` replaces the observed plans: it is a
    path or an array, or a list with one of them for each input. An observed plan that breaks a
    limit is refused, unless `relax_limits` widens the limit to it.
    """
    files = _flatten(paths)
    are_patients = [is_patient(path) for path in files]
    for option, value in (("--protocol", protocol), ("--fractions", fractions)):
        if value is not None and not any(are_patients):
            raise InputError(
                f"{files[0]}: {option} is for patients, and this is an instance. Leave it out."
            )
    if protocol is not None and not isinstance(protocol, Protocol):
        protocol = read_protocol(protocol)
    given_plans = _listed(plan)
    plans = iter(given_plans) if given_plans else repeat(None)
    inputs: list[Input] = []
    for path, holds_patient in zip(files, are_patients, strict=True):
        if holds_patient:
            patient = read_patient(path, plan=_next_plan(plans, path), fractions=fractions)
            with reading(path):
                inputs.append(patient_input(patient, protocol, relax_limits=relax_limits))
        else:
            for each in read_instance(path).inputs:
                inputs.append(_checked(each, _next_plan(plans, path), relax_limits, path))
        with reading(path):
            Instance([inputs[0], inputs[-1]])  # refuses another pool while we know its file
    if len(given_plans) > len(inputs):
        raise InputError(
            f"--plan is given {len(given_plans)} times. Give one for each input: {len(inputs)}."
        )
    return Instance(inputs)


def read_patient(path: FilePath, *, plan: Any = None, fractions: float | None = None) -> Patient:
    """The patient in a matRad workspace or a patient file. It needs no protocol and no plan."""
    kind = _kind(path)
    weights = None if plan is None else read_plan(plan)
    if kind == ".mat":
        patient = read_matrad(path, plan=weights, fractions=fractions)
    elif kind != ".npz":
        raise InputError(f"{path}: this is an instance. Give a patient, as .mat or .npz.")
    elif fractions is not None:
        raise InputError(f"{path}: its dose is the whole course already. Leave out --fractions.")
    else:
        patient = read_patient_npz(path, plan=weights)
    patient.check_prescriptions()
    return patient


def is_patient(path: FilePath) -> bool:
    """Whether a path is for `read_patient`. Any other input is an instance."""
    return _kind(path) in _PATIENT_KINDS


def _kind(path: FilePath) -> str:
    """The usual suffix of this kind of file: its own, or else the one its first bytes call for."""
    if (suffix := Path(path).suffix.lower()) in _KINDS:
        return suffix
    with reading(path), open(path, "rb") as file:
        start = file.read(64)
    for signature, kind in _SIGNATURES.items():
        if start.startswith(signature):
            return kind
    if start.lstrip(b"\xef\xbb\xbf\xfe\xff\0 \t\r\n").startswith(b"{"):
        return ".json"
    remedy = "Give a protocol with --protocol. " if suffix == ".toml" else ""
    raise InputError(
        f"{path}: this is not a kind of input that can be read. {remedy}An input is an instance "
        "(.json), a matRad workspace (.mat) or a patient file (.npz)."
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


def _next_plan(plans: Iterator[Any], path: FilePath) -> Any:
    try:
        return next(plans)
    except StopIteration:
        raise InputError(f"{path}: no --plan is left for it. Give one for each input.") from None


def _checked(given: Input, plan: Any, relax_limits: bool, path: FilePath) -> Input:
    weights = None if plan is None else read_plan(plan)
    with reading(path):
        if weights is not None:
            given = replace(given, observed=weights, outcome=None)
        if relax_limits:
            return given.relaxed()
        given.check_observed()
        return given
