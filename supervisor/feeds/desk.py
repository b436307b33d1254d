"""The one place where alarms and orders change: first the book, then the journal, then the bulletin."""

import math
import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Literal

from supervisor.alarms import AlarmBook, Event
from supervisor.alarms.alarm import Action, Key
from supervisor.alarms.kinds import CONTROLLER_KINDS, DAEMON_KINDS, RESPONSES
from supervisor.conditions import Condition, Kind
from supervisor.decision import Decision, Finding
from supervisor.errors import InputError
from supervisor.feeds.bulletin import Bulletin
from supervisor.feeds.ordering import FIELDS, Order, revalidate, subject, with_order
from supervisor.journal.directory import StateDirectory
from supervisor.journal.encoding import Run, Sample, Values
from supervisor.journal.recorder import Recorder
from supervisor.journal.store import Batch, Retention
from supervisor.orders import Orders
from supervisor.site import Site

Mode = Literal["control", "watch", "gather"]

# The daemon needs a few samples to find its own conditions again after a restart.
RESTART_GRACE_SAMPLES = 3
CLOCK_STEP_S = 2.0
TREND_SAMPLES = 1008
MAX_COMMENT = 500


@dataclass(frozen=True)
class Reading:
    """The newest sample, with what was wrong at it and when it came on the monotonic clock."""

    sample: Sample
    conditions: tuple[Condition, ...]
    taken_at: float


