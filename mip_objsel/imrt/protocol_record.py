"""A protocol as results and certificates keep it, and how two protocols differ."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields
from typing import Any

import msgspec

from mip_objsel.imrt.protocol import Protocol, StructureRules
from mip_objsel.problem.errors import InputError


def protocol_record(protocol: Protocol) -> dict[str, Any]:
    """Plain lists and numbers, without the keys that have their defaults."""

    def stated(owner: Protocol | StructureRules) -> dict[str, Any]:
        values = ((key, getattr(owner, key.name)) for key in fields(owner) if key.compare)
        return {key.name: value for key, value in values if value != key.default}

    plain = stated(protocol) | {"structures": [stated(rules) for rules in protocol.structures]}
    return dict(msgspec.json.decode(msgspec.json.encode(plain)))


def recorded_protocol(reading: Mapping[str, Any] | None) -> Protocol | None:
    try:
        return msgspec.convert((reading or {}).get("protocol"), Protocol | None)
    except msgspec.ValidationError as error:
        raise InputError(f"its protocol is damaged ({error}). Write the file again.") from None


def protocol_differences(stored: Protocol, given: Protocol) -> Iterator[str]:
    """Each as a clause, in which 'there' is the stored protocol."""

    def flat(protocol: Protocol) -> dict[str, Any]:
        plain = protocol_record(protocol)
        for rules in plain.pop("structures"):
            name = rules.pop("name")
            plain |= {f"{name}.{key}": value for key, value in rules.items() if key != "aliases"}
        return plain

    there, here = flat(stored), flat(given)
    for key in there | here:
        if there.get(key) != here.get(key):
            yield difference(key, there.get(key), here.get(key))


def listing(differences: Sequence[str]) -> str:
    more = f"; and {len(differences) - 3} more" if len(differences) > 3 else ""
    return "; ".join(differences[:3]) + more


def difference(name: str, there: Any, here: Any) -> str:
    def shown(value: Any) -> str:
        if isinstance(value, list | tuple):
            return f"[{', '.join(map(shown, value))}]"
        if value is None or isinstance(value, bool):
            return "set" if value else "not set"
        return f"{value:.10g}" if isinstance(value, float) else str(value)

    return f"{name} is {shown(there)} there and {shown(here)} here"
