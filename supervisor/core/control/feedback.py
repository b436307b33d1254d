"""One sample's command: the plan's probe, on top of the regulator's resting inputs."""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.control.constraint_filter import ConstraintFilter
from supervisor.core.control.delivery_account import DeliveryAccount
from supervisor.core.control.feedforward import Preview
from supervisor.core.control.gate_test import GateTester
from supervisor.core.control.horizon import Horizon
from supervisor.core.control.probe_response import ProbeResponse
from supervisor.core.control.regulator import Regulator
from supervisor.core.model import Model


class Feedback:
    def __init__(self, model: Model, horizon: Horizon) -> None:
        self._model, self._regulator = model, Regulator(model, horizon)
        self._ahead = np.arange(horizon.samples, dtype=np.float64)[:, None]
        self._lowest = model.limits.to_input(model.limits.lowest)
        system, stack = model.site.system, model.stacks[0]
        self._filter = ConstraintFilter(system, stack.A[0], stack.B[0]) if system and system.g else None
        self._account = DeliveryAccount(model.delivery & np.isfinite(model.limits.m3s_per_input))
        # All that orders have moved each gate by, and the latest resting inputs without that.
        self._ordered_moves = np.zeros(len(model.gate_names))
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
        preview: Preview | None,
        reachable: tuple[Floats, Floats],
        blocked: Flags,
        blocked_for: Ints,
        frozen_at: Floats,
        held_at: Floats,
        closing: Floats,
        probes: bool,
        tester: GateTester,
        cautious: Flags,
    ) -> tuple[Floats, Floats]:
        """The inputs to command, and the same without the probe. `resting` is the last sample's.

        `states` are estimates in the mode `blocked`, with those gates' inputs `frozen_at`. Where `held_at` is
        not NaN, that is the gate's input, which loses `closing` at each later sample.
        """
        self._past.append(resting - self._ordered_moves)
        resting, past = resting.copy(), self._past
        # Since a gate was cut off, feedback has been pushing it in vain. Take that back.
        for gate in (blocked & ~self._blocked).nonzero()[0]:
            resting[gate] = past[max(len(past) - blocked_for[gate] - 2, 0)][gate] + self._ordered_moves[gate]
        # A loop that was starting to swing has its gates far out, and caution would bring them back slowly.
        if (calmed := cautious & ~self._cautious).any():
            resting[calmed] = (np.median(past, axis=0) + self._ordered_moves)[calmed]
        if preview:
            self._ordered_moves = self._ordered_moves + preview.moves[0]
        self._blocked, self._cautious = blocked, cautious
        due = ordered + (preview.inputs if preview else 0.0 * self._ahead)
        moves = preview.moves if preview else 0.0 * self._ahead
        resting = np.where(blocked & self._model.delivery, due[0] - moves[0], resting)
        held = ~np.isnan(held_at)
        moving = (~held & probes & ~tester.running) * response.share_that_fits(resting)
        probe = response.probe[step] * moving
        if tester.running.any():
            rest = np.where(held, held_at, resting)
            test = clamp(rest + tester.offsets(rest, self._model.levels_in(states)), *reachable) - rest
            probe = np.where(tester.running, test, probe)
        expected = response.states(step, moving * ~blocked)
        course = self._course(resting, np.where(blocked, np.nan, held_at), closing * ~blocked, moves)
        wanted = self._regulator.next_inputs(
            states=[state - motion for state, motion in zip(states, expected, strict=True)],
            reference=reference,
            course=course,
            offset=(resting - frozen_at) * blocked,
            offtakes_m3s=preview.offtakes_m3s if preview else np.zeros((len(course), len(reference))),
            ordered=due + self._account.repayment,
            reachable=(reachable[0] - probe, reachable[1] - probe),
            fixed=blocked | held,
            cautious=cautious,
        )
        wanted = np.where(self._starved(states), np.minimum(wanted, due[0]), wanted)
        # A gate that is only suspected still carries out the orders.
        wanted = np.where(blocked, np.maximum(course[1], self._lowest), wanted)
        resting = np.where(held, held_at, np.where(np.isfinite(wanted), wanted, resting))
        inputs = resting + probe
        if self._filter:
            low, high = (np.where(held, inputs, side) for side in reachable)
            inputs = self._filter.nearest(clamp(inputs, low, high), states[0][0], ~blocked, low, high)
        self._account.enter(due[0], inputs, blocked | held)
        return inputs, resting

    def _course(self, resting: Floats, fixed_at: Floats, closing: Floats, moves: Floats) -> Floats:
        """The last sample's inputs, and those that would follow with no feedback."""
        fixed = ~np.isnan(fixed_at)
        ahead = np.where(fixed, fixed_at, resting) - closing * self._ahead
        ahead = np.where(closing > 0, np.maximum(ahead, self._lowest), ahead)
        return np.vstack([resting, ahead + moves - fixed * moves[0]])

    def _starved(self, states: list[Floats]) -> Flags:
        """Delivery gates whose pool is below its limit, where the model may be void: they get no extra."""
        model = self._model
        starved: Flags = np.zeros_like(model.delivery)
        for stack, state in zip(model.stacks, states, strict=True):
            low = ((stack.C @ state[..., None])[..., 0] < model.lowest_levels[stack.sensors]).any(axis=1)
            starved[stack.gates[low]] = True
        starved &= model.delivery
        return starved
