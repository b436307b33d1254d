"""The sampling loop for one site, from the start or a reload to the next reload or the stop."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from contextlib import AsyncExitStack, contextmanager
from typing import Any

import structlog

from supervisor.conditions import Condition
from supervisor.core.decision import Finding
from supervisor.core.monitor import SNAPSHOT_FORMAT
from supervisor.daemon.options import Options
from supervisor.daemon.plant_watch import PlantWatch, link_conditions
from supervisor.daemon.recovery import CoreRecovery
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.daemon.systemd import Watchdog, notify
from supervisor.errors import InputError
from supervisor.link.link import Link, Reading
from supervisor.operations.operations import Operations
from supervisor.site import Site
from supervisor.site.ranges import level_ranges

# At the start, a server that is booting beside us gets this long before the operator is told.
START_GRACE_S = 10.0
# Beyond its waits, a sample that takes longer than this is stuck.
WORK_ALLOWANCE_S = 30.0
# After a longer stall the filters have forgotten all that they can, and only the sample count falls behind.
MOST_SKIPPED = 100
# Between samples. Two polls that fail, the first by silence, come within a minute.
POLL_S = 8.0
POLL_PATIENCE_S = 30.0

Values = Mapping[str, float | None]

log = structlog.get_logger()


class ScanLoop(ABC):
    """Making one raises InputError if the site cannot be run, and changes nothing."""

    def __init__(self, site: Site, options: Options, clock: Clock, watchdog: Watchdog) -> None:
        self.site, self.options, self.clock, self._watchdog = site, options, clock, watchdog
        self.period_s = options.period_s(site)
        self.link = Link(site, options.site_file, self.period_s, controls=options.mode != "watch")
        self.gates = [gate.name for gate in site.gates]
        self.sensors = [sensor.name for sensor in site.instruments]
        self.resources = AsyncExitStack()
        self.resources.push_async_callback(self.link.close)
        # Held during a sample, which is never cut short.
        self.sampling = asyncio.Lock()
        self.schedule: Schedule | None = None
        self.samples_left = options.samples
        self.snapshot: dict[str, Any] | None = None
        self.recovery = CoreRecovery()
        self._ranges = level_ranges(site)

    @abstractmethod
    async def start_workers(self) -> None:
        """Adds to `resources`."""

    @abstractmethod
    async def warm_up(self) -> None:
        """Whatever is slow, and can be done while the last loop is still running."""

    def take_over(self, last: "ScanLoop") -> None:
        self.snapshot, self.samples_left = last.snapshot, last.samples_left
        self.recovery = last.recovery
        if last.period_s == self.period_s:
            self.schedule = last.schedule

    async def run(self, operations: Operations) -> None:
        """Runs until it is cancelled, or has taken the samples asked for."""
        self.operations = operations
        self.watch = PlantWatch(self.site, operations.alarms.active())
        self.watch.poll(first := await self._first_reading())
        tasks = [asyncio.create_task(job) for job in (self._poll(), self.serve_operators())]
        try:
            await self._scan(await self.begin(first))
        finally:
            for task in tasks:
                task.cancel()

    async def _scan(self, first_at: float) -> None:
        schedule = self.schedule = self.schedule or Schedule(self.clock, self.period_s, first_at)
        while self.samples_left != 0:
            self.expect_progress(schedule.next_at - self.clock.now() + self.period_s)
            await self.idle(schedule)
            skipped = await schedule.advance()
            async with self.sampling:
                self.expect_progress(3 * self.link.patience_s)
                clock = self.operations.clock
                clock.set(clock.next_sample + min(skipped, MOST_SKIPPED))
                await self.sample(schedule, skipped)

    async def _poll(self) -> None:
        """Watches the link and the levels, if the samples are too far apart to."""
        while self.period_s > POLL_S:
            await asyncio.sleep(POLL_S)
            try:
                self.watch.poll(reading := await self.link.poll(POLL_PATIENCE_S))
                self.operations.interim.show_levels(self.levels(reading))
                self.operations.alarms.report(self.conditions())
            except Exception:
                log.exception("poll_failed")

    def conditions(self) -> list[Condition]:
        """What the daemon itself finds wrong."""
        return self.watch.conditions() + self.recovery.conditions()

    @contextmanager
    def core_may_fail(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            # A snapshot from a later release is the user's to settle.
            if isinstance(error, InputError) and (self.snapshot or {}).get("format", 0) > SNAPSHOT_FORMAT:
                raise
            log.exception("core_failed")
            self.recovery.failed(error)
            self.drop_core()
            self.operations.restart_run()
            self.operations.alarms.report(self.conditions())

    @abstractmethod
    def drop_core(self) -> None:
        """It has failed, and is to be made anew before the next sample."""

    @abstractmethod
    async def begin(self, first: Reading) -> float:
        """Makes the core. Returns when the first sample should be."""

    @abstractmethod
    async def idle(self, schedule: Schedule) -> None:
        """The work between samples."""

    @abstractmethod
    async def sample(self, schedule: Schedule, skipped: int) -> None: ...

    @abstractmethod
    async def serve_operators(self) -> None:
        """Runs beside the samples, for what cannot wait for the next."""

    @abstractmethod
    async def rest_gates(self) -> None:
        """The daemon is stopping."""

    def expect_progress(self, waits_s: float) -> None:
        self._watchdog.expect_progress(max(waits_s, 0) + WORK_ALLOWANCE_S)

    async def _first_reading(self) -> Reading:
        """Waits for one server, and briefly for the others to answer or fail."""
        loop = asyncio.get_running_loop()
        start = loop.time()
        reported: dict[str, str] = {}
        notify(STATUS="Waiting for the OPC UA server")
        while True:
            self.expect_progress(self.link.patience_s)
            await self.link.settle()
            reading = await self.link.peek([*self.sensors, *self.gates])
            if len(reading.down) < len(self.link.connections):
                return reading
            waited_s, down = loop.time() - start, reading.down
            if waited_s > START_GRACE_S and down != reported:
                self.operations.alarms.report(link_conditions(reported := down))
            await asyncio.sleep(min(0.005 + waited_s / 20, max(self.period_s / 5, 0.02), 0.5))

    def levels(self, reading: Reading) -> dict[str, float | None]:
        levels = {name: reading.metres.get(name) for name in self.sensors}
        for name, end in reading.ends_m.items():
            # The core knows what to make of a flood that stays at the top of a sensor's range.
            if 0 < end - (limits := self._ranges[name]).high <= limits.high - limits.low:
                levels[name] = end
        return levels

    async def record(self, finding: Finding, levels: Values, applied: Values, heads: Values) -> None:
        assert self.snapshot is not None
        await self.operations.record(finding, levels, applied, heads, self.conditions(), self.snapshot)
        alarmed = sorted(finding.alarmed)
        notify(STATUS=f"Sample {finding.sample}; gates alarmed: {', '.join(alarmed) or 'none'}")
        if self.options.log_samples:
            log.info(
                "sample",
                sample=finding.sample,
                levels_m=levels,
                heads_m=heads,
                flows_m3s=finding.flows_m3s,
                ordered_m3s=finding.ordered_m3s,
                probability=finding.probability,
                alarmed=alarmed,
            )
        self.count_sample()

    def count_sample(self) -> None:
        if self.samples_left:
            self.samples_left -= 1

    def skippable(self, skipped: int) -> int:
        """How many skipped samples to give the core. Says so in the log."""
        if skipped:
            log.warning("samples_skipped", count=skipped)
        return min(
            skipped, MOST_SKIPPED, MOST_SKIPPED if self.samples_left is None else self.samples_left - 1
        )
