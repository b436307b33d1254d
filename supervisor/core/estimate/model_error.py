"""How much less each pool's model is worth while its flow is changing, or is far from where it was fitted."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model

# The flow that a pool has settled to is its mean over about so many samples.
SETTLING_SAMPLES = 5
# As shares of a change that doubles the flow: the error of one sample's rise, and the lasting one.
# A linear model's error grows faster than the change, so a probe's swing counts for little.
CHANGE_ERRORS = np.array([[0.15], [0.05]])
# The same for a change of an order, since farms open late, or not at all.
ORDER_ERRORS = np.array([[0.2], [0.3]])
# By Manning's law, a wave's travel time goes as about this power of 1 / flow.
DELAY_EXPONENT = 0.4
# Between its two flows, a pool's model follows all but this share of that.
BETWEEN_SHARE = 0.5
# As shares of the gates' moves: the same errors in a pool that is all but dry, and has lost its surface.
DRY_ERRORS = np.array([[1.5], [0.4]])
# Its whole length takes about so long to fill again.
REFILLING_SAMPLES = 15
BEARABLE_SHARE = 0.2
# Small flows are judged as this share of the nominal one.
LEAST_FLOW_SHARE = 0.25


class ModelError:
    def __init__(self, model: Model) -> None:
        self._schedule = schedule = model.schedule
        self._highest = np.where(np.isfinite(schedule.ratio), schedule.ratio, 1.0)
        period_s = model.site.sample_time_s
        self._delays = np.array(
            [max((flow.delay_min for flow in pool.inflow), default=0.0) for pool in model.site.pools]
        )
        self._delays *= 60 / period_s
        self._last = self._settled = np.empty(0)
        # The mean square of each side's change of flow from sample to sample.
        self._power = np.zeros((2, self._delays.size))
        self._emptied = np.zeros(self._delays.size)
        self._setpoints = model.setpoints
        self._depths = (
            model.setpoints - [model.site.bed_m(pool) for pool in model.site.pools]
            if model.site.pools
            else 1.0
        )

    @property
    def drained(self) -> Floats:
        """Over pools: the share of its depth that each has lately lacked, past what its model can bear."""
        return np.maximum(self._emptied - BEARABLE_SHARE, 0.0)

    def update(self, relative: Floats, order_changes_m3s: Floats, levels: Floats) -> Floats:
        """(2, sensors), as `Drive.model_error`. `relative` is the flow schedule's."""
        if not self._settled.size:
            self._last, self._settled = relative, relative
        change, settled = np.abs(relative - self._settled), np.maximum(self._settled, LEAST_FLOW_SHARE)
        by_change = (change * np.minimum(change / settled, 1.0) ** 2).max(axis=0)
        self._power += ((relative - self._last) ** 2 - self._power) / (2 + self._delays)
        self._last, self._settled = relative, self._settled + (relative - self._settled) / SETTLING_SAMPLES
        distance = np.minimum(np.abs(np.log(settled[0])), np.abs(np.log(settled[0] / self._highest)))
        between = (settled[0] > 1) & (settled[0] < self._highest)
        lateness = DELAY_EXPONENT * self._delays * distance * np.where(between, BETWEEN_SHARE, 1.0)
        variance = (CHANGE_ERRORS * by_change) ** 2
        variance[0] += np.minimum(lateness**2, 1.0) * self._power[0]
        emptied = np.minimum((self._setpoints - levels) / self._depths, 1.0)
        self._emptied = np.fmax(emptied, self._emptied * (1 - 1 / REFILLING_SAMPLES))
        variance += (DRY_ERRORS * self._emptied) ** 2 * self._power.sum(axis=0)
        by_orders = ORDER_ERRORS * order_changes_m3s * self._schedule.per_m3s
        model_error: Floats = np.sqrt(variance * self._schedule.nominal**2 + by_orders**2)
        return model_error
