"""Protocols as TOML, in the format that docs/files.md describes."""

import json
import re
import tomllib
from typing import Any

from mip_objsel.formats.fields import (
    FLAG,
    NUMBER,
    NUMBERS,
    TABLE,
    TEXTS,
    Fields,
    check_format,
    within,
)
from mip_objsel.formats.files import FilePath, atomic_write, read_text, reading
from mip_objsel.imrt.protocol import DEFAULT_OFFSET, Protocol, StructureRules, number_text
from mip_objsel.problem.errors import InputError

FORMAT = 1
MAX_PROTOCOL_BYTES = 2**20

_STRUCTURE_KEYS = {
    "from": TEXTS,
    "minus": TEXTS,
    "l1": NUMBERS,
    "max": FLAG,
    "l2": NUMBERS,
    "de": NUMBER,
    "hd": FLAG,
    "min_dose": NUMBER,
    "max_dose": NUMBER,
    "max_mean_dose": NUMBER,
}
_ATTRIBUTES = {key: "aliases" if key == "from" else key for key in _STRUCTURE_KEYS}


def read_protocol(path: FilePath) -> Protocol:
    with reading(path):
        return parse_protocol(read_text(path, MAX_PROTOCOL_BYTES))


def write_protocol(protocol: Protocol, path: FilePath) -> None:
    with atomic_write(path) as file:
        file.write(protocol_text(protocol))


def parse_protocol(text: str) -> Protocol:
    document = _parse(text)
    check_format(document.get("format", FORMAT), FORMAT)
    fields = Fields(document, ("format", "offset", "beamlets", "structures"))
    with within("[beamlets]"):
        beamlets = Fields(document.get("beamlets", {}), ("min_ratio", "max_ratio"))
        min_ratio = beamlets.optional("min_ratio", NUMBER, 0.0)
        max_ratio = beamlets.optional("max_ratio", NUMBER)
    tables = fields.optional("structures", TABLE, {})
    return Protocol(
        [_read_structure(name, table) for name, table in tables.items()],
        min_ratio=min_ratio,
        max_ratio=max_ratio,
        offset=fields.optional("offset", NUMBER, DEFAULT_OFFSET),
    )


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        raise InputError(
            f"this is not valid TOML: {error}. Correct {repr(line[:80]) if line else 'it'}. "
            "Names with spaces need straight quotes, and numbers a decimal point and no unit."
        ) from None


def _read_structure(name: str, table: Any) -> StructureRules:
    with within(f"structure '{name}'"):
        for key, value in table.items() if isinstance(table, dict) else ():
            if isinstance(value, dict):
                raise InputError(
                    f'a dot in a name needs quotes. Write [structures."{name}.{key}"].'
                )
        fields = Fields(table, _STRUCTURE_KEYS)
        given = {_ATTRIBUTES[key]: fields.required(key, _STRUCTURE_KEYS[key]) for key in table}
        return StructureRules(name, **given)


def protocol_text(protocol: Protocol) -> str:
    lines = [f"format = {FORMAT}", f"offset = {_value(protocol.offset)}"]
    lines += ["", "[beamlets]", f"min_ratio = {_value(protocol.min_ratio)}"]
    if protocol.max_ratio is not None:
        lines.append(f"max_ratio = {_value(protocol.max_ratio)}")
    for rules in protocol.structures:
        bare = re.fullmatch(r"[A-Za-z0-9_-]+", rules.name)
        lines += ["", f"[structures.{rules.name if bare else _value(rules.name)}]"]
        unset = StructureRules(rules.name)
        for key, attribute in _ATTRIBUTES.items():
            if (value := getattr(rules, attribute)) != getattr(unset, attribute):
                lines.append(f"{key} = {_value(value)}")
    return "\n".join(lines) + "\n"


def _value(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, bool | str):
        # TOML's strings are JSON's, except that DEL must be escaped too.
        return json.dumps(value, ensure_ascii=False).replace("\x7f", r"\u007f")
    return number_text(value)
