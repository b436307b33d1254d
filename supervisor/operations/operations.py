"""One state directory, open: its alarms, orders, logins and events, and the samples as they come."""

import asyncio
import math
import time
from collections import deque
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import structlog

from supervisor.clock import elapsed_s
from supervisor.conditions import Balance, Condition
from supervisor.core.decision import Decision, Finding
from supervisor.errors import InputError
from supervisor.journal.directory import StateDirectory
from supervisor.journal.encoding import Run, Sample, Values
from supervisor.journal.instrument_records import CODES, pack_records
from supervisor.journal.reading import stored_samples
from supervisor.journal.recorder import Recorder
from supervisor.journal.store import Retention
from supervisor.operations.alarm_manager import AlarmManager
from supervisor.operations.blind_spells import Unwatched, on_the_clock, with_outages
from supervisor.operations.canal_clock import CanalClock
from supervisor.operations.gate_wear import GateWear, Wear
from supervisor.operations.interim import Interim
from supervisor.operations.live_state import LiveState
from supervisor.operations.logins import Logins
from supervisor.operations.operators import Operators
from supervisor.operations.order_manager import OrderManager
from supervisor.operations.remarks import Remarks
from supervisor.operations.site_change import check_reload, losses
from supervisor.operations.uptime import Uptime
from supervisor.operations.water_orders import WaterOrders
from supervisor.orders.outlook import Predictor
from supervisor.orders.routing import Router
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws

Mode = Literal["control", "watch", "gather"]

TICK_S = 1.0
TREND_SAMPLES = 1008

log = structlog.get_logger()


@dataclass(frozen=True)
class LatestSample:
    """With what was wrong at it, and when it came on the monotonic clock."""

    sample: Sample
    conditions: tuple[Condition, ...]
    taken_at: float
    under_test: set[str]
    balances: dict[str, Balance]
    # The commands before any tag has rounded them, and the same without the probe.
    asked_m: Values
    resting_m: dict[str, float]


