"""The motion that the probe has caused, which feedback must not fight."""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.model import Model

# Of the level that the probe has moved, this share is handed over to feedback at each sample.
HANDOVER = 0.05
# A plan's steps may not cancel as they should. Past so many of its level budgets, this share goes instead.
LEVEL_BUDGETS, EXCESS_HANDOVER = 1.5, 0.5


class ProbeResponse:
    def __init__(self, model: Model) -> None:
        self._model = model
        self.forget()

    def forget(self) -> None:
        # For each stack, the probe's part of the state; and the same as the detectors' estimates have it,
        # where an offtake stands for what the errors of the gains add.
        self.states = self.in_estimates = [np.zeros(stack.A.shape[:2]) for stack in self._model.stacks]
        # The probe times each pool's share of its high flow.
        self._high = [np.zeros(stack.gates.shape) for stack in self._model.stacks]

    def advance(self, probe: Floats, resting: Floats, gains: list[Floats], tested: Flags) -> None:
        """`gains` are as learnt, over the site's: (subsystems, gates) for each stack."""
        model = self._model
        shares = model.schedule.shares(resting) if model.schedule.is_used else None
        before, self.states, self.in_estimates = self.states, [], []
        for stack, last, own, high in zip(model.stacks, before, gains, self._high, strict=True):
            state = stack.advance(last, own * probe[stack.gates])
            if shares is not None:
                change = own * probe[stack.gates] * shares[stack.sensors] - high
                state += stack.by_high_flow(change)
                high += change
            if model.is_working_channel:
                most = LEVEL_BUDGETS * (model.site.planner.probe_level_rms_m or np.inf)
                untested = ~np.any(tested[stack.gates], axis=1, keepdims=True)
                excess = (state[:, :1] - clamp(state[:, :1], -most, most)) * untested
                state[:, :1] = (1 - HANDOVER) * state[:, :1] - EXCESS_HANDOVER * excess
            self.states.append(state)
            by_gain_errors = stack.settled @ ((own - 1) * probe[stack.gates])[..., None]
            self.in_estimates.append(state - by_gain_errors[..., 0])
