"""The part of a plan that feedback must let through, and the motion that it is expected to cause."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.model import Model
from supervisor.model.periodic import periodic_states
from supervisor.planning.plan import Plan, PlanRequest


class Course:
    """On a channel, feedback holds the setpoints and lets the probe through.

    A general plant's plan also carries its state constraints, so there feedback follows the whole plan.
    """

    def __init__(self, model: Model, request: PlanRequest, plan: Plan) -> None:
        self.follows_plan = model.site.system is not None
        self.inputs = plan.inputs if self.follows_plan else plan.probe
        self._model = model
        # For each stack, (window, subsystems, states, 1 + gates): the free motion, and each gate's share.
        self._motions = []
        for stack in model.stacks:
            inputs = self.inputs[:, stack.gates]
            motion = np.zeros((model.window, *stack.B.shape[:2], 1 + stack.B.shape[2]))
            if plan.periodic:
                motion[..., 1:] = periodic_states(stack, inputs)
            else:
                if self.follows_plan:
                    motion[0, 0, : request.means[0].size, 0] = request.means[0]
                for step in range(1, model.window):
                    motion[step] = stack.A @ motion[step - 1]
                    motion[step, ..., 1:] += stack.B * inputs[step - 1, :, None]
            self._motions.append(motion)

    def states(self, step: int, moving: Flags) -> list[Floats]:
        """For each stack, the expected state at this step of the window, if only `moving` gates obey."""
        return [
            motion[step, ..., 0] + (motion[step, ..., 1:] * moving[stack.gates][:, None]).sum(axis=2)
            for stack, motion in zip(self._model.stacks, self._motions, strict=True)
        ]
