"""The water that has left by each outlet: by its law at a gate, and by its balance at a pool."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.model.storage import Storage
from supervisor.core.model.values import known
from supervisor.orders.timed import outlets


class Meter:
    """One sample's figure for a pool is noisy, but its errors cancel in a sum."""

    def __init__(self, model: Model) -> None:
        self._model, self._storage = model, Storage(model)
        self.names = outlets(model.site)
        self.columns = np.array([model.router.columns[name] for name in self.names], dtype=np.intp)
        # Over pools: what left over the last sample, beyond the steady offtake.
        self.extra_m3s = np.full(len(model.sensor_names), np.nan)

    def delivered_m3s(
        self, inputs: Floats, levels: Floats, unknown: Flags, unread: Flags
    ) -> dict[str, float | None]:
        """Over the last sample. None at an `unknown` gate, beside one, or at an `unread` pool."""
        if not self.names:
            return {}
        model, spare = self._model, self._storage.offtakes_m3s(inputs, np.where(unread, np.nan, levels))
        self.extra_m3s = np.where(model.layout.local_modes(unknown) > 0, np.nan, spare)
        pools = model.router.steady_m3s + self.extra_m3s
        gates = np.where(unknown, np.nan, inputs * model.limits.m3s_per_input)
        return known(self.names, np.append(pools, gates)[self.columns])
