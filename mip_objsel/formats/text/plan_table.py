"""Which numbers of a table are the plan, or the plans, and for which variables."""

import re
import warnings
from collections.abc import Callable, Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np

from mip_objsel.problem.arrays import Array
from mip_objsel.problem.errors import InputError, InputWarning, suggest

VALUE_HEADING = re.compile(
    r"(w|weights?|values?|plan|fluence|intensity|dose|mu|gy|level|activity|solution)\b.*", re.I
)
_INDEX_HEADING = re.compile(r"(beamlet|voxel|variable)?[ _]?(index|id|number|nr|no)?", re.I)
_ABSENT = -1
_SUMMARY = re.compile(r"(grand )?total|sum|mean|average|median|std|min(imum)?|max(imum)?", re.I)
_COORDINATE = re.compile(r"([xyzijk]|row|col(umn)?|angle|beam|ray|gantry)(\W.*|_.*)?", re.I)


class Table(NamedTuple):
    """Numbers, with the headings of the columns and the labels of the rows, if there are any."""

    values: Array
    headings: Sequence[str] = ()
    labels: Sequence[str] = ()
    line: int = 1
    remark: Sequence[str] = ()
    """The words of the comment above the numbers, where NumPy puts a header."""
    as_pairs: Array | None = None
    """The other reading of lines such as 3,2."""


class Vector(NamedTuple):
    """The numbers, and the name beside each one if the source has names."""

    values: Array
    labels: tuple[str, ...] = ()


def as_vector(table: Table) -> Vector:
    """The one row or column of a table that is neither an index nor a coordinate."""
    values, headings, labels, line, *_ = table
    height, width = values.shape
    if width == 1:
        if (
            headings
            and _INDEX_HEADING.fullmatch(headings[0])
            and order_of(values[:, 0]) is not None
        ):
            raise InputError(f"its only numbers are the index '{headings[0]}'. Add the values.")
        return _labelled(values[:, 0], labels)
    if height == 1:
        return _labelled(values[0], headings)
    order = None if labels or _is_coordinate(headings, 0) else order_of(values[:, 0])
    if (column := _value_column(headings, order is not None, width)) is not None:
        if labels:
            return _labelled(values[:, column], labels)
        return Vector(values[order, column] if column and order is not None else values[:, column])
    if height == 2 and not headings and (order := order_of(values[0])) is not None:
        return Vector(values[1, order])
    raise InputError(
        f"from line {line} it holds {height:,} rows of {width:,} numbers. Give one row or one "
        "column, at most with an index that counts from 0 or 1, or head the column 'weight'."
    )


def _is_coordinate(headings: Sequence[str], column: int) -> bool:
    """By itself, x is the usual name of a plan."""
    found = [bool(_COORDINATE.fullmatch(each)) for each in headings]
    has_y = any(each.lower()[:1] in "yz" for each, own in zip(headings, found, strict=True) if own)
    return bool(headings) and found[column] and (has_y or headings[column].lower()[0] != "x")


def _value_column(headings: Sequence[str], has_index: bool, width: int) -> int | None:
    if not headings:
        return 1 if width == 2 and has_index else None
    others = [j for j in range(has_index, width) if not _is_coordinate(headings, j)]
    others = [j for j in others if not _INDEX_HEADING.fullmatch(headings[j])] or others
    named = [j for j in range(width) if VALUE_HEADING.fullmatch(headings[j].replace("_", " "))]
    found = named or [j for j in others if headings[j].lower() == "x"] or others
    return found[0] if len(found) == 1 else None


def _labelled(values: Array, labels: Sequence[str]) -> Vector:
    order = _counted(labels)
    if order is not None and len(order) == len(values):
        return Vector(values[order], tuple(labels[i] for i in order))
    return Vector(values, tuple(labels))


def _counted(labels: Sequence[str]) -> np.ndarray | None:
    """Names such as x2, x1, x3 are an index too."""
    numbered = [re.fullmatch(r"(\D*)(\d{1,9})\D*", label) for label in labels]
    parts = [found.groups() for found in numbered if found]
    if len(parts) != len(labels) or len({stem.casefold() for stem, _ in parts}) != 1:
        return None
    return order_of(np.array([number for _, number in parts], float))


def order_of(index: Array) -> np.ndarray | None:
    """What sorts a column that counts from 0 or 1, or None if it does not count."""
    order = np.argsort(index)
    first = index[order[0]]
    counts = first in (0, 1) and np.array_equal(index[order], first + np.arange(len(index)))
    return order if counts else None


def as_plans(table: Table, count: int, names: Sequence[str] | None) -> tuple[Array, Sequence[str]]:
    """The plans for `count` variables, one a row, and their own labels if they have any.

    A variable that a table with names leaves out is NaN.
    """
    if table.as_pairs is not None and count == 2:
        if len(table.values) != count:
            table = table._replace(values=table.as_pairs)
        else:
            _warn("Its commas are taken as decimal marks. For two plans, add a header of names.")
    if names and not table.headings and _is_header(table.remark, table.values, names):
        table = table._replace(headings=table.remark)
    plans, labels = _plans(table, count, names)
    is_plan = [not _SUMMARY.fullmatch(label) for label in labels]
    if all(is_plan) or not any(is_plan):
        return plans, labels
    _warn(f"The row '{labels[is_plan.index(False)]}' is no plan. Such rows are left out.")
    return plans[is_plan], list(compress(labels, is_plan))


