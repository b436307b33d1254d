"""When the plant's samples end. No I/O: every call is given the time."""

import math
from enum import StrEnum

# A read may come this share of a period before the time it was expected, and still count in full.
EARLY_SHARE = 0.1
# Past this many samples at once, the plant falls behind the wall clock rather than stop answering.
MAX_CATCH_UP = 1000


class Pacer(StrEnum):
    """The ProductUri with which a client asks the plant's samples to follow its reads."""

    CONTROLLER = "urn:weirwatch:controller"
    WATCHER = "urn:weirwatch:watcher"


class SampleClock:
    """One sample a period, whatever ordinary clients do.

    Two clocks of the same rate still disagree about a read or write that lands near the end of a sample.
    So a pacer's read ends the sample, and the clock waits up to one further period for that read. When the
    pacer misses whole periods, the plant goes on through them as a real one would.

    The methods that return a number return how many samples the plant must now advance.
    """

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        # Nothing moves until `start` is called or a gate is written.
        self._waiting = True
        # When a sample last began on the pacer's schedule, and how many have ended since.
        self._anchor, self._ended = 0.0, 0
        self._pacer: Pacer | None = None
        self._written = self._reconnected = False

    def start(self, now: float) -> None:
        self._anchor, self._waiting = now, False

    def _periods(self, now: float) -> int:
        return math.floor((now - self._anchor) / self.period_s + EARLY_SHARE)

    def _next_end(self) -> int:
        return max(self._ended + 1, 2 if self._pacer else 1)

    def _advance_to(self, ended: int) -> int:
        steps, self._ended = max(ended - self._ended, 0), max(ended, self._ended)
        return min(steps, MAX_CATCH_UP)

    def seconds_left(self, now: float) -> float:
        """How long `tick` is sure to return 0."""
        end = self._anchor + (self._next_end() - EARLY_SHARE) * self.period_s
        return self.period_s if self._waiting else min(end - now, self.period_s)

    def tick(self, now: float) -> int:
        periods = self._periods(now)
        return 0 if self._waiting or periods < self._next_end() else self._advance_to(periods)

    def connected(self, pacer: Pacer) -> None:
        self._reconnected |= pacer is Pacer.CONTROLLER

    def write(self, now: float) -> int:
        if self._waiting:
            self.start(now)
        self._written = True
        return self.tick(now)

    def read(self, now: float, pacer: Pacer) -> int:
        """A pacer has come for a new sample's levels."""
        periods = self._periods(now)
        if pacer is Pacer.WATCHER and self._pacer is Pacer.CONTROLLER and periods < 2:
            return 0
        # A controller that has written nothing is still starting up, and has no schedule yet.
        on_schedule = pacer is self._pacer is Pacer.CONTROLLER and self._written and not self._reconnected
        if on_schedule or pacer is self._pacer is Pacer.WATCHER:
            periods = max(periods, 1)
        steps = 0 if self._waiting else self._advance_to(periods)
        # Reads are late by varying amounts and never early, so the earliest marks the true schedule.
        self._anchor = min(now, self._anchor + periods * self.period_s) if on_schedule else now
        self._pacer, self._ended, self._written, self._reconnected = pacer, 0, False, False
        return steps
