"""Strict access to the tables of a parsed JSON or TOML file."""

import re
import reprlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import msgspec

from mip_objsel.problem.errors import InputError, suggest


class Expected(NamedTuple):
    """A type, and what to call it in a message."""

    annotation: Any
    words: str


TEXT = Expected(str, "text in quotes")
TEXTS = Expected(list[str], "a list of names in quotes")
FLAG = Expected(bool, "true or false")
WHOLE_NUMBER = Expected(int, "a whole number")
NUMBER = Expected(float, "a number")
NUMBERS = Expected(list[float], "a list of numbers")
NUMBER_OR_NUMBERS = Expected(float | list[float], "a number or a list of numbers")
LIST = Expected(list, "a list")
TABLE = Expected(dict, "a table of keys and values")


class Fields:
    """A table that may hold only the `known` keys. A null counts as an absent key."""

    def __init__(self, table: Any, known: Collection[str]) -> None:
        if not isinstance(table, dict):
            raise InputError(f"found {_show(table)}. Give {TABLE.words}.")
        for key in table:
            if key not in known:
                raise InputError(f"unknown key '{key}'. {suggest(key, known)}")
        self._table = table

    def optional(self, key: str, expected: Expected, default: Any = None) -> Any:
        value = self._table.get(key)
        return default if value is None else _convert(value, key, expected)

    def required(self, key: str, expected: Expected) -> Any:
        if self._table.get(key) is None:
            raise InputError(f"'{key}' is missing. Add it, as {expected.words}.")
        return self.optional(key, expected)


@contextmanager
def within(place: str) -> Iterator[None]:
    """Put the place in front of every InputError that does not begin with it already."""
    try:
        yield
    except InputError as error:
        if str(error).startswith(place):
            raise
        raise InputError(f"{place}: {error}") from None


def check_format(number: Any, newest: int) -> None:
    """Call this before looking at other keys, since a newer format may have new ones."""
    if number is None:
        raise InputError(f"'format' is missing. Add it, with the value {newest}.")
    if type(number) not in (int, float) or number < 1 or number % 1:
        raise InputError(f"'format' is {_show(number)}. Give the whole number {newest}.")
    refuse_newer(number, newest)


def refuse_newer(number: Any, newest: int) -> None:
    if isinstance(number, int | float) and number > newest:
        raise InputError(
            f"it is in format {number}, and this version reads up to format {newest}. "
            "Upgrade mip_objsel."
        )


def _convert(value: Any, key: str, expected: Expected) -> Any:
    try:
        if expected in (TEXT, TEXTS):
            msgspec.json.encode(value)  # JSON can escape a lone surrogate, which nothing can print
        return msgspec.convert(value, expected.annotation)
    except UnicodeEncodeError:
        raise InputError(f"'{key}' holds half of a character. Correct its \\u escape.") from None
    except msgspec.ValidationError as error:
        indices = [int(index) for index in re.findall(r"\[(\d+)\]", str(error))]
        place = f"'{key}'"
        for word, index in zip(("row", "entry")[-len(indices) :], indices, strict=False):
            place, value = f"{place}, {word} {index + 1}", value[index]
        raise InputError(f"{place} is {_show(value)}. Give '{key}' as {expected.words}.") from None


def _show(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return {None: "null", True: "true", False: "false"}[value]
    return reprlib.repr(value)
