"""What the sensors behind drowned gates add to the tailwater that the site file implies."""

import math

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.instruments import InstrumentRecord, Use

# A larger jump waits for the next reading to confirm it.
LARGEST_JUMP_M = 0.05
# A reading is no use if it is further than this, and than the gate's usual drop, both from the site's
# tailwater and from the last one taken. A tide or a river gets far in small steps.
LEAST_REACH_M = 0.5


class Tailwaters:
    """While a sensor gives nothing usable, its last offset stands."""

    def __init__(self, model: Model) -> None:
        self._limits = limits = model.limits
        self._names = [each.name for each in model.site.tailwaters]
        self.missing = Latch(self._names, 2, 3)
        self.records: dict[str, InstrumentRecord] = {}
        # Over gates: the measured drop less the one that the pools' levels give.
        self.offsets = np.zeros(len(model.gate_names))
        self._reach = np.maximum(limits.usual.drop[limits.gauged], LEAST_REACH_M)
        self._last = np.full(limits.gauged.size, np.nan)
        self._unseen = np.ones(limits.gauged.size, dtype=bool)

    def update(self, readings: Floats, positions: Floats, levels: Floats) -> None:
        limits, gauged = self._limits, self._limits.gauged
        if not gauged.size:
            return
        rise, drop = limits.stage(levels)
        tailwaters = np.zeros(rise.size)
        tailwaters[gauged] = np.clip(readings, -1e9, 1e9)
        standing = np.where(np.isnan(positions), limits.nominal, positions)
        offsets = limits.measured_drop(standing, rise, tailwaters)[gauged] - drop[gauged]
        usable = np.minimum(np.abs(offsets), np.abs(offsets - self.offsets[gauged])) <= self._reach
        self.missing.update(~usable, usable)
        jumps = offsets - self.offsets[gauged]
        confirmed = jumps * (self._last - self.offsets[gauged]) > LARGEST_JUMP_M**2
        taken = usable & (self._unseen | (np.abs(jumps) <= LARGEST_JUMP_M) | confirmed)
        # A higher tailwater leaves a smaller drop.
        innovations = np.where(usable & ~self._unseen, -jumps, np.nan)
        columns = (each.tolist() for each in (readings, innovations, usable, taken))
        self.records = dict(zip(self._names, map(_record, *columns), strict=True))
        self.offsets[gauged[taken]] = offsets[taken]
        self._last, self._unseen = np.where(usable, offsets, np.nan), self._unseen & ~taken


def _record(value: float, innovation: float, usable: bool, taken: bool) -> InstrumentRecord:
    """There is no model of its noise, so it has no variance. Its gate is the largest jump."""
    if not math.isfinite(value):
        return InstrumentRecord(None, None, None, None, Use.MISSING)
    use = Use.USED if taken else Use.OUTLIER if usable else Use.OUT_OF_RANGE
    if math.isnan(innovation):
        return InstrumentRecord(value, None, None, None, use)
    return InstrumentRecord(value, innovation, None, (innovation / LARGEST_JUMP_M) ** 2, use)
