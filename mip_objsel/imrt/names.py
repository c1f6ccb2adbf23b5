"""What a structure's name says: which other names mean the same, and what it is for."""

import re
from itertools import permutations

_TARGET = re.compile(r"[pcgi]tv|target|tumou?r|boost|prostate")
_AROUND_A_TARGET = re.compile(r"ring|shell|minus")


def _femoral_head(*sides: str) -> set[str]:
    bones = ("fem", "femur", "femhead", "femurhead", "femoral", "femoralhead")
    return {
        "".join(parts) for side in sides for bone in bones for parts in permutations((side, bone))
    }


_SPELLINGS = {
    "Bladder": {"bladder", "blad", "urinarybladder"},
    "Rectum": {"rectum", "rect"},
    "LFem": _femoral_head("l", "lt", "left"),
    "RFem": _femoral_head("r", "rt", "right"),
    "CTV": {"ctv", "clinicaltargetvolume"},
    "PTV": {"ptv", "planningtargetvolume"},
    "PenileBulb": {"penilebulb", "bulb"},
    "SeminalVesicles": {"seminalvesicles", "seminalvesicle", "seminalves", "semves", "sv"},
    "Normal": {"normal", "norm", "normaltissue"},
    "Body": {"body", "external", "outercontour"},
}
_USUAL_NAMES = {spelling: name for name, each in _SPELLINGS.items() for spelling in each}


def folded(name: str) -> str:
    """The name without its case, spaces and underscores."""
    return "".join(name.casefold().replace("_", " ").split())


def usual_name(name: str) -> str:
    """One name for all the usual spellings of a prostate structure. Any other is just folded."""
    return _USUAL_NAMES.get(re.sub(r"[-.()]", "", folded(name)), folded(name))


def names_a_target(name: str) -> bool:
    return bool(_TARGET.match(folded(name))) and not _AROUND_A_TARGET.search(folded(name))


def names_the_body(name: str) -> bool:
    return usual_name(name) in ("Body", "Normal")
