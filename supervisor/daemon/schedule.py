"""When samples are due. They lie on one grid of a monotonic clock, so lateness never adds up."""

import asyncio
import math
from typing import Protocol

from supervisor.clock import elapsed_s

# A sample that cannot begin within this share of a period after its time is skipped.
LATEST_START_SHARE = 0.3
# The model has commands take effect at the sample's time. This far from it, that is no longer near enough.
LATEST_END_SHARE = 0.5
LONGEST_SLEEP_S = 5.0


class Clock(Protocol):
    def now(self) -> float: ...

    async def sleep_until(self, moment: float) -> None: ...


class MonotonicClock:
    def now(self) -> float:
        return elapsed_s()

    async def sleep_until(self, moment: float) -> None:
        # The event loop's own clock stops while the host is suspended.
        while (left_s := moment - elapsed_s()) > LONGEST_SLEEP_S:  # noqa: ASYNC110
            await asyncio.sleep(LONGEST_SLEEP_S)
        await asyncio.sleep(max(left_s, 0))


class Schedule:
    def __init__(self, clock: Clock, period_s: float, first_at: float) -> None:
        self.clock, self.period_s = clock, period_s
        self._origin, self._index = first_at, -1

    @property
    def next_at(self) -> float:
        return self._origin + (self._index + 1) * self.period_s

    @property
    def is_late(self) -> bool:
        """Whether it is now too long after the present sample's time for that to count as its time."""
        return self.clock.now() > self.next_at - (1 - LATEST_END_SHARE) * self.period_s

    async def advance(self) -> int:
        """Waits for the next sample that can still begin on time. Returns how many were skipped."""
        last = self._index
        # Twice, in case of a stall while asleep. After that a late sample is better than none.
        for _ in range(2):
            elapsed = (self.clock.now() - self._origin) / self.period_s
            index = max(math.ceil(elapsed - LATEST_START_SHARE), last + 1)
            if index == self._index:
                break
            await self.clock.sleep_until(self._origin + index * self.period_s)
            self._index = index
        return self._index - last - 1
