"""Pools whose water has left the range in which any model of theirs holds."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model

# A level past its high limit is running over the bank once so many readings lie within so many
# standard deviations of each other.
FLAT_READINGS = 4
FLAT_SIGMAS = 5.0


class Overflow:
    """Water that runs over the bank stays level whatever the gates do, as if they were all blocked.

    Arrays are over pools. Both flags stay up for as long as a detector holds those readings.
    """

    def __init__(self, model: Model) -> None:
        self._model, count = model, len(model.subsystems)
        self._flat = FLAT_SIGMAS * np.array([pool.sensor_std_m for pool in model.site.pools])
        self._readings = np.full((FLAT_READINGS, count), np.nan)
        # Samples since each was last outside its limits, and last spilling.
        self.ages = np.full((2, count), 10 * model.window)

    @property
    def outside(self) -> Flags:
        outside: Flags = self.ages[0] <= self._model.window
        return outside

    @property
    def spilling(self) -> Flags:
        spilling: Flags = self.ages[1] <= self._model.window
        return spilling

    def update(self, readings: Floats) -> None:
        model = self._model
        if not model.site.pools or not model.holds:
            return
        self._readings[1:], self._readings[0] = self._readings[:-1], readings
        high = readings > model.highest_levels
        self.ages += 1
        self.ages[0, high | (readings < model.lowest_levels)] = 0
        if high.any():
            self.ages[1, high & (np.ptp(self._readings, axis=0) < self._flat)] = 0
