"""What the designed probe is compared with: a white watermark, and a CUSUM that only listens."""

from collections.abc import Mapping

import numpy as np

from supervisor import Site
from supervisor.core.model import Model

# In standard deviations: half of the shift that the CUSUM is tuned to.
CUSUM_SLACK = 0.5


class Watermark:
    """White noise added to each gate's flow, scaled to move its pools alike. Feedback answers its effects."""

    def __init__(self, site: Site, size_m: float, chance: np.random.Generator) -> None:
        model = Model(site)
        self._limits, self._chance, self._size = model.limits, chance, size_m / model.largest_gains
        self._previous = self._limits.nominal

    def add(self, heads_m: dict[str, float]) -> dict[str, float]:
        limits = self._limits
        inputs = limits.to_input(np.array(list(heads_m.values())))
        inputs = inputs + self._size * self._chance.standard_normal(inputs.size)
        self._previous = limits.enforce(limits.to_position(inputs), self._previous)
        return dict(zip(heads_m, self._previous.tolist(), strict=True))


class Cusum:
    """Page's two-sided test on the innovations of each pool's Kalman filter. It names no gate."""

    def __init__(self, site: Site) -> None:
        self._model = model = Model(site)
        self._filters = [(pool.initial_mean, pool.initial_cov) for pool in model.subsystems]
        self._sums = np.zeros((len(model.subsystems), 2))

    def update(self, readings: Mapping[str, float | None], heads_m: Mapping[str, float]) -> float:
        """The largest sum after these readings. The heads are those that follow them."""
        inputs = self._model.limits.to_input(np.array(list(heads_m.values())))
        for place, pool in enumerate(self._model.subsystems):
            (mean, cov), sums = self._filters[place], self._sums[place]
            innovation, variance = readings[pool.name] - mean[0], cov[0, 0] + pool.sensor_cov[0, 0]
            sums[:] = np.maximum(sums + np.array([1, -1]) * innovation / np.sqrt(variance) - CUSUM_SLACK, 0.0)
            mean, cov = mean + cov[0] * innovation / variance, cov - np.outer(cov[0], cov[0]) / variance
            self._filters[place] = (
                pool.A @ mean + pool.B @ inputs[pool.gates],
                pool.A @ cov @ pool.A.T + pool.process_cov,
            )
        return float(self._sums.max())
