"""Small patients and answers, which are solved once for all the tests that show them."""

from dataclasses import replace
from functools import cache

import numpy as np

from mip_objsel import Instance, Patient, Protocol, StructureRules, compare, patient_input

HOSTILE = ("<script>", "[red]x", "$a_$", "=1+1")


def small_patient(seed=0, names=("PTV", "Rectum", "Bladder", "Femur")):
    """Five beamlets, a target and three organs, under an open field that gives the target 60 Gy."""
    random = np.random.default_rng(seed)
    dose = np.vstack([random.uniform(0.6, 1, (6, 5)), random.uniform(0, 1, (18, 5)) ** 3])
    rules = [StructureRules(names[0], de=60, min_dose=45, max_dose=80)]
    rules += [StructureRules(name, l1=[0], max=True) for name in names[1:]]
    return Patient(
        f"case-{seed}",
        dose,
        {name: range(6 * k, 6 * k + 6) for k, name in enumerate(names)},
        np.full(5, 60 / dose[:6].sum(axis=1).mean()),
        protocol=Protocol(rules, offset=1),
    )


def instance_of(*patients):
    return Instance([patient_input(patient) for patient in patients])


@cache
def hostile_comparison():
    """Every hostile name is in the selected set, and one is the patient's."""
    instance = instance_of(replace(small_patient(names=HOSTILE), name="</title><script>"))
    return instance, compare(instance, 5, require=["*.DE", "*.Max"], path=True)
