"""The sampling loop for one site, from the start or a reload to the next reload or the stop.

It reads, steps the core, writes, and records. Watching is the same loop with no gate to command.
"""

import asyncio
from collections.abc import Iterator
from contextlib import AsyncExitStack, contextmanager
from dataclasses import replace

import structlog

from supervisor.conditions import Condition
from supervisor.core.controller import Controller
from supervisor.core.decision import Decision, Finding
from supervisor.core.model import Model
from supervisor.core.observer import SNAPSHOT_FORMAT
from supervisor.core.planner import first_request
from supervisor.core.watching import make_monitor
from supervisor.daemon.commanded_gates import CommandedGates
from supervisor.daemon.cores import ControllingCore, Core, Scan, Values, WatchingCore
from supervisor.daemon.gathering import GatherProgress
from supervisor.daemon.observed_gates import ObservedGates
from supervisor.daemon.options import Options
from supervisor.daemon.planner import BackgroundPlanner
from supervisor.daemon.plant_watch import PlantWatch, link_conditions
from supervisor.daemon.probe_secret import probe_secret
from supervisor.daemon.recovery import CoreRecovery, Snapshot
from supervisor.daemon.rig_timing import LONGEST_RIG_PERIOD_S
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.daemon.systemd import Watchdog, notify
from supervisor.daemon.unread import causes, with_causes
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
FIRST_PLAN_WAIT_S = 60.0
# A plan is worth this much of a wait after a reload, even if a sample is due; and on a rig that waits.
BRIEF_PLAN_WAIT_S = 5.0

log = structlog.get_logger()


