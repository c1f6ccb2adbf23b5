"""`inspect`."""

import mip_objsel
from mip_objsel.cli.console import output
from mip_objsel.cli.sources import Sources
from mip_objsel.formats.loading import is_patient
from mip_objsel.imrt.patient import Patient
from mip_objsel.imrt.patient_input import PatientInput
from mip_objsel.report.tables import limits_table, pool_table, structures_table
from mip_objsel.report.terminal import say, show_tables


def inspect(*, sources: Sources) -> None:
    """Show what was read: structures and doses, candidate objectives, and limits."""
    if sources.protocol is None and all(map(is_patient, sources.inputs)):
        plans = sources.plan or [None for _ in sources.inputs]
        patients = [
            mip_objsel.read_patient(path, plan=plan, fractions=sources.fractions)
            for path, plan in zip(sources.inputs, plans, strict=False)
        ]
        if any(patient.protocol is None for patient in patients):
            for patient in patients:
                _show_patient(patient)
            return
    instance = sources.load()
    for given in instance.inputs:
        if isinstance(given, PatientInput):
            _show_patient(given.patient)
        else:
            say(output, f"{given.name}: {given.dimension:,} variables", "bold")
        show_tables(output, [pool_table(given), limits_table(given)])


def _show_patient(patient: Patient) -> None:
    size = (
        f"{patient.voxels:,} voxels, {patient.beamlets:,} beamlets, {patient.dose.nnz:,} non-zeros"
    )
    say(output, f"{patient.name}: {size}", "bold")
    say(output, f"The dose was multiplied by {patient.scale:g}, because {patient.scale_reason}.")
    output.print()
    show_tables(output, [structures_table(patient)])
