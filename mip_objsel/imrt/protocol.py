"""A protocol: the candidate objectives and the limits of each structure, as plain data."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from mip_objsel.problem.arrays import as_number, as_vector
from mip_objsel.problem.errors import InputError

DEFAULT_OFFSET = 0.01
DOSE_LIMITS = ("min_dose", "max_dose", "max_mean_dose")


@dataclass(frozen=True)
class StructureRules:
    """What a protocol says of one structure. Doses are in Gy, for the whole course.

    `l1` and `l2` are thresholds, and `de` is a target dose. `minus` names structures to take out
    of this one, and `aliases` are other names that it has in patients' files.
    """

    name: str
    _: KW_ONLY
    l1: Sequence[float] = ()
    max: bool = False
    l2: Sequence[float] = ()
    de: float | None = None
    hd: bool = False
    min_dose: float | None = None
    max_dose: float | None = None
    max_mean_dose: float | None = None
    minus: Sequence[str] = ()
    aliases: Sequence[str] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name.strip():
            raise InputError(f"A structure is named {self.name!r}. Give each one a name, as text.")
        place = f"structure '{self.name}'"
        for key in ("l1", "l2"):
            given = as_vector(getattr(self, key), f"{place}: {key}").tolist()
            thresholds = tuple(_not_negative(dose, f"{place}: {key}") for dose in given)
            if len(set(thresholds)) < len(thresholds):
                raise InputError(f"{place}: {key} repeats a threshold. Give each once.")
            object.__setattr__(self, key, thresholds)
        for key in ("de", *DOSE_LIMITS):
            if (dose := getattr(self, key)) is not None:
                object.__setattr__(self, key, _not_negative(dose, f"{place}: {key}"))
        for key in ("max", "hd"):
            object.__setattr__(self, key, bool(getattr(self, key)))
        for key in ("minus", "aliases"):
            names = getattr(self, key)
            object.__setattr__(self, key, (names,) if isinstance(names, str) else tuple(names))
        for key in ("max_dose", "max_mean_dose"):
            if (most := getattr(self, key)) is not None and most < (self.min_dose or 0):
                raise InputError(
                    f"{place}: min_dose is {self.min_dose:g} Gy and {key} is {most:g} Gy, so no "
                    "plan meets both. Correct one of them."
                )

    @property
    def objective_count(self) -> int:
        return len(self.l1) + self.max + len(self.l2) + (self.de is not None) + self.hd


@dataclass(frozen=True)
class Protocol:
    """Rules for some structures, in the order of the pool, and for the beamlets.

    Each beamlet stays between `min_ratio` and `max_ratio` times the mean beamlet. `offset` is
    added to every objective, to keep it positive.
    """

    structures: Sequence[StructureRules]
    _: KW_ONLY
    min_ratio: float = 0.0
    max_ratio: float | None = None
    offset: float = DEFAULT_OFFSET

    def __post_init__(self) -> None:
        object.__setattr__(self, "structures", tuple(self.structures))
        for key in ("min_ratio", "offset") + (() if self.max_ratio is None else ("max_ratio",)):
            object.__setattr__(self, key, _not_negative(getattr(self, key), key))
        if not any(rules.objective_count for rules in self.structures):
            raise InputError(
                "the protocol has no objectives. Give a structure one of l1, max, l2, de and hd."
            )
        name, count = Counter(rules.name for rules in self.structures).most_common(1)[0]
        if count > 1:
            raise InputError(f"the protocol lists '{name}' {count} times. Merge the entries.")
        if self.min_ratio > 1:
            raise InputError(
                f"min_ratio is {self.min_ratio:g}, but not every beamlet can be above the mean. "
                "Give at most 1."
            )
        if self.max_ratio is not None and self.max_ratio < 1:
            raise InputError(
                f"max_ratio is {self.max_ratio:g}, but not every beamlet can be below the mean. "
                "Give at least 1."
            )


def paper_protocol(
    *,
    ctv_min_dose: float = 74.0,
    ptv_min_dose: float = 68.0,
    max_dose: float = 88.0,
    min_ratio: float = 0.0,
    max_ratio: float | None = 20.0,
) -> Protocol:
    """The 32 objectives of the paper's Table 1, with the constraints (10)-(14) of its Appendix A.

    The paper prints no values for those limits, so the defaults are ours.
    """

    def organ(name: str, alias: str) -> StructureRules:
        doses = (0, 20, 40, 60)
        return StructureRules(name, l1=doses, max=True, l2=doses, max_dose=max_dose, aliases=alias)

    def femoral_head(name: str) -> StructureRules:
        return StructureRules(name, l1=(0, 20), max=True, l2=(0, 20))

    def target(name: str, dose: float, min_dose: float) -> StructureRules:
        return StructureRules(name, de=dose, hd=True, min_dose=min_dose, max_dose=max_dose)

    structures = [
        organ("Bladder", "Blad"),
        target("CTV", 80, ctv_min_dose),
        femoral_head("LFem"),
        target("PTV", 77, ptv_min_dose),
        femoral_head("RFem"),
        organ("Rectum", "Rect"),
        StructureRules("Normal", max_dose=max_dose, aliases="Norm"),
    ]
    return Protocol(structures, min_ratio=min_ratio, max_ratio=max_ratio)


def number_text(number: float) -> str:
    """The shortest text that reads back as the same number: 20 and 62.5, never 20.0."""
    return repr(number).removesuffix(".0")


def _not_negative(value: Any, place: str) -> float:
    if (number := as_number(value, place)) < 0:
        raise InputError(f"{place} is {number:g}. Give 0 or more.")
    return number + 0.0  # -0.0 would show in an objective's name