class ScanLoop:
    """Making one raises InputError if the site cannot be run, and changes nothing."""

    def __init__(self, site: Site, options: Options, clock: Clock, watchdog: Watchdog) -> None:
        self.site, self.options, self.clock, self._watchdog = site, options, clock, watchdog
        self.period_s = options.period_s(site)
        own = [gate for gate in site.gates if options.commands(gate)]
        others = [gate for gate in site.gates if not options.commands(gate)]
        # With no gate of our own, the link itself refuses to write.
        self.link = Link(site, options.site_file, self.period_s, controls=bool(own))
        self.commanded = CommandedGates(site, own, self.link, clock)
        self._observed = ObservedGates(site, others, self.link, clock, self.period_s)
        self._gates = [gate.name for gate in site.gates]
        self._sensors = [sensor.name for sensor in site.instruments]
        servers = site.opcua.servers()
        self._endpoints = {each.name: servers[each.server].endpoint for each in site.instruments}
        self.resources = AsyncExitStack()
        self.resources.push_async_callback(self.link.close)
        # Held during a sample, which is never cut short.
        self.sampling = asyncio.Lock()
        self._schedule: Schedule | None = None
        self._samples_left = options.samples
        self.snapshot: Snapshot | None = None
        # None while it is out of order.
        self._core: Core | None = None
        self._recovery = CoreRecovery()
        self._ranges = level_ranges(site)
        self._gathers, self._progress = options.mode == "gather", GatherProgress(site, {})
        self._planner = BackgroundPlanner(site, self.period_s) if own else None
        if self._planner:
            # Whatever the core refuses, it must refuse before anything has been started or stopped.
            Controller(site, planner=self._planner, gather=self._gathers)

    async def start_workers(self) -> None:
        if self._planner:
            await self.resources.enter_async_context(self._planner)

    async def warm_up(self) -> None:
        """Whatever is slow, and can be done while the last loop is still running."""
        if self._planner:
            self._planner.submit(first_request(Model(self.site)))
            await self._planner.wait(FIRST_PLAN_WAIT_S)

    def take_over(self, last: "ScanLoop") -> None:
        self.snapshot, self._samples_left = last.snapshot, last._samples_left
        self._recovery = last._recovery
        if last.period_s == self.period_s:
            self._schedule = last._schedule
        self._progress = GatherProgress(self.site, last._progress.usable)
        self.commanded.inherit(last.commanded, same_schedule=self._schedule is not None)

    async def run(self, operations: Operations) -> None:
        """Runs until it is cancelled, or has taken the samples asked for."""
        self.operations = operations
        self._watch = PlantWatch(self.site, operations.alarms.active())
        self._reading = await self._first_reading()
        self._watch.poll(self._reading)
        tasks = [asyncio.create_task(job) for job in (self._poll(), self._serve_moves())]
        try:
            await self._start_core()
            await self._take_samples(await self._first_sample_at())
        finally:
            for task in tasks:
                task.cancel()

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
            reading = await self.link.peek([*self._sensors, *self._gates])
            if len(reading.down) < len(self.link.connections):
                return reading
            waited_s, down = loop.time() - start, reading.down
            if waited_s > START_GRACE_S and down != reported:
                self.operations.alarms.report(link_conditions(reported := down))
            await asyncio.sleep(min(0.005 + waited_s / 20, max(self.period_s / 5, 0.02), 0.5))

    async def _first_sample_at(self) -> float:
        """A test rig keeps time in its own way, which is found out first."""
        is_sped_up, is_emulator = self.options.speed > 1, self.link.is_emulator
        if not self.commanded.names:
            if is_sped_up or is_emulator:
                self._observed.expect_rig()
        elif is_sped_up and self.period_s <= LONGEST_RIG_PERIOD_S and not self._schedule and not is_emulator:
            return await self.commanded.timing.learn(self.link, self.clock, self.period_s)
        return self.clock.now()

    async def _take_samples(self, first_at: float) -> None:
        schedule = self._schedule = self._schedule or Schedule(self.clock, self.period_s, first_at)
        while self._samples_left != 0:
            self.expect_progress(schedule.next_at - self.clock.now() + self.period_s)
            if self._core is None:
                await self._start_core()
            elif self._planner and self.commanded.timing.moved_with_write:
                # The rig is waiting for us, so waiting for a plan costs no sample.
                await self._planner.wait(BRIEF_PLAN_WAIT_S)
            await self._observed.look_until_due(schedule)
            skipped = await schedule.advance()
            async with self.sampling:
                self.expect_progress(3 * self.link.patience_s)
                clock = self.operations.clock
                clock.set(clock.next_sample + min(skipped, MOST_SKIPPED))
                await self._sample(schedule, skipped)

    async def _sample(self, schedule: Schedule, skipped: int) -> None:
        commanded, read_at = self.commanded, self.clock.now()
        reading = self._reading = await self.link.sample(self._gates)
        self._observed.look(reading)
        missed = commanded.read_back(reading, schedule, skipped)
        applied = commanded.tracker.applied_m
        await self._catch_up([Scan(applied_m=applied)] * self._to_catch_up(missed))
        seen = self._observed.scans(
            reading, self._levels(reading), stalled=skipped > 0, most=self._samples_left
        )
        unread = causes(reading, self._endpoints)
        scans = [replace(scan, applied_m={**scan.applied_m, **applied}, unread=unread) for scan in seen]
        await self._catch_up(scans[:-1])

        finding = self._step(scans[-1]) if scans else None
        decision = finding if isinstance(finding, Decision) else None
        by_hand = self.operations.orders.standing.manual_heads_m
        delivery = await commanded.write(decision, by_hand, reading, read_at, schedule)
        self._watch.sample(reading, delivery)
        await commanded.follow_write(reading)
        if scans:
            await self._record(finding, scans[-1], decision.heads_m | delivery.sent_m if decision else {})
        if decision and self._gathers:
            self._progress.add(scans[-1].levels_m, scans[-1].applied_m)

    def _to_catch_up(self, missed: int) -> int:
        """How many of the samples that it missed to give the core. Says so in the log."""
        if missed:
            log.warning("samples_skipped", count=missed)
        return min(
            missed, MOST_SKIPPED, MOST_SKIPPED if self._samples_left is None else self._samples_left - 1
        )

    async def _catch_up(self, scans: list[Scan]) -> None:
        """These are over, so nothing is written for them."""
        for scan in scans:
            await self._record(self._step(scan), scan, {})

    def _levels(self, reading: Reading) -> dict[str, float | None]:
        levels = {name: reading.metres.get(name) for name in self._sensors}
        for name, end in reading.ends_m.items():
            # The core knows what to make of a flood that stays at the top of a sensor's range.
            if 0 < end - (limits := self._ranges[name]).high <= limits.high - limits.low:
                levels[name] = end
        return levels

    async def _start_core(self) -> None:
        site, planner, operations = self.site, self._planner, self.operations
        if planner is None:
            with self._core_may_fail():
                monitor = self._recovery.start(
                    lambda stored: make_monitor(site, probed=False, resume=stored), self.snapshot
                )
                self._core = WatchingCore(monitor, operations)
            return
        secret = probe_secret(operations.state_dir)

        def make(stored: Snapshot | None) -> Controller:
            return Controller(site, planner=planner, resume=stored, gather=self._gathers, secret=secret)

        with self._core_may_fail():
            controller = self._recovery.start(make, self.snapshot)
            heads = {name: self._reading.metres.get(name) for name in self._gates}
            self._core = ControllingCore(controller, operations, self._levels(self._reading), heads)
        wait_s = FIRST_PLAN_WAIT_S
        if self._schedule:
            wait_s = max(self._schedule.next_at - self.clock.now(), BRIEF_PLAN_WAIT_S)
        self.expect_progress(wait_s + self.period_s)
        await planner.wait(wait_s)

    def _step(self, scan: Scan) -> Finding | None:
        """None while the core is out of order."""
        if self._core:
            with self._core_may_fail():
                finding, self.snapshot = self._core.step(scan, self.commanded.tracker.positions_m)
                if isinstance(finding, Decision):
                    self.commanded.note(finding)
                self._recovery.succeeded()
                return with_causes(finding, scan.unread)
        return None

    @contextmanager
    def _core_may_fail(self) -> Iterator[None]:
        """One that fails is made anew before the next sample."""
        try:
            yield
        except Exception as error:
            # A snapshot from a later release is the user's to settle.
            if isinstance(error, InputError) and (self.snapshot or {}).get("format", 0) > SNAPSHOT_FORMAT:
                raise
            log.exception("core_failed")
            self._recovery.failed(error)
            self._core = None
            self.operations.restart_run()
            self.operations.alarms.report(self._conditions())

    async def _record(self, finding: Finding | None, scan: Scan, commanded_m: Values) -> None:
        if finding is None:
            self.operations.alarms.report(self._conditions())
        else:
            assert self.snapshot is not None
            heads = {**scan.observed_m, **commanded_m}
            await self.operations.record(
                finding, scan.levels_m, scan.applied_m, heads, self._conditions(), self.snapshot
            )
            self._log_sample(finding, scan.levels_m, heads)
        if self._samples_left:
            self._samples_left -= 1

    def _log_sample(self, finding: Finding, levels: Values, heads: Values) -> None:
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

    def _conditions(self) -> list[Condition]:
        """What the daemon itself finds wrong."""
        return self._watch.conditions() + self._recovery.conditions() + self.commanded.tracker.conditions()

    async def _poll(self) -> None:
        """Watches the link and the levels, if the samples are too far apart to."""
        while self.period_s > POLL_S:
            await asyncio.sleep(POLL_S)
            try:
                self._watch.poll(reading := await self.link.poll(POLL_PATIENCE_S))
                self.operations.interim.show_levels(self._levels(reading))
                self.operations.alarms.report(self._conditions())
            except Exception:
                log.exception("poll_failed")

    async def _serve_moves(self) -> None:
        """Sends moves by hand at once. Not to a fast rig, which may take any write for a sample."""
        orders = self.operations.orders
        while self.commanded.names and self.period_s > LONGEST_RIG_PERIOD_S:
            names = await orders.set_by_hand()
            try:
                async with self.sampling:
                    if not self._schedule:
                        continue
                    due_at = self._schedule.next_at
                    sent_m = await self.commanded.move(names, lambda: orders.standing.manual_heads_m, due_at)
                    if sent_m is not None:
                        self.operations.interim.show_moves(sent_m)
                        self.operations.alarms.report(self._conditions())
            except Exception:
                log.exception("move_failed")
