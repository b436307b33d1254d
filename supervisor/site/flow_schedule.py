"""How far each pool is from its nominal flow (share 0) towards its high flow (1), which its model follows.

Each change of a flow acts by the model at the flow of its own side of the pool: what comes in, or what goes
out. The changes then add up to the same by any path, so no water is made or lost.
"""

import numpy as np
from scipy import sparse

from supervisor.arrays import Floats, clamp, quickest
from supervisor.site.gate_law import GateLaws, gains
from supervisor.site.schema import Site

# A model is carried only a little way past the two flows that it is given for.
SHARE_LIMITS = -0.3, 1.25


def mean_share(before: Floats, after: Floats, high_flow_ratio: Floats | float) -> Floats:
    """Over a change between two multiples of the nominal flow."""
    start, end = (before - 1) / (high_flow_ratio - 1), (after - 1) / (high_flow_ratio - 1)
    low, high = clamp(start, *SHARE_LIMITS), clamp(end, *SHARE_LIMITS)
    area = (high**2 - low**2) / 2 + high * (end - high) - low * (start - low)
    moves = np.abs(end - start) > 1e-9
    return np.where(moves, area / np.where(moves, end - start, 1.0), high)


class FlowSchedule:
    """Samples may run along the first axis of the arguments."""

    def __init__(self, site: Site, laws: GateLaws) -> None:
        index, sensors = {gate.name: place for place, gate in enumerate(site.gates)}, len(site.sensors)
        entries = [
            (abs(gain), row + sensors * (sign < 0), index[flow.gate])
            for row, (pool, own) in enumerate(zip(site.pools, gains(site), strict=True))
            for (sign, flow), gain in zip(pool.signed_flows, own, strict=True)
        ]
        values, rows, columns = np.reshape(entries, (-1, 3)).T
        places = rows.astype(int), columns.astype(int)
        self._weights = quickest(sparse.csr_array((values, places), (2 * sensors, len(index))))
        self._nominal_inputs = laws.nominal_inputs
        # Over sensors: the nominal flow and 1 m³/s, as metres of level a sample; and the high flow's ratio.
        self.nominal = np.maximum((self._weights @ laws.nominal_inputs).reshape(2, -1).max(axis=0), 1e-12)
        self.per_m3s, self.ratio = np.zeros(sensors), np.full(sensors, np.inf)
        for row, pool in enumerate(site.pools):
            self.per_m3s[row] = site.sample_time_s / (pool.area_m2 or np.inf)
            self.ratio[row] = pool.high_flow_ratio or np.inf
        self.is_used = bool(np.isfinite(self.ratio).any())

    def relative(self, inputs: Floats, offtakes_m3s: Floats | float = 0.0) -> Floats:
        """(..., 2, sensors): the inflow and the outflow, as multiples of the nominal flow."""
        sides = (self._weights @ (inputs - self._nominal_inputs).T).T.reshape(*inputs.shape[:-1], 2, -1)
        sides[..., 1, :] += self.per_m3s * offtakes_m3s
        relative: Floats = 1 + sides / self.nominal
        return relative

    def shares(self, inputs: Floats) -> Floats:
        """Over sensors, while these inputs are steady."""
        inflow = self.relative(inputs)[..., 0, :]
        return mean_share(inflow, inflow, self.ratio)
