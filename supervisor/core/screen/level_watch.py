"""The level alarms. They go by the raw readings: no opinion of the model's may hide a flood."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.latch import Latch
from supervisor.core.model import Model


class LevelWatch:
    def __init__(self, model: Model) -> None:
        self._limits = model.level_limits
        self.high, self.low = (Latch(model.sensor_names, 2, model.window // 2 + 1) for _ in range(2))

    def update(self, highest: Floats, lowest: Floats) -> None:
        """Of each pool's readings."""
        limits, missing = self._limits, np.isnan(highest)
        for latch, excess in ((self.high, highest - limits.high), (self.low, limits.low - lowest)):
            # A sensor that passes the limit and falls silent may have drowned.
            silent = missing & latch.rising
            latch.update((excess > 0) | silent, excess < -limits.deadband, ~missing | silent)
