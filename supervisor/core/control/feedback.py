"""One sample's command: the plan's probe, on top of the regulator's resting inputs."""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.control.constraint_filter import ConstraintFilter
from supervisor.core.control.gate_test import GateTester
from supervisor.core.control.probe_response import ProbeResponse
from supervisor.core.control.regulator import Regulator
from supervisor.core.model import Model


class Feedback:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._regulator = Regulator(model)
        system, stack = model.site.system, model.stacks[0]
        self._filter = ConstraintFilter(system, stack.A[0], stack.B[0]) if system and system.g else None
        self._past: deque[Floats] = deque(maxlen=model.window + 2)
        self._blocked, self._cautious = np.zeros((2, len(model.gate_names)), dtype=bool)

    def inputs(
        self,
        response: ProbeResponse,
        step: int,
        *,
        resting: Floats,
        states: list[Floats],
        reference: Floats,
        ordered: Floats,
        reachable: tuple[Floats, Floats],
        blocked: Flags,
        blocked_for: Ints,
        held_at: Floats,
        closing: Floats,
        probes: bool,
        tester: GateTester,
        cautious: Flags,
    ) -> tuple[Floats, Floats]:
        """The inputs to command, and the same without the probe. `resting` is the last sample's.

        `states` are estimates in the mode `blocked`. Where `held_at` is not NaN, that is the gate's input.
        """
        self._past.append(resting)
        resting = resting.copy()
        # Since a gate was cut off, feedback has been pushing it in vain. Take that back.
        for gate in (blocked & ~self._blocked).nonzero()[0]:
            resting[gate] = self._past[max(len(self._past) - blocked_for[gate] - 2, 0)][gate]
        # A loop that was starting to swing has its gates far out, and caution would bring them back slowly.
        if (calmed := cautious & ~self._cautious).any():
            resting[calmed] = np.median(self._past, axis=0)[calmed]
        self._blocked, self._cautious = blocked, cautious
        resting = np.where(blocked & self._model.delivery, ordered, resting)
        held = ~np.isnan(held_at)
        moving = (~held & probes & ~tester.running) * response.share_that_fits(resting)
        probe = response.probe[step] * moving
        if tester.running.any():
            rest = np.where(held, held_at, resting)
            test = clamp(rest + tester.offsets(rest, self._model.levels_in(states)), *reachable) - rest
            probe = np.where(tester.running, test, probe)
        expected = response.states(step, moving * ~blocked)
        # In the blocked mode's estimate, such a gate passes nothing and an offtake makes up for it.
        wanted = self._regulator.next_inputs(
            states=[state - motion for state, motion in zip(states, expected, strict=True)],
            reference=reference,
            previous=resting * ~blocked,
            ordered=ordered,
            reachable=(reachable[0] - probe, reachable[1] - probe),
            fixed_at=np.where(blocked, 0.0, held_at),
            closing=closing * ~blocked,
            cautious=cautious,
        )
        wanted = np.where(self._starved(states), np.minimum(wanted, ordered), wanted)
        resting = np.where(held, held_at, np.where(np.isfinite(wanted) & ~blocked, wanted, resting))
        inputs = resting + probe
        if self._filter:
            low, high = (np.where(held, inputs, side) for side in reachable)
            inputs = self._filter.nearest(clamp(inputs, low, high), states[0][0], ~blocked, low, high)
        return inputs, resting

    def _starved(self, states: list[Floats]) -> Flags:
        """Delivery gates whose pool is below its limit, where the model may be void: they get no extra."""
        model = self._model
        starved: Flags = np.zeros_like(model.delivery)
        for stack, state in zip(model.stacks, states, strict=True):
            low = ((stack.C @ state[..., None])[..., 0] < model.lowest_levels[stack.sensors]).any(axis=1)
            starved[stack.gates[low]] = True
        starved &= model.delivery
        return starved
