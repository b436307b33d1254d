"""The motion that a plan's probe is expected to cause, which feedback must not fight."""

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.core.model import Model
from supervisor.core.model.periodic import periodic_states
from supervisor.core.planning.plan import Plan


class ProbeResponse:
    def __init__(self, model: Model, plan: Plan, shares: Floats) -> None:
        self._model, self.probe = model, plan.probe
        self._lowest = model.limits.to_input(model.limits.lowest)
        self._depth = np.maximum(-plan.probe.min(axis=0), 1e-12) if plan.periodic else None
        # For each stack, each gate's share of the state: (window, subsystems, states, gates).
        self._motions = []
        for stack in model.stacks:
            inputs = plan.probe[:, stack.gates]
            if plan.periodic:
                motion = periodic_states(stack, shares, inputs)
            else:
                motion = np.zeros((model.window, *stack.B.shape))
                for step in range(1, model.window):
                    motion[step] = stack.A @ motion[step - 1] + stack.B * inputs[step - 1, :, None]
            self._motions.append(motion)

    def share_that_fits(self, resting: Floats) -> Floats:
        """Over gates. Once a flow is cut, the half of its old probe that still fitted would pump water."""
        if self._depth is None:
            return np.ones_like(resting)
        return clamp((resting - self._lowest) / self._depth, 0.0, 1.0)

    def states(self, step: int, moving: Floats) -> list[Floats]:
        """For each stack, the probe's part of the state at this step. `moving` is each gate's share of it."""
        return [
            (motion[step] * moving[stack.gates][:, None]).sum(axis=2)
            for stack, motion in zip(self._model.stacks, self._motions, strict=True)
        ]
