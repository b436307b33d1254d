"""One alarm, and the form in which the feeds show it."""

from dataclasses import dataclass
from datetime import UTC, datetime
from enum import StrEnum
from typing import Any

from supervisor.alarms.kinds import RESPONSES, Priority
from supervisor.conditions import Condition, Kind

# Something that happened, as JSON types. It always has "event", "event_id", "time" and "sample".
Event = dict[str, Any]
Key = tuple[Kind, str | None, str | None, str | None]


class State(StrEnum):
    UNACKNOWLEDGED = "unacknowledged"
    ACKNOWLEDGED = "acknowledged"
    RETURNED = "returned_unacknowledged"
    SHELVED = "shelved"
    # Another alarm is its cause, and speaks for it.
    SUPPRESSED = "suppressed"
    NORMAL = "normal"


@dataclass(frozen=True)
class Action:
    """Who did it, when and why."""

    operator: str
    time: float
    comment: str

    def describe(self) -> dict[str, Any]:
        return {"operator": self.operator, "time": iso_time(self.time), "comment": self.comment}


@dataclass(frozen=True)
class Alarm:
    """One occurrence of a condition. Its id is that of the event that raised it; times are Unix seconds."""

    id: int
    condition: Condition
    raised_at: float
    raised_sample: int
    onset_at: float | None = None
    cleared_at: float | None = None
    cleared_sample: int | None = None
    acknowledged: Action | None = None
    shelved: Action | None = None
    shelved_until: float | None = None
    # How often the condition has risen since it last left the list.
    occurrences: int = 1
    # The ids of the alarm that explains this one, and of the later one that took its place.
    cause: int | None = None
    superseded_by: int | None = None
    # The conditions that this alarm explains, which get no alarm of their own.
    consequences: tuple[Key, ...] = ()
    # The time of its last event.
    changed_at: float | None = None

    @property
    def active(self) -> bool:
        return self.cleared_at is None

    @property
    def priority(self) -> Priority:
        return RESPONSES[self.condition.kind].priority

    @property
    def state(self) -> State:
        if self.superseded_by is not None:
            return State.NORMAL
        if self.cause is not None:
            return State.SUPPRESSED if self.active else State.NORMAL
        if self.shelved:
            return State.SHELVED
        if self.acknowledged:
            return State.ACKNOWLEDGED if self.active else State.NORMAL
        return State.UNACKNOWLEDGED if self.active else State.RETURNED

    @property
    def standing(self) -> bool:
        """Whether it is on the operator's list."""
        return self.state not in (State.NORMAL, State.SUPPRESSED)

    def summary(self) -> dict[str, Any]:
        """What every event about this alarm carries. Keys that do not apply are left out."""
        condition = self.condition
        return _present(
            id=self.id,
            **describe_key(condition.key),
            candidates=list(condition.candidates) or None,
            state=self.state.value,
            priority=self.priority.value,
            message=condition.message,
            onset_sample=condition.onset_sample,
            onset_time=None if self.onset_at is None else iso_time(self.onset_at),
            confidence=condition.confidence,
            cause=self.cause,
            shelved_until=None if self.shelved_until is None else iso_time(self.shelved_until),
        )

    def describe(self) -> dict[str, Any]:
        return self.summary() | _present(
            title=RESPONSES[self.condition.kind].title,
            check=RESPONSES[self.condition.kind].check,
            active=self.active,
            raised_time=iso_time(self.raised_at),
            raised_sample=self.raised_sample,
            cleared_time=None if self.cleared_at is None else iso_time(self.cleared_at),
            cleared_sample=self.cleared_sample,
            occurrences=self.occurrences,
            acknowledged=self.acknowledged and self.acknowledged.describe(),
            shelved=self.shelved and self.shelved.describe(),
            superseded_by=self.superseded_by,
            consequences=[describe_key(key) for key in self.consequences] or None,
        )


def most_urgent_first(alarms: list[Alarm]) -> list[Alarm]:
    """A blocked gate comes before the levels that it has upset."""

    def rank(alarm: Alarm) -> tuple[int, ...]:
        attack = alarm.condition.kind is Kind.GATE_BLOCKED
        return bool(alarm.shelved), not alarm.active, alarm.priority.rank, not attack, -alarm.id

    return sorted(alarms, key=rank)


def describe_key(key: Key) -> dict[str, Any]:
    kind, gate, pool, endpoint = key
    return _present(kind=kind.value, gate=gate, pool=pool, endpoint=endpoint)


def place_of(described: dict[str, Any]) -> str:
    """Where an event or a described alarm applies, for people."""
    candidates = " or ".join(described.get("candidates", ()))
    return candidates or described.get("gate") or described.get("pool") or described.get("endpoint") or ""


def iso_time(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def _present(**fields: Any) -> dict[str, Any]:
    return {name: value for name, value in fields.items() if value is not None}
