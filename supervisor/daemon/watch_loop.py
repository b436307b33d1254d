"""The scan loop that only watches: another controller commands the gates, and nothing is ever written."""

from supervisor.core.monitor import Monitor
from supervisor.daemon.observed_heads import MeanHeads, RigSteps
from supervisor.daemon.options import Options
from supervisor.daemon.scan_loop import ScanLoop, Values
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.daemon.systemd import Watchdog
from supervisor.link.link import Reading
from supervisor.orders.timed import ordered_flows
from supervisor.site import Site

LOOKS_PER_PERIOD = 40
SHORTEST_LOOK_S = 0.005


class WatchLoop(ScanLoop):
    def __init__(self, site: Site, options: Options, clock: Clock, watchdog: Watchdog) -> None:
        super().__init__(site, options, clock, watchdog)
        self._means = MeanHeads({gate.name: site.mean_exponent(gate) for gate in site.gates}, self.period_s)
        self._rig: RigSteps | None = None
        self._monitor: Monitor | None = None
        # Samples in a row at which a rig had taken no step. The first sample needs none.
        self._without_step = 1

    async def start_workers(self) -> None:
        """There is no planner to start."""

    async def warm_up(self) -> None:
        """Nothing is slow."""

    async def begin(self, first: Reading) -> float:
        self._start_core()
        if self.options.speed > 1 or self.link.is_emulator:
            self._rig = RigSteps(self.gates, self.sensors, self.period_s)
        return self.clock.now()

    def _start_core(self) -> None:
        with self.core_may_fail():
            self._monitor = self.recovery.start(
                lambda stored: Monitor(self.site, resume=stored), self.snapshot
            )

    def drop_core(self) -> None:
        self._monitor = None

    async def idle(self, schedule: Schedule) -> None:
        if self._monitor is None:
            self._start_core()
        gap_s = max(self.period_s / LOOKS_PER_PERIOD, SHORTEST_LOOK_S)
        while (moment := self.clock.now() + gap_s) < schedule.next_at - gap_s / 2:
            await self.clock.sleep_until(moment)
            self._look(await self.link.peek([*self.gates, *self.sensors] if self._rig else self.gates))

    def _look(self, reading: Reading) -> None:
        now = self.clock.now()
        self._means.look(now, reading.metres)
        if self._rig:
            self._rig.look(now, reading)
            if self._rig.flows:
                self._rig = None

    async def sample(self, schedule: Schedule, skipped: int) -> None:
        reading = await self.link.sample(self.gates)
        self._look(reading)
        levels, means = self.levels(reading), self._means.take()
        heads = {name: reading.metres.get(name) for name in self.gates}
        for _ in range(self.skippable(skipped)):
            await self._observe({}, {}, {})
        self.watch.sample(reading)
        if self._rig is None:
            await self._observe(levels, {} if skipped else means, heads)
            return
        steps, self._rig.steps = self._rig.steps[: self.samples_left], []
        for step in steps:
            usable = {name: level for name, level in step.levels_m.items() if name in reading.metres}
            await self._observe(usable, {} if skipped else step.applied_m, heads)
        self._without_step = 0 if steps else self._without_step + 1
        if self._without_step > 1:
            await self._observe(levels, {}, heads)

    async def _observe(self, levels: Values, applied: Values, heads: Values) -> None:
        if monitor := self._monitor:
            with self.core_may_fail():
                columns, timed = monitor.model.router.columns, self.operations.water.timed()
                ordered = ordered_flows(timed, columns, monitor.next_sample - 1, 1)[0].tolist()
                finding = monitor.observe(
                    levels, applied, self.watch.late_s, dict(zip(columns, ordered, strict=True))
                )
                self.snapshot = monitor.snapshot()
                self.recovery.succeeded()
                return await self.record(finding, levels, applied, heads)
        self.operations.alarms.report(self.conditions())
        self.count_sample()

    async def serve_operators(self) -> None:
        """They cannot command anything."""

    async def rest_gates(self) -> None:
        """The gates were never ours."""
