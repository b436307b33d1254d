"""What the controller has to tell the operator about its own work."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Condition, Kind
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.model.values import by_name
from supervisor.core.types.plan import Plan, Status

# The share by which a delivery's mean flow may leave its order: raise, and clear.
DELIVERY_TOLERANCE = 0.10, 0.05
# A small order is judged as if it were this share of the usual one.
LEAST_ORDER_SHARE = 0.1


class ControlConditions:
    def __init__(self, model: Model, stored: Mapping[str, Any]) -> None:
        self._model = model
        self.off_order = Latch(model.gate_names, model.window, model.window)
        self.off_order.restore(stored.get("off_order", []), stored.get("off_order_runs", {}))
        self._shortfall = by_name(stored.get("shortfall", {}), model.gate_names, 0 * model.nominal_inputs)
        self._least_order = np.maximum(LEAST_ORDER_SHARE * np.abs(model.nominal_inputs), 1e-3)

    def snapshot(self) -> dict[str, Any]:
        names = self._model.gate_names
        return {
            "off_order": self.off_order.raised(),
            "off_order_runs": self.off_order.runs(),
            "shortfall": {names[gate]: float(self._shortfall[gate]) for gate in self._shortfall.nonzero()[0]},
        }

    def update(self, resting: Floats, ordered: Floats, excused: Flags) -> None:
        watched = self._model.delivery & ~excused
        self._shortfall += ((resting - ordered) * watched - self._shortfall) * min(2 / self._model.window, 1)
        error = np.abs(self._shortfall) / np.maximum(np.abs(ordered), self._least_order)
        self.off_order.update(error > DELIVERY_TOLERANCE[0], error < DELIVERY_TOLERANCE[1])

    def conditions(
        self, plan: Plan, reference: Floats, overstepped: Flags, *, paused: bool
    ) -> list[Condition]:
        model = self._model
        message = "{} is not passing its ordered flow: the levels cannot be held otherwise."
        conditions = [
            Condition(Kind.DELIVERY_OFF_ORDER, message.format(gate), gate=gate)
            for gate in self.off_order.raised()
        ]
        message = "{} stood outside its limits, and was sent back inside them by more than its step limit."
        for gate in (model.gate_names[gate] for gate in overstepped.nonzero()[0]):
            conditions.append(Condition(Kind.GATE_OVERRIDDEN, message.format(gate), gate=gate))
        message = "The setpoint of {} is too near a limit to probe its gates, so an attack may go unseen."
        headroom = np.minimum(model.highest_levels - reference, reference - model.lowest_levels)
        for sensor in (headroom <= model.level_limits.setpoint_margin).nonzero()[0]:
            pool = model.sensor_names[sensor]
            conditions.append(Condition(Kind.LIMITS_SOFTENED, message.format(pool), pool=pool))
        if plan.status is not Status.OPTIMAL:
            kind = Kind.LIMITS_SOFTENED if plan.status is Status.SOFTENED else Kind.PLAN_DEGRADED
            conditions.append(Condition(kind, plan.message))
        if paused:
            conditions.append(
                Condition(Kind.PROBING_PAUSED, "Probing is paused, so an attack may go unseen.")
            )
        return conditions
