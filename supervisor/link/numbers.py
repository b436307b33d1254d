"""Between metres and the numbers that tags hold."""

import math
import re

import numpy as np
from asyncua import ua

from supervisor.site.opcua import Tag

Type = ua.VariantType
INTEGER_RANGES = {
    Type.SByte: (-(2**7), 2**7 - 1),
    Type.Byte: (0, 2**8 - 1),
    Type.Int16: (-(2**15), 2**15 - 1),
    Type.UInt16: (0, 2**16 - 1),
    Type.Int32: (-(2**31), 2**31 - 1),
    Type.UInt32: (0, 2**32 - 1),
    Type.Int64: (-(2**63), 2**63 - 1),
    Type.UInt64: (0, 2**64 - 1),
}
NUMERIC_TYPES = frozenset({Type.Float, Type.Double, *INTEGER_RANGES})
_RANGES = INTEGER_RANGES | {Type.Float: (-3e38, 3e38), Type.Double: (-1e308, 1e308)}
# Both severity bits are clear in every kind of Good.
SEVERITY = 0xC000_0000
# The rest of a status is flags, such as those that say a value is at a limit.
CODE = 0xFFFF_0000
SPELT_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]+)?")


def is_good(status: ua.StatusCode | None) -> bool:
    return status is None or not status.value & SEVERITY


def code_of(status: ua.StatusCode | None) -> int:
    return 0 if status is None else int(status.value & CODE)


def number_in(data: ua.DataValue) -> float | None:
    """The value, if it is one finite number, of whatever quality."""
    value = data.Value.Value if data.Value else None
    if isinstance(text := getattr(value, "Text", value), str):
        # A PLC pads its strings, and a gateway may write a decimal comma.
        spelt = SPELT_NUMBER.fullmatch(text.strip(" \t\r\n\0"))
        value = float(spelt[0].replace(",", ".")) if spelt else None
    if isinstance(value, float | int) and not isinstance(value, bool):
        return float(value) if math.isfinite(value) else None
    return None


def encode(tag: Tag, kind: ua.VariantType, metres: float, low: float, high: float) -> float | None:
    """The raw value of this type that is nearest to `metres` within [low, high]; None if there is none."""
    raw, (least, most) = tag.to_raw(metres), _RANGES[kind]
    if not least <= raw <= most:
        return None
    if kind is not Type.Double:
        raw = float(np.float32(raw)) if kind is Type.Float else round(raw)
    # Rounding may have carried it just past a limit.
    for _ in range(3):
        held = tag.to_metres(raw)
        if low <= held <= high:
            return raw if least <= raw <= most else None
        raw = _neighbour(raw, kind, 1 if (held < low) == (tag.scale > 0) else -1)
    return None


def _neighbour(raw: float, kind: ua.VariantType, direction: int) -> float:
    if kind is Type.Float:
        return float(np.nextafter(np.float32(raw), np.float32(direction * math.inf)))
    return math.nextafter(raw, direction * math.inf) if kind is Type.Double else raw + direction


def heartbeat_value(kind: ua.VariantType, beat: int) -> ua.Variant:
    """A counter from 1 that fits every integer type, or a Boolean that toggles."""
    if kind is Type.Boolean:
        return ua.Variant(beat % 2 == 0, kind)
    count = beat % int(min(_RANGES[kind][1], 2**15 - 1)) + 1
    return ua.Variant(count if kind in INTEGER_RANGES else float(count), kind)
