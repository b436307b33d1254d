"""The scan loop that controls: read, decide, write, and be honest with the core about what landed."""

from collections.abc import Collection

import structlog

from supervisor.conditions import Condition
from supervisor.core.controller import Controller
from supervisor.core.decision import Decision
from supervisor.core.model import Model
from supervisor.core.planner import first_request
from supervisor.daemon.command_tracker import CommandTracker
from supervisor.daemon.gathering import GatherProgress
from supervisor.daemon.options import Options
from supervisor.daemon.planner import BackgroundPlanner
from supervisor.daemon.probe_secret import probe_secret
from supervisor.daemon.recovery import Snapshot
from supervisor.daemon.rig_timing import LONGEST_RIG_PERIOD_S, RigTiming
from supervisor.daemon.scan_loop import ScanLoop, Values
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.daemon.systemd import Watchdog
from supervisor.link.link import Delivery, Reading
from supervisor.orders.timed import TimedOrder
from supervisor.site import Site

FIRST_PLAN_WAIT_S = 60.0
# A plan is worth this much of a wait after a reload, even if a sample is due; and on a rig that waits.
BRIEF_PLAN_WAIT_S = 5.0
# For the read before a move by hand, and as long for its write.
MOVE_PATIENCE_S = 5.0

log = structlog.get_logger()


