"""How a sped-up test rig keeps time. Water flows on whatever we do, but a simulation may not."""

from enum import Enum, auto

from supervisor.daemon.schedule import Clock
from supervisor.link.link import Link

# With a longer period, a rig is as easy to keep time with as a real channel.
LONGEST_RIG_PERIOD_S = 1.0
POLLS_PER_PERIOD = 8
QUIET_PERIODS = 2.5
LEAST_QUIET_S = 0.2
# Reading this long after a rig's step leaves room for jitter on both sides.
PHASE = 0.3

Levels = dict[str, float]


class Pacing(Enum):
    # Levels change all the time, as in a real channel.
    CONTINUOUS = auto()
    # Once a period, by the rig's own clock. A step between our read and our write delays the command.
    CLOCKED = auto()
    # Only when we write, so lateness loses nothing. This is checked again at every sample.
    LOCKSTEP = auto()


class RigTiming:
    def __init__(self, sensors: list[str]) -> None:
        self.pacing = Pacing.CONTINUOUS
        self._sensors = sensors
        # The levels before the last write, and just after it.
        self._before: Levels = {}
        self._after: Levels = {}

    async def learn(self, link: Link, clock: Clock, period_s: float) -> float:
        """Watches the levels before anything is written. Returns the best time for the first sample."""
        quiet_until = clock.now() + max(QUIET_PERIODS * period_s, LEAST_QUIET_S)
        last, changed_at = await self._levels(link), None
        while changed_at is not None or clock.now() < quiet_until:
            await clock.sleep_until(clock.now() + period_s / POLLS_PER_PERIOD)
            levels = await self._levels(link)
            if changed_at is not None:
                if levels != last:
                    return clock.now()
                self.pacing = Pacing.CLOCKED
                return changed_at + (1 + PHASE) * period_s
            if levels != last:
                last, changed_at = levels, clock.now()
        self.pacing = Pacing.LOCKSTEP
        return clock.now()

    async def follow_write(self, link: Link, before: Levels) -> None:
        if self.pacing is not Pacing.CONTINUOUS:
            self._before, self._after = before, await self._levels(link)

    @property
    def moved_with_write(self) -> bool:
        return self.pacing is Pacing.LOCKSTEP and _differ(self._before, self._after)

    def waited(self, levels: Levels) -> bool:
        """Whether the rig took one step at our last write, and has stood still since."""
        if self.pacing is Pacing.LOCKSTEP and _differ(self._after, levels):
            self.pacing = Pacing.CONTINUOUS
        return self.moved_with_write and bool(levels)

    def slipped(self, levels: Levels) -> bool:
        """Whether the rig's step fell beside our write, or has not come, so that the command missed it."""
        if self.pacing is not Pacing.CLOCKED or not self._after:
            return False
        return _differ(self._before, self._after) or not _differ(self._after, levels)

    async def _levels(self, link: Link) -> Levels:
        return (await link.peek(self._sensors)).metres


def _differ(some: Levels, others: Levels) -> bool:
    return any(others.get(name, level) != level for name, level in some.items())
