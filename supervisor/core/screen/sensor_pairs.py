"""Pools with a second sensor: which of the two is gone by, and whether they agree.

One that fails is passed over for as long as the other works. While they disagree and both seem to work, a
flood is believed, and otherwise nothing changes: no reading can say which of them lies.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Kind
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.screen.ranges import is_usable
from supervisor.core.screen.stuck import StuckDetector, allowed_repeats
from supervisor.core.types.observations import Pair
from supervisor.instruments import Use

# In standard deviations of one sensor's noise: the usual tolerance, and how closely their steps must agree.
TOLERANCE_SIGMAS, AGREEMENT_SIGMAS = 10.0, 4.0
DISAGREEING_SAMPLES = 4
USE_OF_FAULT = {Kind.SENSOR_IMPLAUSIBLE: Use.IMPLAUSIBLE, Kind.SENSOR_FORGED: Use.FORGED}


class SensorPairs:
    """Arrays are (first and second, pairs), or over pairs."""

    def __init__(self, model: Model) -> None:
        self._limits, self._window = model.level_limits, model.window
        doubled = [(place, pool, pool.second) for place, pool in enumerate(model.site.pools) if pool.second]
        self.pools = np.array([place for place, _, _ in doubled], dtype=np.intp)
        self._noise = np.array([pool.sensor_std_m for _, pool, _ in doubled])
        self._tolerance = np.array(
            [second.tolerance_m or TOLERANCE_SIGMAS * pool.sensor_std_m for _, pool, second in doubled]
        )
        firsts = [pool.name for _, pool, _ in doubled]
        self._names = np.array([firsts, [each.name for each in model.site.second_sensors]], dtype=object)
        names = self._names.ravel().tolist()
        allowed = allowed_repeats(2 * [pool for _, pool, _ in doubled], model.site.sample_time_s)
        self._missing, self._repeats = Latch(names, 2, 3), StuckDetector(names, allowed)
        self._disagree = Latch(firsts, DISAGREEING_SAMPLES, model.window // 2 + 1)
        self._pairs, self._in_use = np.arange(len(doubled)), np.zeros(len(doubled), dtype=np.intp)
        # The alarm that each spare had when it was passed over. It stands until the two have long agreed.
        self._faults: dict[int, Kind] = {}
        self._agreed_for, self._offsets = np.zeros(len(doubled), dtype=int), np.zeros(len(doubled))
        # The latest readings, and the same with NaN where the sensor does not work.
        self._both = self._sound = np.full((2, len(doubled)), np.nan)

    def choose(
        self, levels: Floats, seconds: Floats, out: Flags, faults: Mapping[Kind, Flags], noise_ratio: Floats
    ) -> tuple[Floats, Flags]:
        """Over pools: the readings to go by, and where they come from the other sensor than last time.

        Control has been doing without those that are `out`, some of them for one of the `faults`.
        """
        switched, pools, pairs = np.zeros(levels.size, dtype=bool), self.pools, self._pairs
        both = self._both = np.array([levels[pools], seconds])
        usable = is_usable(both)
        self._missing.update(~usable.ravel(), usable.ravel())
        works = usable & ~self._repeats.update(both.ravel(), usable.ravel()).held.reshape(2, -1)
        self._sound = np.where(works, both, np.nan)
        self._compare(np.sqrt(noise_ratio[pools]))

        spare, limits = self._sound[1 - self._in_use, pairs], self._limits
        fit = (spare >= limits.lowest_plausible[pools]) & (spare <= limits.highest_plausible[pools])
        fit[list(self._faults)] = False
        floods = (
            self._disagree.up
            & (spare > limits.high[pools])
            & (both[self._in_use, pairs] <= limits.high[pools])
        )
        switched[pools] = switches = fit & (out[pools] | floods)
        for pair in switches.nonzero()[0].tolist():
            if kinds := [kind for kind, flags in faults.items() if flags[pools[pair]]]:
                self._faults[pair] = kinds[-1]
        self._in_use, self._agreed_for = self._in_use ^ switches, self._agreed_for * ~switches
        levels = levels.copy()
        levels[pools] = both[self._in_use, pairs]
        return levels, switched

    def _compare(self, chop: Floats) -> None:
        gap = self._sound[0] - self._sound[1]
        known, tolerance = ~np.isnan(gap), self._tolerance * np.maximum(chop / 2, 1.0)
        self._disagree.update(np.abs(gap) > tolerance, np.abs(gap) < self._tolerance / 2, known)
        close = (np.abs(gap - self._offsets) < AGREEMENT_SIGMAS * self._noise * chop) & ~self._disagree.up
        self._offsets = np.where(known, self._offsets + (gap - self._offsets) / self._window, self._offsets)
        self._agreed_for = (self._agreed_for + known) * (close | ~known)
        self._faults = {p: kind for p, kind in self._faults.items() if self._agreed_for[p] < self._window}

    def extremes(self, levels: Floats) -> tuple[Floats, Floats]:
        """Over pools: the highest and the lowest of the readings."""
        highest, lowest = levels.copy(), levels.copy()
        if self.pools.size:
            highest[self.pools] = np.fmax(levels[self.pools], np.fmax(*self._sound))
            lowest[self.pools] = np.fmin(levels[self.pools], np.fmin(*self._sound))
        return highest, lowest

    def status(self) -> tuple[Pair, ...]:
        found = []
        for pair, (pool, in_use) in enumerate(zip(self.pools.tolist(), self._in_use.tolist(), strict=True)):
            names, spare = self._names[:, pair], 1 - in_use
            reading, disagrees = float(self._both[spare, pair]), bool(self._disagree.up[pair])
            found.append(Pair(pool, names[in_use], names[spare], reading, self._spare_use(pair), disagrees))
        return tuple(found)

    def _spare_use(self, pair: int) -> Use:
        place, pool = (1 - self._in_use[pair], pair), self.pools[pair]
        if np.isnan(reading := self._both[place]):
            return Use.MISSING
        lowest, highest = self._limits.lowest_plausible[pool], self._limits.highest_plausible[pool]
        if not (is_usable(reading) and lowest <= reading <= highest):
            return Use.OUT_OF_RANGE
        if pair in self._faults:
            return USE_OF_FAULT[self._faults[pair]]
        return Use.HELD if np.isnan(self._sound[place]) else Use.SPARE

    def alarms(self) -> tuple[tuple[Kind, str], ...]:
        return (
            *((Kind.SENSOR_MISSING, name) for name in self._missing.raised()),
            *((Kind.SENSOR_STUCK, name) for name in self._repeats.stuck.raised()),
            *((kind, self._names[1 - self._in_use[pair], pair]) for pair, kind in self._faults.items()),
        )

    def snapshot(self) -> dict[str, Any]:
        return {
            name: [int(self._in_use[pair]), self._faults.get(pair), bool(self._disagree.up[pair])]
            for pair, name in enumerate(self._names[0].tolist())
        }

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._faults = {}
        for pair, name in enumerate(self._names[0].tolist()):
            self._in_use[pair], fault, self._disagree.up[pair] = stored.get(name, (0, None, False))
            if fault:
                self._faults[pair] = Kind(fault)
