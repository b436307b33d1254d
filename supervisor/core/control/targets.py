"""The orders in force, as what they ask of each level and each gate."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.control.feedforward import Feedforward
from supervisor.core.model import Model
from supervisor.core.model.values import by_name, to_array
from supervisor.core.types.diagnosis import Reason
from supervisor.orders.standing import Orders
from supervisor.site.gate_law import Stage

# A delivery that is ordered shut closes over so many samples, which lets the gates upstream close first.
CLOSING_SAMPLES = 6


class Duties(NamedTuple):
    """Over gates, at one sample."""

    # Each input by all the orders in force.
    ordered: Floats
    # The deliveries that are ordered shut, and how much each is to lose a sample.
    shut: Flags
    closing: Floats
    # The input that an order fixes it at, or NaN; and why, by name.
    fixed_at: Floats
    idle: dict[str, str]


class Targets:
    def __init__(self, model: Model, horizon: int, stored: Mapping[str, Any], resting: Floats) -> None:
        self._model, self._lowest = model, model.limits.to_input(model.limits.lowest)
        followed = by_name(stored.get("ordered_inputs", {}), model.gate_names, np.zeros(resting.size))
        self.feedforward = Feedforward(model, horizon, followed)
        self.set_standing(Orders(), resting)

    def set_standing(self, orders: Orders, resting: Floats) -> None:
        model, limits = self._model, self._model.limits
        self.orders = orders
        self._setpoints = to_array(orders.setpoints_m, model.sensor_index, "pool")
        # Over gates: the position that each is set to by hand, or NaN; and its input by the standing orders.
        self.manual = limits.turn(to_array(orders.manual_heads_m, model.gate_index, "gate"))
        heads = to_array(orders.delivery_heads_m, model.gate_index, "gate")
        self.standing = np.where(np.isnan(heads), model.nominal_inputs, limits.to_input(heads))
        self._closing_pace = np.maximum(resting, model.nominal_inputs) / CLOSING_SAMPLES

    def reference(self, first_sample: int, samples: int) -> Floats:
        """(samples, sensors)"""
        usual = self._model.reference(first_sample, samples)
        return np.where(np.isnan(self._setpoints), usual, self._setpoints)

    def duties(self, timed: Floats | float, stage: Stage) -> Duties:
        """`timed` is what the timed orders add to each input."""
        model, by_hand, ordered = self._model, ~np.isnan(self.manual), self.standing + timed
        shut = model.delivery & (ordered <= self._lowest + 1e-9) & ~by_hand & bool(model.pools)
        # A timed order has had the gates upstream close already.
        closing = shut * (self.standing <= self._lowest) * self._closing_pace
        fixed_at = np.where(shut, self._lowest, model.limits.to_input(self.manual, stage))
        idle: dict[str, str] = {
            model.gate_names[gate]: Reason.SHUT if shut[gate] else Reason.MANUAL
            for gate in (shut | by_hand).nonzero()[0]
        }
        return Duties(ordered, shut, closing, fixed_at, idle)

    def with_standing(self, timed_m3s: Floats) -> Floats:
        """All the extra flow that is ordered, over the sensors and then the gates."""
        model, flows = self._model, timed_m3s.copy()
        flows[len(model.sensor_names) :] += (
            self.standing - model.nominal_inputs
        ) * model.limits.m3s_per_input
        return flows

    def asked(self, timed_m3s: Floats) -> Floats:
        """Over gates: all that was ordered, and not just what the canal can carry."""
        timed = timed_m3s[len(self._model.sensor_names) :] / self._model.limits.m3s_per_input
        return np.asarray(self.standing + np.where(np.isnan(timed), 0.0, timed))

    def snapshot(self) -> dict[str, Any]:
        names, followed = self._model.gate_names, self.feedforward.followed
        return {"ordered_inputs": {names[gate]: float(followed[gate]) for gate in followed.nonzero()[0]}}
