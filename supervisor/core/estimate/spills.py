"""Pools that run over their banks. They stay level whatever the gates do, as if those were all blocked."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model

# A level past its high limit is running over the bank once so many of the latest readings lie within so many
# standard deviations of the highest.
FLAT_READINGS, LATEST_READINGS = 3, 10
FLAT_SIGMAS = 4.0


class Spills:
    def __init__(self, model: Model) -> None:
        self._model, count = model, len(model.subsystems)
        self._flat = FLAT_SIGMAS * np.array([pool.sensor_std_m for pool in model.site.pools])
        self._readings = np.full((LATEST_READINGS, count), np.nan)
        self._dry_for = np.full(count, LATEST_READINGS)

    @property
    def spilling(self) -> Flags:
        """Over subsystems."""
        spilling: Flags = self._dry_for < LATEST_READINGS // 2
        return spilling

    def update(self, readings: Floats) -> None:
        model = self._model
        if not model.is_working_channel:
            return
        self._readings[1:], self._readings[0] = self._readings[:-1], readings
        self._dry_for += 1
        if (high := readings > model.highest_levels).any():
            at_top = self._readings > np.fmax.reduce(self._readings) - self._flat
            self._dry_for[high & at_top[0] & (at_top.sum(axis=0) >= FLAT_READINGS)] = 0
