"""A pool's water balance over one sample: its flows, less what it stores."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model.plant import Model


class Storage:
    """Water is stored in the level, and in a change of inflow that has yet to reach the sensor."""

    def __init__(self, model: Model) -> None:
        self._schedule, self._router = model.schedule, model.router
        self._inflows, self._levels, self._slopes = np.full((3, len(model.sensor_names)), np.nan)

    def offtakes_m3s(self, inputs: Floats, levels: Floats) -> Floats:
        """Once a sample, over pools: what left beyond the gates' flows. NaN where a level is not known."""
        schedule = self._schedule
        inflows, outflows = schedule.relative(inputs) * schedule.nominal
        slopes = self._router.storage_slopes(schedule.shares(inputs))
        # At the mean slope, a flow that swings and comes back has stored nothing.
        on_its_way = (slopes + self._slopes) / 2 * (inflows - self._inflows)
        lost = inflows - outflows - on_its_way - (levels - self._levels)
        self._inflows, self._levels, self._slopes = inflows, levels, slopes
        return np.asarray(lost / np.maximum(schedule.per_m3s, 1e-12))
