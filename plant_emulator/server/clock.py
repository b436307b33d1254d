"""When the plant's samples end. No I/O: every call is given the time."""

import math

# A read may come this share of a period before the time it was expected, and still count in full.
EARLY_SHARE = 0.1
# Past this many samples at once, the plant falls behind the wall clock rather than stop answering.
MAX_CATCH_UP = 1000


class SampleClock:
    """One sample a period, whatever ordinary clients do.

    Two clocks of the same rate still disagree about a read or write that lands near the end of a sample.
    So a controller may ask to be the pacer: its read ends the sample, and the clock waits up to one further
    period for that read. When it misses whole periods, the plant goes on through them as a real one would.

    `tick`, `write` and `paced_read` return how many samples the plant must now advance.
    """

    def __init__(self, period_s: float) -> None:
        self.period_s = period_s
        # Nothing moves until `start` is called or a gate is written.
        self._waiting = True
        # When a sample last began on the pacer's schedule, and how many have ended since.
        self._anchor, self._ended = 0.0, 0
        self._paced = self._written = self._on_schedule = False

    def start(self, now: float) -> None:
        self._anchor, self._waiting = now, False

    def seconds_left(self, now: float) -> float:
        """How long `tick` is sure to return 0."""
        end = self._anchor + (self._next_end() - EARLY_SHARE) * self.period_s
        return self.period_s if self._waiting else min(end - now, self.period_s)

    def tick(self, now: float) -> int:
        periods = self._periods(now)
        return self._advance_to(periods) if periods >= self._next_end() else 0

    def write(self, now: float) -> int:
        if self._waiting:
            self.start(now)
        self._written = True
        return self.tick(now)

    def pacer_connected(self) -> None:
        self._on_schedule = self._written = False

    def paced_read(self, now: float) -> int:
        # Until a pacer has both read and written, it is starting up and its reads have no rhythm.
        commanded = self._paced and self._written
        self._on_schedule |= commanded
        periods = max(self._periods(now), 1 if commanded else 0)
        steps = self._advance_to(periods)
        # Reads are late by varying amounts and never early, so the earliest marks the true schedule.
        self._anchor = min(now, self._anchor + periods * self.period_s) if self._on_schedule else now
        self._paced, self._ended, self._written = True, 0, False
        return steps

    def _periods(self, now: float) -> int:
        return 0 if self._waiting else math.floor((now - self._anchor) / self.period_s + EARLY_SHARE)

    def _next_end(self) -> int:
        return max(self._ended + 1, 2 if self._paced else 1)

    def _advance_to(self, ended: int) -> int:
        steps, self._ended = max(ended - self._ended, 0), max(ended, self._ended)
        return min(steps, MAX_CATCH_UP)
