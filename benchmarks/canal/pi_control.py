"""The usual controller of such canals: distant downstream PI on flows, decoupled, with feedforward."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from supervisor.core.model import Model
from supervisor.orders.timed import TimedOrder
from supervisor.site import Site


class Tuning(NamedTuple):
    """Times are in samples. Each pool's gain is its area over `response` plus `per_delay` times its delay."""

    response: float
    per_delay: float
    integral: float
    filter: float


class PiControl:
    """For a chain of pools. It has the same fitted gate laws and routed orders as the regulator."""

    def __init__(self, site: Site, tuning: Tuning) -> None:
        self._model, self._tuning = Model(site), tuning
        slowness = tuning.response + tuning.per_delay * np.array(
            [pool.inflow[0].delay_min * 60 / site.sample_time_s for pool in site.pools]
        )
        self._gains = 1 / self._model.schedule.per_m3s / slowness
        self._resets = tuning.integral * slowness
        self._errors, self._sums = np.zeros((2, len(site.pools)))
        self._positions, self._sample = self._model.limits.nominal, 0
        self._orders: Sequence[TimedOrder] = ()

    def set_timed_orders(self, orders: Sequence[TimedOrder]) -> None:
        self._orders = orders

    def commands(self, readings: Mapping[str, float | None]) -> dict[str, float]:
        model, limits = self._model, self._model.limits
        levels = np.array([readings[name] for name in model.sensor_names], dtype=float)
        self._errors += (model.setpoints - levels - self._errors) / (1 + self._tuning.filter)
        self._sums += self._errors / self._resets
        # Each gate also passes what the pools further down ask for.
        feedback = np.append(np.cumsum((self._gains * (self._errors + self._sums))[::-1])[::-1], 0.0)
        flows = model.nominal_inputs + model.router.route(self._orders, self._sample, 1).inputs[0] + feedback
        wanted = limits.enforce(
            limits.to_position(flows, limits.stage(model.setpoints - self._errors)), self._positions
        )
        self._positions = np.where(
            np.abs(wanted - self._positions) > limits.least_move, wanted, self._positions
        )
        self._sample += 1
        return dict(zip(model.gate_names, limits.turn(self._positions).tolist(), strict=True))
