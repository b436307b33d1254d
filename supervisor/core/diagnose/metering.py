"""The water that has left by each outlet: by its law at a gate, and by its balance at a pool."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.model.layout import Layout
from supervisor.core.model.values import known
from supervisor.orders.timed import outlets


class Meter:
    """One sample's figure for a pool is noisy, but its errors cancel in a sum."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self._model, self._layout = model, layout
        self.names = outlets(model.site)
        self.columns = np.array([model.router.columns[name] for name in self.names], dtype=np.intp)
        self._last = np.full((3, len(model.sensor_names)), np.nan)
        # Over pools: what left over the last sample, beyond the steady offtake.
        self.extra_m3s = self._last[0].copy()

    def delivered_m3s(
        self, inputs: Floats, levels: Floats, unknown: Flags, unread: Flags
    ) -> dict[str, float | None]:
        """Over the last sample. None at an `unknown` gate, beside one, or at an `unread` pool."""
        if not self.names:
            return {}
        model, schedule = self._model, self._model.schedule
        sides, levels = schedule.relative(inputs) * schedule.nominal, np.where(unread, np.nan, levels)
        slopes = model.router.storage_slopes(schedule.shares(inputs))
        # At the mean slope, a flow that swings and comes back has stored nothing.
        on_its_way = (slopes + self._last[2]) / 2 * (sides[0] - self._last[0])
        spare = (sides[0] - sides[1] - on_its_way - (levels - self._last[1])) / np.maximum(
            schedule.per_m3s, 1e-12
        )
        self._last = np.array([sides[0], levels, slopes])
        self.extra_m3s = np.where(self._layout.local_modes(unknown) > 0, np.nan, spare)
        pools = model.router.steady_m3s + self.extra_m3s
        gates = np.where(unknown, np.nan, inputs * model.limits.m3s_per_input)
        return known(self.names, np.append(pools, gates)[self.columns])
