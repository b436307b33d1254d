"""The state machine: conditions and operators' actions in, events out."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from supervisor.alarms.alarm import Action, Alarm, Event, Key, State, iso_time
from supervisor.alarms.causes import KIND_ORDER, SETTLING_SAMPLES, Causes
from supervisor.alarms.kinds import RESPONSES, Priority
from supervisor.conditions import Condition, Kind
from supervisor.errors import InputError
from supervisor.site import Site

# So many conditions of one kind at once have a common cause, even where it has no name.
FLOOD = 10


class UnknownAlarmError(InputError):
    """No standing alarm has this id."""


class AlarmBook:
    """Keeps the standing alarms, and closed ones for as long as their consequences may linger.

    Which alarms rise and clear depends on the conditions alone, never on what operators did.
    """

    def __init__(
        self, site: Site, alarms: Iterable[Alarm] = (), last_event_id: int = 0, sample: int = 0
    ) -> None:
        self.alarms = {alarm.id: alarm for alarm in alarms}
        self.last_event_id = last_event_id
        self.sample = sample
        self._latest = {self.alarms[id].condition.key: id for id in sorted(self.alarms)}
        self.set_site(site)

    def set_site(self, site: Site, speed: float = 1.0) -> None:
        self._causes = Causes(site)
        self._period_s = site.sample_time_s / speed
        self._max_shelve_s = site.feeds.max_shelve_hours * 3600

    def update(self, conditions: Iterable[Condition], sample: int, now: float) -> list[Event]:
        """Takes everything that is wrong at this sample."""
        self.sample = sample
        events = self.expire(now)
        causes = {key: alarm for alarm in self.alarms.values() for key in alarm.consequences}
        self._retire()
        by_kind: defaultdict[Kind, dict[Key, Condition]] = defaultdict(dict)
        for condition in conditions:
            by_kind[condition.kind][condition.key] = condition
        for alarm in list(self.alarms.values()):
            if alarm.active and alarm.condition.key not in by_kind[alarm.condition.kind]:
                cleared = replace(alarm, cleared_at=now, cleared_sample=sample)
                events.append(self._change("alarm_cleared", cleared, now))

        explained: dict[Key, int] = {}
        for kind in KIND_ORDER:
            unexplained = []
            for condition in by_kind[kind].values():
                if (cause := self._cause_of(condition, explained, causes.get(condition.key))) is None:
                    unexplained.append(condition)
                else:
                    events += self._follow(condition, cause, explained, now)
            if len(unexplained) < FLOOD or RESPONSES[kind].priority is Priority.HIGH:
                for condition in unexplained:
                    events += self._stand(condition, None, now)
            else:
                events += self._fold_flood(unexplained, explained, now)
        return events + self._list_consequences(explained, now)

    def expire(self, now: float) -> list[Event]:
        """Ends the shelvings that have run out."""
        due = [a for a in self.alarms.values() if a.shelved_until is not None and a.shelved_until <= now]
        return [self._change("alarm_unshelved", _off_the_shelf(alarm, None), now) for alarm in due]

    def shift_clock(self, step_s: float) -> None:
        """The wall clock has been stepped: shelvings keep the time they had left."""
        for alarm in list(self.alarms.values()):
            if alarm.shelved_until is not None:
                self.alarms[alarm.id] = replace(alarm, shelved_until=alarm.shelved_until + step_s)

    def acknowledge(self, id: int, action: Action) -> list[Event]:
        """The first acknowledgement stands, so a repeated request does no harm."""
        alarm = self._standing(id)
        if alarm.acknowledged:
            return []
        return [self._act("alarm_acknowledged", replace(alarm, acknowledged=action), action)]

    def shelve(self, id: int, duration_s: float, action: Action) -> list[Event]:
        alarm = self._standing(id)
        if not 0 < duration_s <= self._max_shelve_s:
            raise InputError(
                f"an alarm can be shelved for more than 0 and up to {self._max_shelve_s / 3600:g} h"
            )
        if not action.comment.strip():
            raise InputError("shelving an alarm needs a comment that says why")
        shelved = replace(alarm, shelved=action, shelved_until=action.time + duration_s)
        return [self._act("alarm_shelved", shelved, action)]

    def unshelve(self, id: int, action: Action) -> list[Event]:
        alarm = self._standing(id)
        if not alarm.shelved:
            raise InputError(f"alarm {id} is not shelved")
        return [self._act("alarm_unshelved", _off_the_shelf(alarm, action), action)]

    def note(self, name: str, now: float, **fields: Any) -> Event:
        """The next event in the sequence. Orders use it too, so that one journal tells the whole story."""
        self.last_event_id += 1
        stamp = {"event_id": self.last_event_id, "time": iso_time(now), "sample": self.sample}
        return {"event": name, **fields, **stamp}

    def _cause_of(self, condition: Condition, explained: dict[Key, int], last: Alarm | None) -> int | None:
        """`last` is the alarm that explained it so far."""
        # Once it has outlasted one cause, it is no work of the next: else a recurring one would hide it.
        if last and last.cleared_sample is not None and self.sample - last.cleared_sample > SETTLING_SAMPLES:
            return last.id if self._still_explains(last, condition) else None
        own = self._alarm_for(condition.key)
        for key in self._causes.of(condition):
            cause = self.alarms.get(explained.get(key) or self._latest.get(key, 0))
            if cause is None:
                continue
            # An alarm that is on the list is folded only under a cause that came with it.
            listed = own and own.active and own.cause is None
            if own and listed and not 0 <= cause.raised_sample - own.raised_sample <= SETTLING_SAMPLES:
                continue
            if self._still_explains(cause, condition):
                return cause.id
        return None

    def _still_explains(self, cause: Alarm, condition: Condition) -> bool:
        if (ended := cause.cleared_sample) is None:
            return True
        return self.sample - ended <= self._causes.aftermath(condition.kind, ended - cause.raised_sample)

    def _follow(self, condition: Condition, cause: int, explained: dict[Key, int], now: float) -> list[Event]:
        explained[condition.key] = cause
        own = self._alarm_for(condition.key)
        # Every failed write goes on record under its gate's name, even when nobody is called for it.
        if condition.kind is Kind.GATE_UNREACHABLE or (own and own.active):
            return self._stand(condition, cause, now)
        return []

    def _fold_flood(self, flood: list[Condition], explained: dict[Key, int], now: float) -> list[Event]:
        """Alarms that are already on the list stay there. The first speaks for the rest."""
        listed = {
            condition.key: condition
            for condition in flood
            if (own := self._alarm_for(condition.key)) and own.active and own.cause is None
        } or {flood[0].key: flood[0]}
        events = [event for condition in listed.values() for event in self._stand(condition, None, now)]
        first = min(self._latest[key] for key in listed)
        for condition in flood:
            if condition.key not in listed:
                events += self._follow(condition, first, explained, now)
        return events

    def _stand(self, condition: Condition, cause: int | None, now: float) -> list[Event]:
        before = self._alarm_for(condition.key)
        if before is None or not before.active:
            return [self._raise(condition, cause, now)]
        if before.cause == cause and before.condition == condition:
            return []
        alarm = self.alarms[before.id] = replace(before, condition=condition, cause=cause)
        if condition.onset_sample != before.condition.onset_sample:
            alarm = self.alarms[before.id] = replace(alarm, onset_at=self._onset(condition, now))
        if (cause is None) != (before.cause is None):
            return [self._change("alarm_suppressed" if cause else "alarm_unsuppressed", alarm, now)]
        if condition.candidates != before.condition.candidates:
            return [self._change("alarm_updated", alarm, now)]
        return []

    def _raise(self, condition: Condition, cause: int | None, now: float) -> Event:
        id = self.last_event_id + 1
        alarm = Alarm(id, condition, now, self.sample, self._onset(condition, now), cause=cause)
        # One line on the list however often it comes back, and a shelf holds for all of them.
        before = self._alarm_for(condition.key)
        if before and before.standing:
            self.alarms[before.id] = _superseded(before, id)
            alarm = replace(
                alarm,
                occurrences=before.occurrences + 1,
                shelved=before.shelved,
                shelved_until=before.shelved_until,
            )
        for other in list(self.alarms.values()) if condition.kind is Kind.GATE_BLOCKED else ():
            # The data has just decided between an earlier alarm's candidates.
            if other.cleared_sample == self.sample and condition.gate in other.condition.candidates:
                self.alarms[other.id] = _superseded(other, id)
        self._latest[condition.key] = id
        return self._change("alarm_raised", alarm, now, check=RESPONSES[condition.kind].check)

    def _list_consequences(self, explained: dict[Key, int], now: float) -> list[Event]:
        by_cause: defaultdict[int, list[Key]] = defaultdict(list)
        for key, cause in explained.items():
            by_cause[cause].append(key)
        events = []
        for before in list(self.alarms.values()):
            if (consequences := tuple(by_cause[before.id])) != before.consequences:
                alarm = self.alarms[before.id] = replace(before, consequences=consequences)
                joined = set(consequences) - set(before.consequences)
                # A flood that spreads is news, even to an operator who has seen it start.
                if alarm.state is State.ACKNOWLEDGED and any(k[0] is alarm.condition.kind for k in joined):
                    events.append(self._change("alarm_updated", replace(alarm, acknowledged=None), now))
        return events

    def _retire(self) -> None:
        horizon = self.sample - self._causes.longest_aftermath
        for alarm in list(self.alarms.values()):
            ended = alarm.cleared_sample
            if ended is not None and not horizon <= ended <= self.sample and not alarm.standing:
                del self.alarms[alarm.id]
                if self._latest.get(alarm.condition.key) == alarm.id:
                    del self._latest[alarm.condition.key]

    def _onset(self, condition: Condition, now: float) -> float | None:
        onset = condition.onset_sample
        return None if onset is None else now - (self.sample - onset) * self._period_s

    def _alarm_for(self, key: Key) -> Alarm | None:
        return self.alarms.get(self._latest.get(key, 0))

    def _standing(self, id: int) -> Alarm:
        alarm = self.alarms.get(id)
        if alarm is None or not alarm.standing:
            raise UnknownAlarmError(f"there is no standing alarm {id}")
        return alarm

    def _act(self, name: str, alarm: Alarm, action: Action) -> Event:
        return self._change(name, alarm, action.time, operator=action.operator, comment=action.comment)

    def _change(self, name: str, alarm: Alarm, now: float, **fields: Any) -> Event:
        self.alarms[alarm.id] = replace(alarm, changed_at=now)
        return self.note(name, now, **alarm.summary(), **fields)


def _superseded(alarm: Alarm, by: int) -> Alarm:
    return replace(alarm, superseded_by=by, shelved=None, shelved_until=None)


def _off_the_shelf(alarm: Alarm, action: Action | None) -> Alarm:
    """An alarm that is still active calls for attention anew. One that has returned is over."""
    acknowledged = None if alarm.active else alarm.acknowledged or action or alarm.shelved
    return replace(alarm, shelved=None, shelved_until=None, acknowledged=acknowledged)