class Operations:
    """Entering locks the state directory and opens the journal, or raises InputError."""

    def __init__(
        self,
        site: Site,
        state_dir: Path,
        mode: Mode = "control",
        speed: float = 1.0,
        predict: Predictor | None = None,
    ) -> None:
        self.predict = predict
        self.site, self.state_dir, self.mode, self.speed = site, state_dir, mode, speed
        self.logins = Logins(Operators(state_dir))
        self.opened_at = elapsed_s()
        self.latest: LatestSample | None = None
        self.recent: deque[Sample] = deque(maxlen=TREND_SAMPLES)
        self.samples_taken = self.site_revision = 0
        self._run: Run | None = None
        self._started_at = time.time()

    async def __aenter__(self) -> Self:
        async with AsyncExitStack() as stack:
            self.directory = StateDirectory(self.state_dir)
            stack.callback(self.directory.close)
            recorder = Recorder(self.directory, self._retention)
            stack.push_async_callback(recorder.close)
            state = self._state = LiveState(self.site, self.state_dir, recorder, *await recorder.load())
            self.event_bus = state.event_bus
            self.alarms = AlarmManager(state)
            self.orders = OrderManager(state, self.site, commands=self.mode != "watch")
            self.clock = CanalClock(state, self.site.sample_time_s, self.speed)
            self.water = WaterOrders(state, self.site, self.clock)
            self.remarks, self.interim, self.uptime = Remarks(state), Interim(state), Uptime(state)
            self._wear = GateWear(state)
            with suppress(InputError):
                self.recent += await asyncio.to_thread(list, stored_samples(self.state_dir, TREND_SAMPLES))
            lost = losses(
                self.site, self.orders.standing, state.book.alarms.values(), self.water.open_orders()
            )
            self.set_site(self.site)
            if lost:
                self.alarms.announce(lost)
            await self.flush()
            stack.callback(asyncio.create_task(self._tick()).cancel)
            for alarm in self.event_bus.standing():
                log.info("alarm_restored", **alarm.summary())
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    @property
    def snapshot(self) -> dict[str, Any] | None:
        """The core's last one, which was committed together with the alarms that it holds."""
        return self._state.stored.get("snapshot")

    @property
    def period_s(self) -> float:
        return self.site.sample_time_s / self.speed

    @property
    def delivered(self) -> Mapping[str, int]:
        """For each recipient, the last event that it is no longer owed."""
        cursors: Mapping[str, int] = self._state.stored.get("delivered", {})
        return cursors

    @property
    def sent_ahead(self) -> Mapping[str, list[int]]:
        """And the later events that it has had all the same, past one that it would not take."""
        ahead: Mapping[str, list[int]] = self._state.stored.get("sent_ahead", {})
        return ahead

    def mark_delivered(self, cursors: Mapping[str, int], ahead: Mapping[str, list[int]]) -> None:
        self._state.store(delivered=cursors, sent_ahead=ahead)
        self._state.save()

    def unwatched(self, *, stale: bool) -> dict[str, Unwatched]:
        """By gate. While the samples are `stale`, no gate is watched."""
        spells = with_outages(self.site, self._spells(), self.event_bus.alarms.values())
        for gate, since in self.interim.moved_at.items():
            spells.setdefault(gate, Unwatched(since, "it is set by hand"))
        if stale:
            stopped = Unwatched(
                self._state.stored.get("sampled_at", self._started_at), "no samples are taken"
            )
            spells = {gate.name: spells.get(gate.name, stopped) for gate in self.site.gates}
        return spells

    def wear_today(self) -> dict[str, Wear]:
        return self._wear.today(self.site, self.clock.now_s())

    def _spells(self) -> dict[str, Unwatched]:
        return {gate: Unwatched(*spell) for gate, spell in self._state.stored.get("unwatched", {}).items()}

    def check_reload(self, site: Site) -> None:
        """Raises InputError if this site would drop an order or an alarm."""
        check_reload(site, self.orders.standing, self._state.book.alarms.values(), self.water.open_orders())

    def restart_run(self) -> None:
        """The core starts anew from its snapshot, which a replay must know."""
        self._run = None

    def set_site(self, site: Site) -> None:
        self.site = site
        self.restart_run()
        self.site_revision += 1
        self._state.book.set_site(site, self.speed)
        self.orders.set_site(site)
        self.water.set_site(site)

    async def record(
        self,
        finding: Finding,
        readings: Values,
        applied_m: Values,
        heads_m: Values,
        extra_conditions: Iterable[Condition],
        snapshot: dict[str, Any],
    ) -> None:
        """One sample. `applied_m` has every gate, as the monitor saw it. Waits for neither disk nor feeds."""
        try:
            values = {"readings": readings, "applied_m": applied_m, "heads_m": heads_m}
            self._record(finding, values, extra_conditions, snapshot)
        except Exception:
            log.exception("record_failed", sample=finding.sample)
        await asyncio.sleep(0)

    async def flush(self) -> None:
        """Returns once all that was recorded has been announced."""
        await self._state.recorder.flush()

    def _record(
        self,
        finding: Finding,
        values: dict[str, Values],
        extra: Iterable[Condition],
        snapshot: dict[str, Any],
    ) -> None:
        now, site = self._state.now(), self.site
        if self._run is None:
            gates, sensors = [gate.name for gate in site.gates], [sensor.name for sensor in site.sensors]
            pace = site.sample_time_s, self.speed, self.mode
            laws = GateLaws(site)
            base = Router(site, laws).base_flows_m3s()
            self._run = Run(
                gates,
                sensors,
                *pace,
                finding.sample,
                now,
                self.snapshot,
                tailwaters=[each.name for each in site.tailwaters],
                metered=[gate for gate in gates if math.isfinite(base[gate])],
                outlets={name: base[name] for name in finding.ordered_m3s},
                origin_s=None if self.speed == 1 else self.clock.origin_s,
                second_sensors=[each.name for each in site.second_sensors],
                uses=[use.value for use in CODES],
            )
        decision = finding if isinstance(finding, Decision) else None
        setpoints = decision.setpoints_m if decision else {}
        numbers = self._run.pack(
            **values,
            # A model that has yet to be fitted says nothing about any gate.
            probability={} if self.mode == "gather" else finding.probability,
            setpoints_m=setpoints,
            tailwaters_m=values["readings"],
            second_levels_m=values["readings"],
            flows_m3s=finding.flows_m3s,
            ordered_m3s=finding.ordered_m3s,
            delivered_m3s=finding.delivered_m3s,
        )
        records = pack_records(self._run, finding.instruments)
        events, own = self.alarms.update(finding.sample, finding.conditions, extra, now)
        others = (*(decision.control_conditions if decision else ()), *own)
        sample = Sample(self._run, finding.sample, now, numbers, others, *records)
        latest = LatestSample(
            sample,
            (*finding.conditions, *own),
            elapsed_s(),
            decision.under_test if decision else set(),
            finding.balances,
            decision.heads_m if decision else values["heads_m"],
            decision.resting_heads_m if decision else {},
        )
        spells = on_the_clock(finding.unwatched, self._spells(), finding.sample, now, self.period_s)

        def show() -> None:
            self.latest = latest
            self.interim.clear()
            self.recent.append(sample)
            self.samples_taken += 1

        self._wear.count(site, self.clock.now_s(), values["heads_m"])
        self._state.store(snapshot=snapshot, sample=finding.sample, sampled_at=now, unwatched=spells)
        self._state.commit(events, sample, show)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self.alarms.tick()

    def _retention(self) -> Retention:
        settings = self.site.journal
        samples = math.ceil(settings.retention_days * 86_400 / self.site.sample_time_s)
        return Retention(samples, settings.max_size_mb * 1e6, min(self.delivered.values(), default=math.inf))
