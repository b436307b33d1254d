"""The scan loop that controls: read, decide, write, and be honest with the core about what landed."""

import structlog

from supervisor.conditions import Condition, Kind
from supervisor.core.controller import Controller
from supervisor.core.decision import Decision
from supervisor.core.model import Model
from supervisor.core.planning.planner import first_request
from supervisor.daemon.command_tracker import CommandTracker
from supervisor.daemon.options import Options
from supervisor.daemon.planner import BackgroundPlanner
from supervisor.daemon.rig_timing import LONGEST_RIG_PERIOD_S, RigTiming
from supervisor.daemon.scan_loop import ScanLoop, Values, link_conditions
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.daemon.systemd import Watchdog
from supervisor.link.link import Delivery, Reading
from supervisor.site import Site

FIRST_PLAN_WAIT_S = 60.0
# A plan is worth this much of a wait after a reload, even if a sample is due; and on a rig that waits.
BRIEF_PLAN_WAIT_S = 5.0

log = structlog.get_logger()


class ControlLoop(ScanLoop):
    def __init__(self, site: Site, options: Options, clock: Clock, watchdog: Watchdog) -> None:
        super().__init__(site, options, clock, watchdog)
        self._planner = BackgroundPlanner(site, self.period_s)
        self._gathers = options.mode == "gather"
        # Whatever the core refuses, it must refuse before anything has been started or stopped.
        Controller(site, planner=self._planner, gather=self._gathers)
        self._commands = CommandTracker(site.gates)
        self._timing = RigTiming(self.sensors)
        self._resting_m: dict[str, float] = {}
        self._conditions: list[Condition] = []
        self._stepped = self._was_late = False

    async def start_workers(self) -> None:
        await self.resources.enter_async_context(self._planner)

    async def warm_up(self) -> None:
        self._planner.submit(first_request(Model(self.site)))
        await self._planner.wait(FIRST_PLAN_WAIT_S)

    def take_over(self, last: ScanLoop) -> None:
        super().take_over(last)
        assert isinstance(last, ControlLoop)
        self._resting_m = {name: head for name, head in last._resting_m.items() if name in self.gates}
        self._commands.inherit(last._commands)
        if self.schedule and self.site.opcua == last.site.opcua:
            self._timing.pacing = last._timing.pacing

    async def begin(self, first: Reading) -> float:
        controller = Controller(self.site, planner=self._planner, resume=self.snapshot, gather=self._gathers)
        self._controller, self._orders = controller, self.operations.orders.standing
        controller.set_orders(self._orders)
        controller.prepare(self.levels(first), {name: first.metres.get(name) for name in self.gates})
        wait_s = FIRST_PLAN_WAIT_S
        if self.schedule:
            wait_s = max(self.schedule.next_at - self.clock.now(), BRIEF_PLAN_WAIT_S)
        self.expect_progress(wait_s)
        await self._planner.wait(wait_s)
        on_rig = self.options.speed > 1 and self.period_s <= LONGEST_RIG_PERIOD_S
        if on_rig and not self.schedule and not self.link.is_emulator:
            return await self._timing.learn(self.link, self.clock, self.period_s)
        return self.clock.now()

    async def idle(self, schedule: Schedule) -> None:
        if self._timing.moved_with_write:
            # The rig is waiting for us, so waiting for a plan costs no sample.
            await self._planner.wait(BRIEF_PLAN_WAIT_S)

    async def sample(self, schedule: Schedule, skipped: int) -> None:
        tracker, clock = self._commands, self.clock
        began_at = clock.now()
        reading = await self.link.sample(tracker.to_read_back())
        levels = self.levels(reading)
        known = {name: level for name, level in levels.items() if level is not None}
        overtaken = tracker.read_back(reading.metres, began_at)
        waited = self._timing.waited(known)
        if self._stepped and not waited:
            await self._account_for_time(skipped, late=schedule.is_late or self._timing.slipped(known))
        applied, decision = self._decide(levels)

        delivery = Delivery()
        # After a stall of our own, the readings are too old to act on.
        if waited or clock.now() - began_at <= 2 * self.link.patience_s:
            delivery = await self.link.write(tracker.commands(decision.heads_m), reading)
            self._conditions = _conditions(reading, delivery, overtaken)
        tracker.settle(delivery, clock.now())
        self._was_late = schedule.is_late
        await self._timing.follow_write(self.link, known)
        await self.record(decision, levels, applied, decision.heads_m | delivery.sent_m, self._conditions)

    async def _account_for_time(self, skipped: int, *, late: bool) -> None:
        """Unless the last write and this read were both on time, the heads between them are unknown."""
        if skipped or late or self._was_late:
            self._commands.doubt_all()
            if not skipped:
                log.warning("sample_late", message="The last period's heads count as unknown.")
        for _ in range(self.skippable(skipped)):
            applied, decision = self._decide({})
            await self.record(decision, {}, applied, {}, self._conditions)

    def _decide(self, levels: Values) -> tuple[Values, Decision]:
        if self.operations.orders.standing != self._orders:
            self._orders = self.operations.orders.standing
            self._controller.set_orders(self._orders)
        applied = dict(self._commands.applied_m)
        decision = self._controller.step(levels, applied if self._stepped else None)
        self._stepped, self._resting_m = True, decision.resting_heads_m
        self.snapshot = self._controller.snapshot()
        return applied, decision

    async def rest_gates(self) -> None:
        if not self._resting_m:
            return
        await self.link.settle()
        reading = await self.link.peek(self._commands.to_read_back())
        self._commands.read_back(reading.metres, self.clock.now())
        delivery = await self.link.write(self._commands.commands(self._resting_m), reading, beat=False)
        if delivery.faults:
            log.error("gates_not_rested", gates=delivery.faults)
        else:
            log.info("gates_rested", heads_m=delivery.sent_m)


def _conditions(reading: Reading, delivery: Delivery, overtaken: list[str]) -> list[Condition]:
    faults = dict.fromkeys(overtaken, "an earlier one landed late and replaced it") | delivery.faults
    return [
        *link_conditions(delivery.heartbeat_faults, "The heartbeat is not reaching"),
        *link_conditions(reading.down | delivery.down),
        *(
            Condition(Kind.GATE_UNREACHABLE, f"The command to {name} is not confirmed: {fault}.", gate=name)
            for name, fault in faults.items()
        ),
    ]