def _is_header(words: Sequence[str], values: Array, names: Sequence[str]) -> bool:
    known = sum(_mentions([word], names) for word in words)
    return len(words) == values.shape[1] > 1 and known >= max(len(words) - 1, 2)


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _plans(table: Table, count: int, names: Sequence[str] | None) -> tuple[Array, Sequence[str]]:
    values, headings, labels, *_ = table
    height, width = values.shape
    if names and _mentions(headings, names) and not _mentions(labels, names):
        places = _places(headings, names)
        extras = sorted(set(range(width)) - set(places))
        if extras and extras[0] == 0 and not labels and _is_key(values[:, 0], places):
            labels = [f"{headings[0]} {each:.12g}".strip() for each in values[:, extras.pop(0)]]
        if extras:
            _check_complete(places, names)
            unused = ", ".join(f"'{headings[j]}'" for j in extras[:5])
            _warn(f"No variable is named {unused}: that is left out.")
        return _taken(values, places), labels
    is_by_name = names and _mentions(labels, names)
    has_values = width > 1 and any(VALUE_HEADING.fullmatch(each) for each in headings)
    is_indexed = (
        (height, width) == (count, 2)
        and order_of(values[:, 0]) is not None
        and bool(headings)
        and bool(_INDEX_HEADING.fullmatch(headings[0]))
    )
    if height > 1 and count > 1 and not (is_by_name or has_values or is_indexed):
        if width == count + 1 and order_of(values[:, 0]) is not None and (headings or height > 2):
            values, headings, width = values[:, 1:], headings[1:], count
        if width == count:
            if not headings and (height, width) == (2, 2) and order_of(values[:, 0]) is not None:
                raise InputError(
                    "this could be two plans, or one with an index. Add a header with the names."
                )
            if not headings and height == 2 and (order := order_of(values[0])) is not None:
                return values[1:, order], ()
            return _taken(values, _places(headings, names)) if headings else values, labels
    if is_by_name and width > 1 and _value_column(headings, False, width) is None:
        raise InputError(
            "it has one variable a row, and several columns. For one plan, head the column "
            "'value'. For several, transpose the table."
        )
    plan, named = as_vector(table)
    if is_by_name and names:
        places = _places(named, names)
        if others := [named[i] for i in sorted(set(range(len(named))) - set(places))]:
            _check_complete(places, names)
            raise InputError(
                f"it names '{others[0]}', which is no variable. {suggest(others[0], names)}"
            )
        return _taken(plan[None], places), ()
    if named and len(plan) == count:
        return _taken(plan[None], _places(named, names)), ()
    return plan[None], ()


def _is_key(column: Array, places: Sequence[int]) -> bool:
    """Whether a first column is a day or a number, rather than a variable that is misspelt."""
    return _ABSENT not in places or order_of(column) is not None


def _check_complete(places: Sequence[int], names: Sequence[str]) -> None:
    if _ABSENT in places:
        raise left_out(names[places.index(_ABSENT)])


def left_out(name: str) -> InputError:
    return InputError(f"it names the variables, but not '{name}'. Add it.")


def _taken(values: Array, places: Sequence[int]) -> Array:
    return np.where(np.equal(places, _ABSENT), np.nan, values[:, places])


def _folded(name: str) -> str:
    """Without its case and spaces, and with x[1,a] the same as x(1_a)."""
    return re.sub(r"[\s_,\[\]()'\"]+", " ", name.casefold()).strip()


def _mentions(given: Sequence[str], names: Sequence[str]) -> bool:
    squeezed = {_folded(each).replace(" ", "") for each in given}
    return any(_folded(name).replace(" ", "") in squeezed for name in names)


def _places(given: Sequence[str], names: Sequence[str] | None) -> list[int]:
    """Where each variable is among the given names."""
    if not (names and _mentions(given, names)):
        if (order := _counted(given)) is not None:
            return list(order.tolist())
        if names:
            raise InputError(
                f"its names, such as '{given[0]}', are not the variables'. "
                f"{suggest(given[0], names)}"
            )
        _warn(f"The variables have no names, so '{given[0]}' and the rest are taken in order.")
        return list(range(len(given)))
    forms: tuple[Callable[[str], str], ...] = (
        str,
        _folded,
        lambda name: _folded(name).replace(" ", ""),
    )
    lookups: list[dict[str, list[int]]] = [{} for _ in forms]
    for place, label in enumerate(given):
        for form, lookup in zip(forms, lookups, strict=True):
            lookup.setdefault(form(label), []).append(place)
    places, taken = [], set[int]()
    for name in names:
        found = next(
            filter(None, (own.get(f(name)) for f, own in zip(forms, lookups, strict=True))), None
        )
        if found and (len(found) > 1 or found[0] in taken):
            raise InputError(
                f"'{given[found[0]]}' is ambiguous or repeated. Spell each name exactly, once."
            )
        places.append(found[0] if found else _ABSENT)
        taken.update(found or ())
    return places
