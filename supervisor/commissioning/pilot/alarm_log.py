"""Each alarm of a replay, from its rise to its end."""

from dataclasses import dataclass

from supervisor.alarms.alarm import place_of
from supervisor.commissioning.replay import Replayed
from supervisor.conditions import ATTACK_KINDS, Condition, Kind

# So many attack alarms keep their evidence.
MOST_WITH_EVIDENCE = 6


@dataclass
class LoggedAlarm:
    kind: Kind
    place: str
    message: str
    raised_s: float
    raised_sample: int
    cleared_s: float | None = None
    # As it was raised, for the first few attack alarms.
    condition: Condition | None = None

    @property
    def is_attack(self) -> bool:
        return self.kind in ATTACK_KINDS


class AlarmLog:
    def __init__(self) -> None:
        self._by_id: dict[int, LoggedAlarm] = {}
        self._with_evidence = 0

    @property
    def alarms(self) -> list[LoggedAlarm]:
        """In the order in which they rose."""
        return list(self._by_id.values())

    def add(self, each: Replayed) -> None:
        for event in each.events:
            if event["event"] == "alarm_raised":
                kind = Kind(event["kind"])
                alarm = LoggedAlarm(kind, place_of(event), event["message"], each.time_s, event["sample"])
                self._by_id[event["id"]] = alarm
                if alarm.is_attack and self._with_evidence < MOST_WITH_EVIDENCE:
                    key = kind, event.get("gate"), event.get("pool"), None
                    alarm.condition = next((c for c in each.finding.conditions if c.key == key), None)
                    self._with_evidence += 1
            elif event["event"] == "alarm_cleared":
                self._by_id[event["id"]].cleared_s = each.time_s
            elif event["event"] == "alarm_updated":
                alarm = self._by_id[event["id"]]
                alarm.place, alarm.message = place_of(event), event["message"]
