"""Pools whose level or flow has left the range in which their model holds."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model

# A level past its high limit is running over the bank once so many of the latest readings lie within so many
# standard deviations of the highest.
FLAT_READINGS, LATEST_READINGS = 3, 10
FLAT_SIGMAS = 4.0
# A level is astray once it has gone this share of the way from its setpoint to a limit.
ASTRAY_SHARE = 0.3
# With less than this share of its nominal inflow, a pool's waves hardly die out. That counts as outside too.
STILL_SHARE = 0.2


class Excursions:
    """Water that runs over the bank stays level whatever the gates do, as if they were all blocked.

    Arrays are over pools. The flags stay up for as long as a detector holds those readings.
    """

    def __init__(self, model: Model) -> None:
        self._model, count = model, len(model.subsystems)
        self._flat = FLAT_SIGMAS * np.array([pool.sensor_std_m for pool in model.site.pools])
        limits = np.array([model.lowest_levels, model.highest_levels])
        self._calm = model.setpoints + ASTRAY_SHARE * (limits - model.setpoints)
        self._readings = np.full((LATEST_READINGS, count), np.nan)
        # Samples since each was last outside its limits, spilling, and astray.
        self.ages = np.full((3, count), 10 * model.window)

    @property
    def outside(self) -> Flags:
        outside: Flags = self.ages[0] <= self._model.window
        return outside

    @property
    def spilling(self) -> Flags:
        spilling: Flags = self.ages[1] <= self._model.window
        return spilling

    @property
    def astray(self) -> Flags:
        astray: Flags = self.ages[2] <= self._model.window
        return astray

    @property
    def spills_now(self) -> Flags:
        spills: Flags = self.ages[1] < LATEST_READINGS // 2
        return spills

    def update(self, readings: Floats, inputs: Floats) -> None:
        model = self._model
        if not model.site.pools or not model.holds:
            return
        self._readings[1:], self._readings[0] = self._readings[:-1], readings
        high = readings > model.highest_levels
        self.ages += 1
        still = model.schedule.relative(inputs)[0] < STILL_SHARE
        self.ages[0, high | still | (readings < model.lowest_levels)] = 0
        self.ages[2, (readings < self._calm[0]) | (readings > self._calm[1])] = 0
        if high.any():
            at_top = self._readings > np.fmax.reduce(self._readings) - self._flat
            self.ages[1, high & at_top[0] & (at_top.sum(axis=0) >= FLAT_READINGS)] = 0
