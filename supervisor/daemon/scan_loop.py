"""The sampling loop for one site, from the start or a reload to the next reload or the stop."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from contextlib import AsyncExitStack
from typing import Any

import structlog

from supervisor.conditions import Condition, Kind
from supervisor.core.decision import Finding
from supervisor.daemon.options import Options
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.daemon.systemd import Watchdog, notify
from supervisor.link.link import Link, Reading
from supervisor.operations.operations import Operations
from supervisor.site import Site

# At the start, a server that is booting beside us gets this long before the operator is told.
START_GRACE_S = 10.0
# Beyond its waits, a sample that takes longer than this is stuck.
WORK_ALLOWANCE_S = 30.0
# After a longer stall the filters have forgotten all that they can, and only the sample count falls behind.
MOST_SKIPPED = 100

Values = Mapping[str, float | None]

log = structlog.get_logger()


class ScanLoop(ABC):
    """Making one raises InputError if the site cannot be run, and changes nothing."""

    def __init__(self, site: Site, options: Options, clock: Clock, watchdog: Watchdog) -> None:
        self.site, self.options, self.clock, self._watchdog = site, options, clock, watchdog
        self.period_s = options.period_s(site)
        self.link = Link(site, options.site_file, self.period_s, controls=options.mode != "watch")
        self.gates = [gate.name for gate in site.gates]
        self.sensors = [sensor.name for sensor in site.sensors]
        self.resources = AsyncExitStack()
        self.resources.push_async_callback(self.link.close)
        # Held during a sample, which is never cut short.
        self.sampling = asyncio.Lock()
        self.schedule: Schedule | None = None
        self.samples_left = options.samples
        self.snapshot: dict[str, Any] | None = None

    @abstractmethod
    async def start_workers(self) -> None:
        """Adds to `resources`."""

    @abstractmethod
    async def warm_up(self) -> None:
        """Whatever is slow, and can be done while the last loop is still running."""

    def take_over(self, last: "ScanLoop") -> None:
        self.snapshot, self.samples_left = last.snapshot, last.samples_left
        if last.period_s == self.period_s:
            self.schedule = last.schedule

    async def run(self, operations: Operations) -> None:
        """Runs until it is cancelled, or has taken the samples asked for."""
        self.operations = operations
        first_at = await self.begin(await self._first_reading())
        schedule = self.schedule = self.schedule or Schedule(self.clock, self.period_s, first_at)
        while self.samples_left != 0:
            self.expect_progress(schedule.next_at - self.clock.now() + self.period_s)
            await self.idle(schedule)
            skipped = await schedule.advance()
            async with self.sampling:
                self.expect_progress(3 * self.link.patience_s)
                await self.sample(schedule, min(skipped, MOST_SKIPPED))

    @abstractmethod
    async def begin(self, first: Reading) -> float:
        """Makes the core. Returns when the first sample should be."""

    @abstractmethod
    async def idle(self, schedule: Schedule) -> None:
        """The work between samples."""

    @abstractmethod
    async def sample(self, schedule: Schedule, skipped: int) -> None: ...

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
        return {name: reading.metres.get(name) for name in self.sensors}

    async def record(
        self,
        finding: Finding,
        levels: Values,
        applied: Values,
        heads: Values,
        conditions: Iterable[Condition],
    ) -> None:
        assert self.snapshot is not None
        await self.operations.record(finding, levels, applied, heads, conditions, self.snapshot)
        alarmed = sorted(finding.alarmed)
        notify(STATUS=f"Sample {finding.sample}; gates alarmed: {', '.join(alarmed) or 'none'}")
        if self.options.log_samples:
            log.info(
                "sample",
                sample=finding.sample,
                levels_m=levels,
                heads_m=heads,
                probability=finding.probability,
                alarmed=alarmed,
            )
        if self.samples_left:
            self.samples_left -= 1

    def skippable(self, skipped: int) -> int:
        """How many skipped samples to give the core. Says so in the log."""
        if self.samples_left is not None:
            skipped = min(skipped, self.samples_left - 1)
        if skipped:
            log.warning("samples_skipped", count=skipped)
        return skipped


def link_conditions(faults: Mapping[str, str], trouble: str = "No link to") -> list[Condition]:
    return [
        Condition(Kind.LINK_DOWN, f"{trouble} {endpoint}: {fault}.", endpoint=endpoint)
        for endpoint, fault in faults.items()
    ]