class Desk:
    def __init__(self, site: Site, directory: StateDirectory, mode: Mode, speed: float) -> None:
        self.site, self.mode, self.speed = site, mode, speed
        self.state_dir = directory.path
        self.recorder = Recorder(directory, self._retention)
        self.opened_at = time.monotonic()
        self.latest: Reading | None = None
        self.recent: deque[Sample] = deque(maxlen=TREND_SAMPLES)
        self.counts: Counter[str] = Counter()
        self.site_revision = 0
        self._run: Run | None = None
        self._reported: dict[Key, Condition] = {}
        self._faults: list[Condition] = []
        self._clock_offset = time.time() - time.monotonic()

    async def open(self) -> None:
        found, last_event_id = await self.recorder.load()
        self._state: dict[str, Any] = found.state
        self.orders = Orders(**self._state.get("orders", {}))
        self._book = AlarmBook(self.site, found.alarms.values(), last_event_id, self._state.get("sample", 0))
        self.bulletin = Bulletin(self.state_dir, found.alarms, last_event_id)
        active = [alarm.condition for alarm in found.alarms.values() if alarm.active]
        # Until the core's first sample, all that was wrong still is: what had no alarm of its own too.
        held = {key for alarm in found.alarms.values() for key in alarm.consequences} - {
            c.key for c in active
        }
        active += [Condition(kind, f"{RESPONSES[kind].title}.", gate, pool) for kind, gate, pool, _ in held]
        self._core_conditions = tuple(c for c in active if c.kind not in DAEMON_KINDS)
        self._inherited = {c.key: c for c in active if c.kind in DAEMON_KINDS - {Kind.JOURNAL_FAULT}}
        self._grace = RESTART_GRACE_SAMPLES

    @property
    def snapshot(self) -> dict[str, Any] | None:
        return self._state.get("snapshot")

    @property
    def period_s(self) -> float:
        return self.site.sample_time_s / self.speed

    def set_site(self, site: Site) -> None:
        """Also marks a restart of the core, and withdraws the orders that the site no longer allows."""
        self.site, self._run = site, None
        self.site_revision += 1
        self._book.set_site(site, self.speed)
        orders, dropped = revalidate(site, self.orders)
        self._set_orders(orders)
        now = self._now()
        self._commit(
            self._book.note("order_dropped", now, **subject(order, name), previous=value, message=reason)
            for order, name, value, reason in dropped
        )

    def record(
        self,
        finding: Finding,
        readings: Values,
        applied_m: Values,
        heads_m: Values,
        extra_conditions: Iterable[Condition],
        snapshot: dict[str, Any],
    ) -> None:
        now, site = self._now(), self.site
        if self._run is None:
            gates, sensors = [gate.name for gate in site.gates], [sensor.name for sensor in site.sensors]
            pace = site.sample_time_s, self.speed, self.mode
            self._run = Run(gates, sensors, *pace, finding.sample, now, self.snapshot)
        numbers = self._run.pack(
            readings=readings,
            applied_m=applied_m,
            heads_m=heads_m,
            probability=finding.probability,
            setpoints_m=finding.setpoints_m if isinstance(finding, Decision) else {},
        )
        if self._grace == 0:
            self._inherited = {}
        self._grace -= 1
        own = self._own_conditions(extra_conditions)
        others = (*(c for c in finding.conditions if c.kind in CONTROLLER_KINDS), *own)
        sample = Sample(self._run, finding.sample, now, numbers, others)
        self._core_conditions = finding.conditions
        self._state = self._state | {"snapshot": snapshot, "sample": finding.sample}
        conditions = (*finding.conditions, *own)
        reading = Reading(sample, conditions, time.monotonic())
        self._commit(self._book.update(conditions, finding.sample, now), reading)

    def report(self, extra_conditions: Iterable[Condition]) -> None:
        conditions = (*self._core_conditions, *self._own_conditions(extra_conditions))
        if events := self._book.update(conditions, self._book.sample, self._now()):
            self._commit(events)

    def tick(self) -> None:
        """Shelvings run out, and the journal fails, between samples too."""
        if self.recorder.faults() != self._faults:
            self.report(self._reported.values())
        if events := self._book.expire(self._now()):
            self._commit(events)

    async def acknowledge(self, id: int, operator: str, comment: str) -> None:
        await self._settle(self._book.acknowledge(id, self._action(operator, comment)))

    async def shelve(self, id: int, duration_s: float, operator: str, comment: str) -> None:
        await self._settle(self._book.shelve(id, duration_s, self._action(operator, comment)))

    async def unshelve(self, id: int, operator: str, comment: str) -> None:
        await self._settle(self._book.unshelve(id, self._action(operator, comment)))

    async def order(
        self, order: Order, name: str, value_m: float | None, operator: str, comment: str
    ) -> None:
        orders = with_order(self.site, self.orders, order, name, value_m)
        previous = getattr(self.orders, FIELDS[order]).get(name)
        change = {**subject(order, name), "value": value_m, "previous": previous}
        await self._change_orders(orders, change, self._action(operator, comment))

    async def pause_probing(self, paused: bool, operator: str, comment: str) -> None:
        change = {"order": "probing_paused", "value": paused, "previous": self.orders.probing_paused}
        orders = replace(self.orders, probing_paused=paused)
        await self._change_orders(orders, change, self._action(operator, comment))

    @property
    def delivered(self) -> Mapping[str, int]:
        """For each receiver, the last event that it is no longer owed."""
        cursors: Mapping[str, int] = self._state.get("delivered", {})
        return cursors

    def mark_delivered(self, cursors: Mapping[str, int]) -> None:
        self._state = self._state | {"delivered": cursors}
        self.recorder.submit(Batch(self._state, dict(self._book.alarms)))

    async def _change_orders(self, orders: Orders, change: dict[str, Any], action: Action) -> None:
        if self.mode == "watch":
            raise InputError("this daemon only watches, and cannot command anything")
        self._set_orders(orders)
        who = {"operator": action.operator, "comment": action.comment}
        await self._settle([self._book.note("order_changed", action.time, **change, **who)])

    def _set_orders(self, orders: Orders) -> None:
        self.orders = orders
        self._state = self._state | {"orders": asdict(orders)}

    def _own_conditions(self, reported: Iterable[Condition]) -> list[Condition]:
        self._reported = {condition.key: condition for condition in reported}
        self._inherited = {key: c for key, c in self._inherited.items() if key not in self._reported}
        self._faults = self.recorder.faults()
        return [*self._reported.values(), *self._inherited.values(), *self._faults]

    async def _settle(self, events: list[Event]) -> None:
        self._commit(events)
        await self.recorder.flush()

    def _commit(self, happened: Iterable[Event], reading: Reading | None = None) -> None:
        events = list(happened)
        batch = Batch(self._state, alarms := dict(self._book.alarms))
        batch.events += events
        if reading:
            batch.samples.append(reading.sample)

        def announce() -> None:
            if reading:
                self.latest = reading
                self.recent.append(reading.sample)
                self.counts["samples"] += 1
            self.counts.update(e["kind"] for e in events if e["event"] == "alarm_raised" and "cause" not in e)
            self.bulletin.announce(events, alarms)

        self.recorder.submit(batch, announce)

    def _action(self, operator: str, comment: str) -> Action:
        if len(comment) > MAX_COMMENT:
            raise InputError(f"a comment has at most {MAX_COMMENT} characters")
        # Half a surrogate pair is valid JSON, but no feed could send it.
        return Action(operator, self._now(), comment.encode(errors="replace").decode())

    def _now(self) -> float:
        now = time.time()
        offset = now - time.monotonic()
        if abs(offset - self._clock_offset) > CLOCK_STEP_S:
            self._book.shift_clock(offset - self._clock_offset)
        self._clock_offset = offset
        return now

    def _retention(self) -> Retention:
        settings = self.site.journal
        samples = math.ceil(settings.retention_days * 86_400 / self.site.sample_time_s)
        return Retention(samples, settings.max_size_mb * 1e6, min(self.delivered.values(), default=math.inf))
