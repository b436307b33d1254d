"""What each gate's commands would do to each of its pools' levels in one sample."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive

KEPT_SAMPLES = 10


class GateEffects:
    """Its arrays are over flows: one for each pair of a pool and one of its gates. Waves are left out."""

    def __init__(self, model: Model) -> None:
        pools, self._sensors = model.pools, len(model.sensor_names)
        self.sensor = np.array([pool.sensors[0] for pool in pools for _ in pool.gates], dtype=int)
        self.gate = np.array([gate for pool in pools for gate in pool.gates], dtype=int)
        self.gains = np.array([gain for pool in pools for gain in pool.gains])
        self.is_inflow = self.gains > 0
        # (2, lags, flows): the taps at the nominal flow, and what the high flow adds to them.
        self._taps = np.zeros((2, max((pool.taps.shape[1] for pool in pools), default=1), self.gate.size))
        for pool in pools:
            self._taps[:, : pool.taps.shape[1], self.sensor == pool.sensors[0]] = pool.taps
        # The same for the inputs, newest first. Each change counts again by its share of the high flow.
        self._inputs = np.zeros_like(self._taps)
        self._inputs[0] = model.nominal_inputs[self.gate]
        self.usual = self.now = (self._taps * self._inputs).sum(axis=(0, 1))
        # Oldest first, and ending with `now`.
        self.lately = np.tile(self.usual, (KEPT_SAMPLES, 1))

    def advance(self, drive: Drive) -> None:
        inputs, now = self._inputs, drive.inputs[self.gate]
        inputs[:, 1:] = inputs[:, :-1]
        if drive.shares is not None:
            inputs[1, 0] += drive.shares[1 - self.is_inflow, self.sensor] * (now - inputs[0, 0])
        inputs[0, 0] = now
        self.now = (self._taps * inputs).sum(axis=(0, 1))
        self.lately = np.concatenate([self.lately[1:], self.now[None]])

    def shortfall_range(self, frozen: Flags) -> tuple[Floats, Floats]:
        """Over pools: the least and the most level that is missing, if these gates froze lately."""
        missing = (self.now - self.lately) * frozen[self.gate]
        return self.by_pool(missing.min(axis=0)), self.by_pool(missing.max(axis=0))

    def by_pool(self, values: Floats) -> Floats:
        return np.bincount(self.sensor, values, self._sensors).astype(float)
