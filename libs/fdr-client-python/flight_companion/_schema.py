"""The JSON Schema of what a kind's payloads have held so far."""

from __future__ import annotations

from typing import Any, List

#: All that was seen at one place in the payloads: [types, fields by name, the items' shape or None, name's index].
#: native/packer.c makes and widens it.
Shape = List[Any]

_NULL, _BOOL, _NUMBER, _TEXT, _BYTES, _LIST, _OBJECT = (1 << bit for bit in range(7))
_SCALARS: dict[int, dict[str, Any]] = {
    _BOOL: {"type": ["boolean", "null"]},
    _NUMBER: {"type": ["number", "null"]},
    _TEXT: {"type": ["string", "null"]},
    _BYTES: {"type": ["string", "null"], "contentEncoding": "base64"},
}


def schema_of(shape: Shape) -> dict[str, Any]:
    """Each change of a schema is a new channel in the flight, so it starts wide.

    An int is declared as a number, every scalar may be None, and what has only been None is taken for a number.
    """
    types, fields, item, _ = shape
    variants: list[dict[str, Any]] = [scalar for bit, scalar in _SCALARS.items() if types & bit]
    needs_null = types & _NULL and not variants
    if types & _LIST:
        variants.append({"type": "array", "items": schema_of(item) if item else {}})
    if types & _OBJECT:
        # A copy, since another thread may be adding to it.
        properties = {name: schema_of(field) for name, field in fields.copy().items()}
        variants.append({"type": "object", "properties": properties})
    if not variants:
        return _SCALARS[_NUMBER]
    if needs_null:
        variants.append({"type": "null"})
    return variants[0] if len(variants) == 1 else {"anyOf": variants}
