"""Plain dataclasses to and from JSON, in which an infinite number is null."""

import json
import math
import typing
from dataclasses import fields, is_dataclass
from typing import Any, TypeVar

import msgspec

from mip_objsel.problem.errors import InputError

Record = TypeVar("Record")


def to_plain(value: Any) -> Any:
    """Lists, dicts, text and finite numbers. Fields that take no part in equality are left out."""
    if is_dataclass(value):
        return {f.name: to_plain(getattr(value, f.name)) for f in fields(value) if f.compare}
    if isinstance(value, dict):
        return {key: to_plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [to_plain(entry) for entry in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def to_json(value: Any, indent: int | None = None) -> str:
    return json.dumps(to_plain(value), indent=indent, allow_nan=False)


def from_json(text: str, record: type[Record]) -> Record:
    return from_plain(parse(text), record)


def parse(text: str) -> Any:
    try:
        return msgspec.json.decode(text)
    except (msgspec.DecodeError, RecursionError, UnicodeError) as error:
        raise InputError(f"its JSON is damaged ({error}). Write the file again.") from None


def from_plain(plain: Any, record: type[Record]) -> Record:
    try:
        return msgspec.convert(_with_infinities(plain, record), record)
    except msgspec.ValidationError as error:
        raise InputError(f"{error}. Write the file again.") from None


def _with_infinities(plain: Any, expected: Any) -> Any:
    """Null where a number must stand is infinity."""
    if expected is float and plain is None:
        return math.inf
    arguments = typing.get_args(expected)
    if isinstance(plain, dict) and is_dataclass(expected):
        hints = typing.get_type_hints(expected)
        return {key: _with_infinities(entry, hints.get(key)) for key, entry in plain.items()}
    if isinstance(plain, dict) and typing.get_origin(expected) is dict:
        return {key: _with_infinities(entry, arguments[1]) for key, entry in plain.items()}
    if isinstance(plain, list) and typing.get_origin(expected) is tuple:
        return [_with_infinities(entry, arguments[0]) for entry in plain]
    if plain is not None and type(None) in arguments:
        return _with_infinities(plain, arguments[0])
    return plain
