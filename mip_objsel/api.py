"""The verbs that join files to the mathematics."""

from pathlib import Path
from typing import Any

from mip_objsel.formats.files import FilePath, atomic_write, reading
from mip_objsel.formats.reading_options import differences
from mip_objsel.formats.stored.certificate_npz import read_certificate, write_certificate
from mip_objsel.formats.stored.instance_json import write_instance
from mip_objsel.formats.stored.patient_npz import write_patient
from mip_objsel.formats.stored.protocol_toml import write_protocol
from mip_objsel.formats.stored.result_json import write_result
from mip_objsel.imrt.patient import Patient
from mip_objsel.imrt.protocol import Protocol
from mip_objsel.imrt.protocol_record import listing
from mip_objsel.problem.certificate import Certificate
from mip_objsel.problem.errors import InputError
from mip_objsel.problem.instance import Inputs, as_instance
from mip_objsel.problem.result import Comparison, Result
from mip_objsel.proof.stored import Rejected
from mip_objsel.proof.verification import Verification, accepted, check, claimed_task


def verify(instance: Inputs, certificate: Certificate | FilePath | None) -> Verification:
    """Check a certificate against the inputs, with no solver. The answer is true if it holds."""
    if certificate is None:
        raise InputError(
            "There is no certificate. search and enumerate give one, and the other exact "
            "methods with certificate=True."
        )
    if not isinstance(certificate, Certificate):
        certificate = read_certificate(certificate)
    claim, instance = certificate.claim, as_instance(instance)
    try:
        if claim.fingerprint != instance.fingerprint and (
            found := list(differences(claim.reading, instance.reading))
        ):
            raise Rejected(f"the certificate is for other inputs: {listing(found)}")
        task = claimed_task(instance, certificate)
        if claim.proof is None:
            from mip_objsel.repair.certificates import upgraded

            certificate = upgraded(task, certificate)
        return accepted(task, certificate, check(task, certificate))
    except Rejected as reason:
        return Verification(False, f"Rejected: {reason}.", claim)


def save(
    value: Inputs | Result | Comparison | Certificate | Patient | Protocol, path: FilePath
) -> None:
    """Write a value in its own format, atomically. A comparison is CSV if the path says so."""
    if isinstance(value, Comparison) and Path(path).suffix.lower() == ".csv":
        from mip_objsel.report.comparison_csv import write_csv

        write_csv(value, path)
    elif isinstance(value, Result | Comparison):
        write_result(value, path)
    elif isinstance(value, Certificate):
        write_certificate(value, path)
    elif isinstance(value, Patient):
        write_patient(value, path)
    elif isinstance(value, Protocol):
        write_protocol(value, path)
    else:
        write_instance(as_instance(value), path)


def export_model(model: Any, path: FilePath, *, as_printed: bool = False) -> list[Path]:
    """Write a model from `build_model` as .lp, .mps or .nl. Returns the files that were written.

    It has its strong-duality rows, unless it is to be `as_printed`. MPS minimises −ε.
    """
    from mip_objsel.formulations.export import model_texts

    path, suffix = Path(path), Path(path).suffix.lower()
    with reading(path):
        texts = model_texts(model, suffix, as_printed)
    files = {
        path if ending == suffix else path.with_suffix(ending): text
        for ending, text in texts.items()
    }
    for file, text in files.items():
        with atomic_write(file) as stream:
            stream.write(text)
    return list(files)
