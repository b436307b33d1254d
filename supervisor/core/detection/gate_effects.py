"""What each gate's commands would do to each of its pools' levels in one sample."""

import numpy as np
from scipy import sparse

from supervisor.arrays import Flags, Floats, quickest
from supervisor.core.model import Model
from supervisor.core.model.subsystem import shares

KEPT_SAMPLES = 10


class GateEffects:
    """Its arrays are over flows: one for each pair of a pool and one of its gates. Waves are left out."""

    def __init__(self, model: Model) -> None:
        site, gates = model.site, len(model.gate_names)
        flows = [
            (sensor, sign, flow)
            for sensor, pool in enumerate(site.pools)
            for sign, side in ((1, pool.inflow), (-1, pool.outflow))
            for flow in side
        ]
        self._sensors = len(model.sensor_names)
        self.sensor = np.array([sensor for sensor, _, _ in flows], dtype=int)
        self.gate = np.array([model.gate_index[flow.gate] for _, _, flow in flows], dtype=int)
        self.is_inflow = np.array([sign > 0 for _, sign, _ in flows], dtype=bool)
        taps = [
            (sign * flow.alpha * site.sample_time_s / 60 * share, row, lag * gates + self.gate[row])
            for row, (_, sign, flow) in enumerate(flows)
            for lag, share in enumerate(shares(flow, site.sample_time_s))
        ]
        values, rows, columns = np.reshape(taps, (-1, 3)).T
        self._inputs = np.tile(model.nominal_inputs, int(columns.max(initial=0)) // gates + 1)
        places = rows.astype(int), columns.astype(int)
        self._to_effects = quickest(sparse.csr_array((values, places), (len(flows), self._inputs.size)))
        self.usual = self.now = self._to_effects @ self._inputs
        # Oldest first, and ending with `now`.
        self.lately = np.tile(self.usual, (KEPT_SAMPLES, 1))

    def advance(self, inputs: Floats) -> None:
        self._inputs = np.concatenate([inputs, self._inputs[: -inputs.size]])
        self.now = self._to_effects @ self._inputs
        self.lately = np.vstack([self.lately[1:], self.now])

    def shortfall_range(self, frozen: Flags) -> tuple[Floats, Floats]:
        """Over pools: the least and the most level that is missing, if these gates froze lately."""
        missing = (self.now - self.lately) * frozen[self.gate]
        return self.by_pool(missing.min(axis=0)), self.by_pool(missing.max(axis=0))

    def by_pool(self, values: Floats) -> Floats:
        return np.bincount(self.sensor, values, self._sensors).astype(float)
