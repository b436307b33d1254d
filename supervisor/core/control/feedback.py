"""One sample's command: the plan's probe, on top of the regulator's resting inputs."""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.control.compensation import Compensation
from supervisor.core.control.constraint_filter import ConstraintFilter
from supervisor.core.control.delivery_account import DeliveryAccount
from supervisor.core.control.feedforward import Preview
from supervisor.core.control.horizon import Horizon
from supervisor.core.control.regulator import Regulator
from supervisor.core.model import Model
from supervisor.core.probe.prober import Prober

# A correction is not sized for less time than this, or it would be large, and soon undone.
LEAST_HOLD = 4
# With a correction, a step of the probe keeps at least this share of its size.
KEPT_SHARE = 0.7


class Feedback:
    def __init__(self, model: Model, horizon: Horizon) -> None:
        self._model, self._regulator = model, Regulator(model, horizon)
        self._ahead = np.arange(horizon.samples, dtype=np.float64)[:, None]
        self._lowest = model.limits.to_input(model.limits.lowest)
        system, stack = model.site.system, model.stacks[0]
        self._filter = ConstraintFilter(system, stack.A[0], stack.B[0]) if system and system.g else None
        self.account = DeliveryAccount(model)
        # All that orders have moved each gate by, and the latest resting inputs without that.
        self._ordered_moves = np.zeros(len(model.gate_names))
        self._past: deque[Floats] = deque(maxlen=model.window + 2)
        self._blocked, self._cautious = np.zeros((2, len(model.gate_names)), dtype=bool)

    def inputs(
        self,
        prober: Prober,
        step: int,
        *,
        resting: Floats,
        states: list[Floats],
        gains: list[Floats],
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
        cautious: Flags,
        least_corrections: Floats,
        compensation: Compensation | None,
    ) -> tuple[Floats, Floats, Flags]:
        """The inputs to command, the same without the probe, and the gates that are to stay as they are.

        `resting` is the last sample's. Under `least_corrections`, a gate waits until it moves in any case.

        `states` are estimates in the mode `blocked`, with those gates' inputs `frozen_at`. Where `held_at` is
        not NaN, that is the gate's input, which loses `closing` at each later sample.
        """
        self._past.append(resting - self._ordered_moves)
        last, resting, past = resting, resting.copy(), self._past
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
        if compensation:
            due, moves = compensation.command_for(due), moves / compensation.share
            gains = [
                own * compensation.share[stack.gates]
                for own, stack in zip(gains, self._model.stacks, strict=True)
            ]
            cautious = cautious | compensation.late
        resting = np.where(blocked & self._model.delivery, due[0] - moves[0], resting)
        held = ~np.isnan(held_at)
        rest, levels = np.where(held, held_at, resting), self._model.levels_in(states)
        probe = prober.offsets(step, rest, ~held & probes, levels, reachable)
        course = self._course(resting, np.where(blocked, np.nan, held_at), closing * ~blocked, moves)
        low, high = reachable[0] - probe, reachable[1] - probe
        if compensation:
            low, high = clamp(compensation.lowest, low, high), clamp(compensation.highest, low, high)
        wanted = self._regulator.next_inputs(
            states=[
                state - motion for state, motion in zip(states, prober.response.in_estimates, strict=True)
            ],
            reference=reference,
            course=course,
            offset=(resting - frozen_at) * blocked,
            offtakes_m3s=preview.offtakes_m3s if preview else np.zeros((len(course), len(reference))),
            ordered=due + self.account.repayment,
            reachable=(low, high),
            fixed=blocked | held,
            cautious=cautious,
            held_for=np.where(
                probes & (least_corrections > 0), np.maximum(prober.samples_held(step), LEAST_HOLD), 1
            ),
        )
        if compensation:
            wanted = clamp(course[1] + (wanted - course[1]) / compensation.share, low, high)
        wanted = np.where(self._starved(states), np.minimum(wanted, due[0]), wanted)
        # A gate that is only suspected still carries out the orders.
        wanted = np.where(blocked, np.maximum(course[1], self._lowest), wanted)
        resting = np.where(held, held_at, np.where(np.isfinite(wanted), wanted, resting))
        resting, stays = _in_few_moves(
            resting, last, least_corrections, prober, held | (np.abs(moves[0]) > 1e-9)
        )
        inputs = resting + probe
        prober.response.advance(probe * ~blocked, resting, gains, prober.tester.running)
        if self._filter:
            low, high = (np.where(held, inputs, side) for side in reachable)
            inputs = self._filter.nearest(clamp(inputs, low, high), states[0][0], ~blocked, low, high)
        self.account.enter(due[0], inputs, blocked | held)
        return inputs, resting, stays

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


def _in_few_moves(
    wanted: Floats, last: Floats, least: Floats, prober: Prober, moved: Flags
) -> tuple[Floats, Flags]:
    """The resting inputs under a budget, and the gates that stay. `moved` ones are left alone."""
    stays = (np.abs(wanted - last) < least) & ~(prober.moves | moved)
    # After a frozen gate has missed a step, feedback would cancel the next one, which is to show that.
    net, kept = wanted - last + prober.steps, KEPT_SHARE * np.abs(prober.steps) * (least > 0) * ~moved
    return np.where(stays, last, wanted + np.copysign(np.maximum(np.abs(net), kept), net) - net), stays
