"""Telling a stuck sensor from one whose coarse resolution makes it repeat itself."""

from collections.abc import Mapping, Sequence

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.latch import Latch
from supervisor.core.types.observations import Repeats
from supervisor.site.plant import LevelModel

# A sensor is stuck when so long a run of equal readings has less than this chance.
STUCK_CHANCE = 1e-7
# Control stops relying on it sooner.
DOUBT_CHANCE = 2e-3
REPEAT_RATE_LIMITS = 0.02, 0.9
RATE_MEMORY = 200.0
COARSE_RATE = 0.2


def allowed_repeats(levels: Sequence[LevelModel], sample_time_s: float) -> Floats:
    return np.array([each.max_hold_min for each in levels]) * 60 / sample_time_s


class StuckDetector:
    """A sensor's first `allowed` repeats are ordinary readings."""

    def __init__(self, names: list[str], allowed: Floats | float = 0.0) -> None:
        self._allowed, self._repeats = allowed, np.zeros(len(names), dtype=int)
        self._names, self.stuck = names, Latch(names, 1, 3)
        # How many times each sensor has just repeated itself, beyond those.
        self._run = np.zeros(len(names), dtype=int)
        self._last = np.full(len(names), np.nan)
        # The chance of a repeat in good health. It starts as a guess that is worth five readings.
        self._rate, self._seen = np.full(len(names), 0.15), np.full(len(names), 5.0)

    def update(self, readings: Floats, usable: Flags) -> Repeats:
        self._repeats = (self._repeats + usable) * (~usable | (readings == self._last))
        same = usable & (self._repeats > self._allowed)
        changed = usable & ~same
        came_unstuck: Flags = changed & self.stuck.up & (self._run > 0)
        healthy = changed & ~self.stuck.up
        self._seen = np.minimum(self._seen + healthy, RATE_MEMORY)
        self._rate += healthy * ((self._run > 0) - self._rate) / self._seen
        self._last = np.where(usable, readings, self._last)
        self._run = (self._run + same) * ~changed
        chance = clamp(self._rate, *REPEAT_RATE_LIMITS) ** self._run
        self.stuck.update(chance < STUCK_CHANCE, changed)
        return Repeats(self._run, chance < DOUBT_CHANCE, self._rate > COARSE_RATE, came_unstuck)

    def snapshot(self) -> dict[str, int]:
        """A sensor may be allowed to hold for longer than the samples that a restart goes through."""
        holding = (self._repeats > 0) & (np.asarray(self._allowed) > 0)
        return {self._names[sensor]: int(self._repeats[sensor]) for sensor in holding.nonzero()[0]}

    def restore(self, stored: Mapping[str, int]) -> None:
        """After those samples."""
        self._repeats = np.maximum(self._repeats, [stored.get(name, 0) for name in self._names]).astype(int)
        self._run = np.maximum(self._run, np.ceil(self._repeats - self._allowed)).astype(int)