class ControlLoop(ScanLoop):
    def __init__(self, site: Site, options: Options, clock: Clock, watchdog: Watchdog) -> None:
        super().__init__(site, options, clock, watchdog)
        self._planner = BackgroundPlanner(site, self.period_s)
        self._gathers = options.mode == "gather"
        # Whatever the core refuses, it must refuse before anything has been started or stopped.
        Controller(site, planner=self._planner, gather=self._gathers)
        self._controller: Controller | None = None
        self._commands = CommandTracker(site)
        self._progress = GatherProgress(site, {})
        self._timing = RigTiming(self.sensors)
        self._resting_m: dict[str, float] = {}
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
        self._progress = GatherProgress(self.site, last._progress.usable)
        self._commands.inherit(last._commands)
        self._stepped, self._was_late = last._stepped, last._was_late or not self.schedule
        if self.schedule and self.site.opcua == last.site.opcua:
            self._timing.pacing = last._timing.pacing

    async def begin(self, first: Reading) -> float:
        self._reading = first
        await self._start_core()
        on_rig = self.options.speed > 1 and self.period_s <= LONGEST_RIG_PERIOD_S
        if on_rig and not self.schedule and not self.link.is_emulator:
            return await self._timing.learn(self.link, self.clock, self.period_s)
        return self.clock.now()

    async def _start_core(self) -> None:
        secret = probe_secret(self.operations.state_dir)

        def make(snapshot: Snapshot | None) -> Controller:
            return Controller(
                self.site, planner=self._planner, resume=snapshot, gather=self._gathers, secret=secret
            )

        with self.core_may_fail():
            controller, self._orders = (
                self.recovery.start(make, self.snapshot),
                self.operations.orders.standing,
            )
            controller.set_orders(self._orders)
            self._timed: tuple[TimedOrder, ...] = ()
            heads = {name: self._reading.metres.get(name) for name in self.gates}
            controller.prepare(self.levels(self._reading), heads)
            self._controller = controller
        wait_s = FIRST_PLAN_WAIT_S
        if self.schedule:
            wait_s = max(self.schedule.next_at - self.clock.now(), BRIEF_PLAN_WAIT_S)
        self.expect_progress(wait_s + self.period_s)
        await self._planner.wait(wait_s)

    def drop_core(self) -> None:
        self._controller = None

    def conditions(self) -> list[Condition]:
        return super().conditions() + self._commands.conditions()

    async def idle(self, schedule: Schedule) -> None:
        if self._controller is None:
            await self._start_core()
        elif self._timing.moved_with_write:
            # The rig is waiting for us, so waiting for a plan costs no sample.
            await self._planner.wait(BRIEF_PLAN_WAIT_S)

    async def sample(self, schedule: Schedule, skipped: int) -> None:
        tracker, clock = self._commands, self.clock
        began_at = clock.now()
        reading = self._reading = await self.link.sample(self.gates)
        levels = self.levels(reading)
        known = {name: reading.metres[name] for name in self.sensors if name in reading.metres}
        tracker.read_back(reading)
        waited = self._timing.waited(known)
        if self._stepped and not waited:
            await self._account_for_time(skipped, late=schedule.is_late or self._timing.slipped(known))
        applied, decision = tracker.applied_m, self._decide(levels, reading.late_s.keys() & self.sensors)

        delivery, by_hand = Delivery(), self.operations.orders.standing.manual_heads_m
        # After a stall of our own, the readings are too old to act on.
        if waited or clock.now() - began_at <= 2 * self.link.patience_s:
            heads = decision.heads_m if decision else {**self._resting_m, **by_hand}
            # With no core there is no heartbeat, so that the PLCs can fall back on their own control.
            delivery = await self.link.write(tracker.commands(heads, by_hand), reading, beat=bool(decision))
        tracker.settle(delivery)
        self.watch.sample(reading, delivery)
        self._was_late = schedule.is_late or not decision
        await self._timing.follow_write(self.link, known)
        if decision:
            await self.record(decision, levels, applied, decision.heads_m | delivery.sent_m)
            if self._gathers:
                self._progress.add(levels, applied)
        else:
            self.operations.alarms.report(self.conditions())
            self.count_sample()

    async def _account_for_time(self, skipped: int, *, late: bool) -> None:
        """Unless the last write and this read were both on time, the heads between them are unknown."""
        if skipped or late or self._was_late:
            self._commands.doubt_all()
            if not skipped:
                log.warning("sample_late", message="The last period's heads count as unknown.")
        for _ in range(self.skippable(skipped)):
            if decision := self._decide({}):
                await self.record(decision, {}, self._commands.applied_m, {})

    def _decide(self, levels: Values, late: Collection[str] = ()) -> Decision | None:
        """None while the core is out of order."""
        orders, tracker = self.operations.orders, self._commands
        if (controller := self._controller) is None:
            return None
        with self.core_may_fail():
            if orders.standing != self._orders:
                self._orders = orders.standing
                controller.set_orders(self._orders)
            if (timed := self.operations.water.timed()) != self._timed:
                controller.set_timed_orders(timed)
                self._timed = timed
            for gate in orders.tests_due:
                controller.return_to_service(gate)
            decision = controller.step(levels, tracker.applied_m, positions_m=tracker.positions_m, late=late)
            self.snapshot = controller.snapshot()
            self._stepped, self._resting_m = True, decision.resting_heads_m
            orders.mark_taken(self._orders)
            self.recovery.succeeded()
            return decision
        return None

    async def serve_operators(self) -> None:
        """Sends moves by hand at once. Not to a fast rig, which may take any write for a sample."""
        while self.period_s > LONGEST_RIG_PERIOD_S:
            names = await self.operations.orders.set_by_hand()
            try:
                async with self.sampling:
                    await self._move(names)
            except Exception:
                log.exception("move_failed")

    async def _move(self, names: Collection[str]) -> None:
        """What does not go now is sent by the next sample, which is never kept waiting."""
        patience_s = min(self.link.patience_s, MOVE_PATIENCE_S)
        if not self.schedule or self.schedule.next_at - self.clock.now() < 2 * patience_s:
            return
        reading = await self.link.peek(names, patience_s)
        by_hand = self.operations.orders.standing.manual_heads_m
        if not (moves := self._commands.moves({n: by_hand[n] for n in names if n in by_hand}, reading)):
            return
        delivery = await self.link.write(moves, reading, beat=False, patience_s=patience_s)
        self._commands.settle_moves(moves, delivery)
        # A stop must not take the gate back to where it was.
        self._resting_m = self._resting_m | {name: move.head_m for name, move in moves.items()}
        sent_m = {name: moves[name].head_m for name in delivery.sent_m.keys() - delivery.faults.keys()}
        log.info("gates_moved", heads_m=sent_m, faults=delivery.faults)
        self.operations.interim.show_moves(sent_m)
        self.operations.alarms.report(self.conditions())

    async def rest_gates(self) -> None:
        if not self._resting_m:
            return
        await self.link.settle()
        self._commands.read_back(reading := await self.link.peek(self.gates))
        delivery = await self.link.write(self._commands.commands(self._resting_m), reading, beat=False)
        unsent = dict.fromkeys(
            self._resting_m.keys() - delivery.sent_m.keys(), "where it stands is not known"
        )
        if faults := unsent | delivery.faults:
            log.error("gates_not_rested", gates=faults)
        else:
            log.info("gates_rested", heads_m=delivery.sent_m)
