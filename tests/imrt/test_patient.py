import numpy as np
import pytest

from mip_objsel.imrt.patient import Patient
from mip_objsel.problem.errors import InputError, InputWarning

FIELDS = {
    "name": "p",
    "dose": [[1, 0], [1, 1], [0, 2]],
    "structures": {"Left hip": [2, 0, 2], "PTV": [False, True, True]},
    "plan": [10, 20],
}


def test_structures_are_rows_or_masks():
    patient = Patient(**FIELDS)
    assert patient.dose_in("Left hip").tolist() == [10, 40]
    assert patient.dose_in("PTV", plan=[1, 2]).tolist() == [3, 4]


def test_names_match_whatever_their_case_and_spacing_unless_that_is_ambiguous():
    assert Patient(**FIELDS).find("femur", "LEFT_HIP") == "Left hip"
    twins = Patient(**FIELDS | {"structures": {"ptv": [0], "PTV": [1]}})
    assert twins.find("PTV") == "PTV"
    with pytest.raises(InputError, match="could be the patient's 'ptv' or 'PTV'"):
        twins.find("Ptv")


@pytest.mark.filterwarnings("error")
def test_only_a_dose_far_from_its_prescription_is_reported():
    Patient(**FIELDS, prescriptions={"PTV": 33}).check_prescriptions()
    with pytest.warns(InputWarning, match="mean of 35 Gy, but 70 Gy is prescribed"):
        Patient(**FIELDS, prescriptions={"PTV": 70}).check_prescriptions()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"dose": [[1, np.inf]]}, "row 1, column 2 is inf"),
        ({"structures": {}}, "no structures"),
        ({"structures": {"a": [3]}}, "holds the row 3. Give whole numbers from 0 to 2"),
        ({"structures": {"a": [-1]}}, "holds the row -1"),
        ({"structures": {"a": [0.5]}}, "holds the row 0.5"),
        ({"structures": {"a": [True]}}, "its mask has 1 entries. Give 3"),
        ({"plan": [1]}, "1 weights, but the dose matrix has 2 beamlets"),
        ({"types": {"PTW": "TARGET"}}, "Did you mean 'PTV'"),
        ({"positions": [[0, 0, 0], [1]]}, "Give x, y and z for 3 voxels"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(InputError, match=f"patient 'p': .*{message}"):
        Patient(**FIELDS | change)
