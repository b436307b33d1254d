"""What the journal stores, and its form on disk."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from supervisor.alarms.alarm import Action, Alarm
from supervisor.conditions import Condition, Kind, Trace

Values = Mapping[str, float | None]


@dataclass(frozen=True, eq=False)
class Run:
    """The samples from one start of the core to the next."""

    gates: list[str]
    sensors: list[str]
    sample_time_s: float
    speed: float
    mode: str
    first_sample: int
    started_at: float
    # The snapshot that the core started from.
    resume: dict[str, Any] | None
    tailwaters: list[str] = field(default_factory=list)
    # The gates whose flow is known in m³/s.
    metered: list[str] = field(default_factory=list)
    # Where water can be ordered, with what leaves there when none is.
    outlets: dict[str, float] = field(default_factory=dict)
    # On a sped-up rig, the canal's time at sample 0.
    origin_s: float | None = None
    second_sensors: list[str] = field(default_factory=list)
    # What its samples' codes for the use of a reading stand for, so that a release may add to them.
    uses: list[str] = field(default_factory=list)

    @property
    def instruments(self) -> list[str]:
        return [*self.sensors, *self.tailwaters, *self.second_sensors]

    def columns(self) -> dict[str, list[str]]:
        """The quantities of a sample, in stored order, with the names that each has a value for."""
        return {
            "readings": self.sensors,
            "applied_m": self.gates,
            "heads_m": self.gates,
            "probability": self.gates,
            "setpoints_m": self.sensors,
            "tailwaters_m": self.tailwaters,
            "flows_m3s": self.metered,
            "ordered_m3s": list(self.outlets),
            "delivered_m3s": list(self.outlets),
            "second_levels_m": self.second_sensors,
        }

    def pack(self, **quantities: Values) -> bytes:
        """Little-endian doubles, so that every bit comes back. NaN stands for a missing value."""
        numbers = [quantities[column].get(name) for column, names in self.columns().items() for name in names]
        return np.array(numbers, dtype="<f8").tobytes()

    def unpack(self, packed: bytes) -> dict[str, dict[str, float | None]]:
        numbers = iter([None if math.isnan(x) else x for x in np.frombuffer(packed, "<f8").tolist()])
        return {column: dict(zip(names, numbers, strict=False)) for column, names in self.columns().items()}

    def position(self, column: str, name: str) -> int | None:
        """Where one value lies among a packed sample's numbers."""
        offset = 0
        for other, names in self.columns().items():
            if other == column and name in names:
                return offset + names.index(name)
            offset += len(names)
        return None


@dataclass(frozen=True)
class Sample:
    run: Run
    number: int
    time: float
    numbers: bytes
    # What the controller and the daemon reported. The monitor's own follow from the numbers.
    other_conditions: tuple[Condition, ...]
    # The instrument records, packed. None where there are none.
    uses: bytes | None = None
    innovations: bytes | None = None


def to_json(value: Any) -> str:
    """Takes dataclasses too."""
    return json.dumps(value, separators=(",", ":"), default=_plain)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else vars(value)


def decode_alarm(body: str) -> Alarm:
    fields = json.loads(body)
    fields["condition"] = decode_condition(fields["condition"])
    fields["consequences"] = tuple((Kind(kind), *places) for kind, *places in fields["consequences"])
    for key in ("acknowledged", "shelved"):
        fields[key] = fields[key] and Action(**fields[key])
    return Alarm(**fields)


def decode_condition(fields: dict[str, Any]) -> Condition:
    evidence = tuple(Trace(**_with_tuples(trace)) for trace in fields["evidence"])
    return Condition(**_with_tuples(fields) | {"kind": Kind(fields["kind"]), "evidence": evidence})


def _with_tuples(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: tuple(value) if isinstance(value, list) else value for key, value in fields.items()}


def finite(values: Sequence[float | None]) -> list[float | None]:
    """Browsers' JSON has no NaN and no infinity."""
    return [value if value is not None and math.isfinite(value) else None for value in values]
