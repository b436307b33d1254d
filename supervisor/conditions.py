"""What is wrong right now. Every part of the daemon reports in these terms, and alarms are made of them."""

from dataclasses import dataclass
from enum import StrEnum


class Kind(StrEnum):
    # From the monitor, which needs only readings and commands: these replay exactly.
    GATE_BLOCKED = "gate_blocked"
    GATE_DEGRADED = "gate_degraded"
    GATE_UNWATCHED = "gate_unwatched"
    MODEL_MISMATCH = "model_mismatch"
    SENSOR_WILD = "sensor_wild"
    SENSOR_STUCK = "sensor_stuck"
    SENSOR_MISSING = "sensor_missing"
    SENSOR_IMPLAUSIBLE = "sensor_implausible"
    SENSOR_FORGED = "sensor_forged"
    SENSORS_DISAGREE = "sensors_disagree"
    UNORDERED_FLOW = "unordered_flow"
    LEVEL_HIGH = "level_high"
    LEVEL_LOW = "level_low"
    # From the controller.
    PLAN_DEGRADED = "plan_degraded"
    LIMITS_SOFTENED = "limits_softened"
    DELIVERY_OFF_ORDER = "delivery_off_order"
    PROBING_PAUSED = "probing_paused"
    # From the daemon.
    GATE_UNREACHABLE = "gate_unreachable"
    GATE_OVERRIDDEN = "gate_overridden"
    LINK_DOWN = "link_down"
    CORE_FAULT = "core_fault"
    SITE_CHANGED = "site_changed"
    JOURNAL_FAULT = "journal_fault"


# These share the site's `false_alarms_per_year`.
ATTACK_KINDS = Kind.GATE_BLOCKED, Kind.GATE_DEGRADED, Kind.SENSOR_FORGED


@dataclass(frozen=True)
class Trace:
    """One pool's readings beside what the model predicted with the gate healthy, and with it blocked."""

    pool: str
    first_sample: int
    measured_m: tuple[float | None, ...]
    healthy_m: tuple[float, ...]
    blocked_m: tuple[float, ...]


@dataclass(frozen=True)
class BlindSpell:
    """A time in which an attack on a gate would not be named."""

    since_sample: int
    reason: str


@dataclass(frozen=True)
class Balance:
    """What has lately left a pool beyond its orders, give or take the uncertainty."""

    unordered_m3s: float
    uncertainty_m3s: float
    tolerance_m3s: float


@dataclass(frozen=True)
class Condition:
    """It stands for as long as its source keeps reporting one with the same `key`."""

    kind: Kind
    message: str
    gate: str | None = None
    pool: str | None = None
    endpoint: str | None = None
    # Every gate that could be the cause, `gate` among them, when the data cannot tell them apart.
    candidates: tuple[str, ...] = ()
    onset_sample: int | None = None
    confidence: float | None = None
    evidence: tuple[Trace, ...] = ()

    @property
    def key(self) -> tuple[Kind, str | None, str | None, str | None]:
        return self.kind, self.gate, self.pool, self.endpoint


def level_condition(kind: Kind, pool: str) -> Condition:
    """The monitor reports these at samples, and the daemon between them."""
    side = "above" if kind is Kind.LEVEL_HIGH else "below"
    return Condition(kind, f"The level of {pool} is {side} its limit.", pool=pool)
