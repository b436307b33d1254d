"""What the controller has to tell the operator about its own work."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Condition, Kind
from supervisor.core.detection.latch import Latch
from supervisor.core.model import Model
from supervisor.core.planning.plan import Plan, Status

# The share by which a delivery's mean flow may leave its order: raise, and clear.
DELIVERY_TOLERANCE = 0.10, 0.05


class ControlConditions:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.off_order = Latch(model.gate_names, model.window, model.window)
        self._shortfall = np.zeros(len(model.gate_names))

    def update(self, resting: Floats, ordered: Floats, excused: Flags) -> None:
        watched = self._model.delivery & ~excused
        self._shortfall += ((resting - ordered) * watched - self._shortfall) * min(2 / self._model.window, 1)
        error = np.abs(self._shortfall) / np.maximum(np.abs(ordered), 1e-3)
        self.off_order.update(error > DELIVERY_TOLERANCE[0], error < DELIVERY_TOLERANCE[1])

    def conditions(self, plan: Plan, *, paused: bool) -> tuple[Condition, ...]:
        message = "{} is not passing its ordered flow: the levels cannot be held otherwise."
        conditions = [
            Condition(Kind.DELIVERY_OFF_ORDER, message.format(gate), gate=gate)
            for gate in self.off_order.raised()
        ]
        if plan.status is not Status.OPTIMAL:
            kind = Kind.LIMITS_SOFTENED if plan.status is Status.SOFTENED else Kind.PLAN_DEGRADED
            conditions.append(Condition(kind, plan.message))
        if paused:
            conditions.append(
                Condition(Kind.PROBING_PAUSED, "Probing is paused, so an attack may go unseen.")
            )
        return tuple(conditions)
