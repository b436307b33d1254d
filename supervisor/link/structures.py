"""The members of a value: the elements of an array, and the fields of a structure.

A structure stays in its bytes, and a member is changed in place. So nothing that a server defines becomes
code here, and a write leaves every other field exactly as it was read.
"""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field, replace
from math import prod
from typing import Any, NamedTuple

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary

from supervisor.site.node_ids import Path

Type = ua.VariantType


@dataclass
class Structure:
    """How a server lays one out (Part 6, 5.2)."""

    form: ua.StructureType
    fields: list["Field"] = field(default_factory=list)


class Field(NamedTuple):
    name: str
    kind: "ua.VariantType | Structure"
    dimensions: int
    is_optional: bool


class Member(NamedTuple):
    path: Path
    value: Any
    kind: ua.VariantType
    # In its structure's bytes.
    offset: int | None = None


def members(variant: ua.Variant, structure: Structure | None, under: Path = ()) -> Iterator[Member]:
    """Every single value in it whose path begins with `under`. Raises ValueError if the bytes do not fit."""
    value, indexes = variant.Value, 0
    while isinstance(value, list) and indexes < len(under):
        if not isinstance(index := under[indexes], int) or index >= len(value):
            return
        value, indexes = value[index], indexes + 1
    for member in _in_value(value, variant.VariantType, structure, under[:indexes]):
        if member.path[: len(under)] == under:
            yield member


def with_member(variant: ua.Variant, member: Member, number: Any) -> ua.Variant:
    """A copy, with this one member changed."""
    holder = [deepcopy(variant.Value)]
    parent, place = holder, 0
    for step in member.path:
        if not isinstance(step, int) or not isinstance(parent[place], list):
            break
        parent, place = parent[place], step
    if member.offset is None:
        parent[place] = number
    else:
        whole, new = encoded(parent[place]), ua_binary.pack_uatype(member.kind, number)
        body = whole.Body[: member.offset] + new + whole.Body[member.offset + len(new) :]
        parent[place] = ua.ExtensionObject(whole.TypeId, body)
    return replace(variant, Value=holder[0])


def encoded(value: Any) -> ua.ExtensionObject:
    """asyncua decodes the structures that it knows."""
    if isinstance(value, ua.ExtensionObject):
        return value
    data = Buffer(ua_binary.extensionobject_to_binary(value))
    encoding = ua_binary.nodeid_from_binary(data)
    return ua.ExtensionObject(encoding, bytes(data)[5:])


def _in_value(value: Any, kind: ua.VariantType, structure: Structure | None, path: Path) -> Iterator[Member]:
    if isinstance(value, list):
        for index, each in enumerate(value):
            yield from _in_value(each, kind, structure, (*path, index))
    elif kind is Type.ExtensionObject and structure and value is not None:
        data = Buffer(encoded(value).Body or b"")
        # A definition that does not account for every byte could have a write land in another field.
        try:
            found = list(_in_bytes(data, len(data), structure, path))
        except (ua.UaError, RecursionError):
            found = []
        if not found or len(data):
            raise ValueError("the structure's bytes do not fit its definition")
        yield from found
    else:
        yield Member(path, value, kind)


def _in_bytes(data: Buffer, size: int, kind: ua.VariantType | Structure, path: Path) -> Iterator[Member]:
    if not isinstance(kind, Structure):
        offset = size - len(data)
        yield Member(path, ua_binary.unpack_uatype(kind, data), kind, offset)
        return
    for each in _present(kind, data):
        shape: list[int] = []
        if each.dimensions > 0:
            lengths = _count(data) if each.dimensions > 1 else 1
            shape = [_count(data) for _ in range(lengths)] or [0]
        if prod(shape) > max(len(data), 1):
            raise ua.UaError("an array is longer than its bytes")
        for flat in range(prod(shape)):
            indexes = [flat // prod(shape[axis + 1 :]) % length for axis, length in enumerate(shape)]
            yield from _in_bytes(data, size, each.kind, (*path, each.name, *indexes))


def _count(data: Buffer) -> int:
    return max(int(ua_binary.unpack_uatype(Type.Int32, data)), 0)


def _present(structure: Structure, data: Buffer) -> list[Field]:
    if structure.form in (ua.StructureType.Union, ua.StructureType.UnionWithSubtypedValues):
        chosen = ua_binary.unpack_uatype(Type.UInt32, data)
        return structure.fields[chosen - 1 : chosen] if chosen else []
    if structure.form != ua.StructureType.StructureWithOptionalFields:
        return structure.fields
    mask, optional = (
        ua_binary.unpack_uatype(Type.UInt32, data),
        [f for f in structure.fields if f.is_optional],
    )
    absent = {each.name for bit, each in enumerate(optional) if not mask >> bit & 1}
    return [each for each in structure.fields if each.name not in absent]
