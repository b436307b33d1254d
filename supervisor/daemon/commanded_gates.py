"""The gates that are ours to command. Every write to the plant is made here."""

from collections.abc import Callable, Collection, Mapping, Sequence

import structlog

from supervisor.core.decision import Decision
from supervisor.daemon.command_tracker import CommandTracker
from supervisor.daemon.rig_timing import RigTiming
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.link.link import Delivery, Link, Reading
from supervisor.site import Gate, Site

# For the read before a move by hand, and as long for its write.
MOVE_PATIENCE_S = 5.0

Heads = Mapping[str, float]

log = structlog.get_logger()


class CommandedGates:
    """At each sample: `read_back`, then `write`. With no gates it writes nothing, not even a heartbeat."""

    def __init__(self, site: Site, gates: Sequence[Gate], link: Link, clock: Clock) -> None:
        self._site, self._link, self._clock = site, link, clock
        self.names = [gate.name for gate in gates]
        self._sensors = [sensor.name for sensor in site.instruments]
        self.tracker = CommandTracker(site, gates)
        self.timing = RigTiming(self._sensors)
        # Where a stop, or a core that fails, leaves them.
        self._resting_m: dict[str, float] = {}
        self._stepped = self._was_late = self._rig_waited = False

    def inherit(self, last: "CommandedGates", *, same_schedule: bool) -> None:
        self._resting_m = self._own(last._resting_m)
        self.tracker.inherit(last.tracker)
        self._stepped, self._was_late = last._stepped, last._was_late or not same_schedule
        if same_schedule and self._site.opcua == last._site.opcua:
            self.timing.pacing = last.timing.pacing

    def read_back(self, reading: Reading, schedule: Schedule, skipped: int) -> int:
        """Returns how many of the skipped samples the core has missed. A rig that waits for us skips none."""
        if not self.names:
            return skipped
        levels = self._levels(reading)
        self.tracker.read_back(reading)
        self._rig_waited = self.timing.waited(levels)
        if self._rig_waited or not self._stepped:
            return 0
        # Unless the last write and this read were both on time, the heads between them are unknown.
        if skipped or schedule.is_late or self.timing.slipped(levels) or self._was_late:
            self.tracker.doubt_all()
            if not skipped:
                log.warning("sample_late", message="The last period's heads count as unknown.")
        return skipped

    def note(self, decision: Decision) -> None:
        self._stepped, self._resting_m = True, self._own(decision.resting_heads_m)

    async def write(
        self, decision: Decision | None, by_hand: Heads, reading: Reading, read_at: float, schedule: Schedule
    ) -> Delivery:
        """`decision` is None while the core is out of order."""
        delivery = Delivery()
        if not self.names:
            return delivery
        # After a stall of our own, the readings are too old to act on.
        if self._rig_waited or self._clock.now() - read_at <= 2 * self._link.patience_s:
            heads = self._own(decision.heads_m if decision else {**self._resting_m, **by_hand})
            # With no core there is no heartbeat, so that the PLCs can fall back on their own control.
            commands = self.tracker.commands(heads, by_hand)
            delivery = await self._link.write(commands, reading, beat=bool(decision))
        self.tracker.settle(delivery)
        self._was_late = schedule.is_late or not decision
        return delivery

    async def follow_write(self, reading: Reading) -> None:
        await self.timing.follow_write(self._link, self._levels(reading))

    async def move(self, names: Collection[str], by_hand: Callable[[], Heads], due_at: float) -> Heads | None:
        """Between samples. Returns what was sent, or None if nothing was tried.

        What does not go now is sent by the next sample, which is due then and is never kept waiting.
        """
        patience_s = min(self._link.patience_s, MOVE_PATIENCE_S)
        if due_at - self._clock.now() < 2 * patience_s:
            return None
        reading = await self._link.peek(names, patience_s)
        # Asked only now, since an operator may have changed it during the read.
        wanted = self._own(by_hand())
        if not (moves := self.tracker.moves({n: wanted[n] for n in names if n in wanted}, reading)):
            return None
        delivery = await self._link.write(moves, reading, beat=False, patience_s=patience_s)
        self.tracker.settle_moves(moves, delivery)
        # A stop must not take the gate back to where it was.
        self._resting_m = self._resting_m | {name: move.head_m for name, move in moves.items()}
        sent_m = {name: moves[name].head_m for name in delivery.sent_m.keys() - delivery.faults.keys()}
        log.info("gates_moved", heads_m=sent_m, faults=delivery.faults)
        return sent_m

    async def rest(self) -> None:
        """The daemon is stopping."""
        if not self._resting_m:
            return
        await self._link.settle()
        self.tracker.read_back(reading := await self._link.peek(self.names))
        delivery = await self._link.write(self.tracker.commands(self._resting_m), reading, beat=False)
        unsent = dict.fromkeys(
            self._resting_m.keys() - delivery.sent_m.keys(), "where it stands is not known"
        )
        if faults := unsent | delivery.faults:
            log.error("gates_not_rested", gates=faults)
        else:
            log.info("gates_rested", heads_m=delivery.sent_m)

    def _own(self, heads_m: Heads) -> dict[str, float]:
        """Whoever asks, no other gate is written."""
        own = set(self.names)
        return {name: head for name, head in heads_m.items() if name in own}

    def _levels(self, reading: Reading) -> dict[str, float]:
        return {name: reading.metres[name] for name in self._sensors if name in reading.metres}
