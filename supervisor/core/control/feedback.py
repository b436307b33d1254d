"""One sample's command: the plan's probe, on top of the regulator's resting inputs."""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.control.budget import Budget
from supervisor.core.control.compensation import Compensation
from supervisor.core.control.constraint_filter import ConstraintFilter
from supervisor.core.control.delivery_deficit import DeliveryDeficit
from supervisor.core.control.horizon import Horizon
from supervisor.core.control.priorities import done_without, least_corrections
from supervisor.core.control.regulator import Regulator
from supervisor.core.control.steering import Goals, Inputs, Leeway
from supervisor.core.model import Model
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.probing import ProbeMove, Probing

# A correction is not sized for less time than this, or it would be large, and soon undone.
LEAST_HOLD = 4
# With a correction, a step of the probe keeps at least this share of its size.
KEPT_SHARE = 0.7


class Feedback:
    """It keeps the `budget`, if there is one. When `gentle`, it doubts the model of every pool."""

    def __init__(self, model: Model, horizon: Horizon, budget: Budget | None, *, gentle: bool) -> None:
        self._budget, self._gentle = budget, gentle
        self._model, self._regulator = model, Regulator(model, horizon)
        self._ahead = np.arange(horizon.samples, dtype=np.float64)[:, None]
        self._lowest = model.limits.to_input(model.limits.lowest)
        system, stack = model.site.system, model.stacks[0]
        self._filter = ConstraintFilter(system, stack.A[0], stack.B[0]) if system and system.g else None
        self._deficit = DeliveryDeficit(model)
        # All that orders have moved each gate by, and the latest resting inputs without that.
        self._ordered_moves = np.zeros(len(model.gate_names))
        self._past: deque[Floats] = deque(maxlen=model.window + 2)
        self._blocked, self._cautious = np.zeros((2, len(model.gate_names)), dtype=bool)

    @property
    def repayment(self) -> Floats:
        return np.asarray(self._deficit.repayment)

    def inputs(
        self, belief: Belief, diagnosis: Diagnosis, goals: Goals, leeway: Leeway, probe: Probing
    ) -> Inputs:
        model, preview, held_at, reachable = self._model, goals.preview, leeway.held_at, leeway.reachable
        probed = (goals.plan.probe.any(axis=0) & goals.probes) | leeway.under_test
        blocked = done_without(diagnosis, probed, preview)
        cautious = model.layout.over_gates @ (diagnosis.model_doubted | self._gentle) > 0
        # Under this, a correction waits until the gate moves in any case.
        least = np.zeros(blocked.size)
        if self._budget:
            least = least_corrections(model, self._budget, belief, diagnosis, goals)
        states, gains = belief.estimates.states(blocked), diagnosis.gains
        resting = self._taken_back(leeway.resting, blocked, diagnosis.change_age, cautious)
        if preview:
            self._ordered_moves = self._ordered_moves + preview.moves[0]
        compensation = None
        if belief.degraded.any():
            compensation = Compensation.of(diagnosis.degraded, belief.gates.by_levels)
        due = goals.standing + (preview.inputs if preview else 0.0 * self._ahead)
        moves = preview.moves if preview else 0.0 * self._ahead
        if compensation:
            due, moves = compensation.command_for(due), moves / compensation.share
            gains = [
                own * compensation.share[stack.gates] for own, stack in zip(gains, model.stacks, strict=True)
            ]
            cautious = cautious | compensation.late
        resting = np.where(blocked & model.delivery, due[0] - moves[0], resting)
        held = ~np.isnan(held_at)
        rest, levels = np.where(held, held_at, resting), self._model.levels_in(states)
        move = probe.move(goals.step, rest, ~held & goals.probes, levels, reachable)
        course = self._course(resting, np.where(blocked, np.nan, held_at), leeway.closing * ~blocked, moves)
        low, high = reachable[0] - move.offsets, reachable[1] - move.offsets
        if compensation:
            low, high = clamp(compensation.lowest, low, high), clamp(compensation.highest, low, high)
        wanted = self._regulator.next_inputs(
            states=[state - motion for state, motion in zip(states, move.motion, strict=True)],
            reference=goals.reference,
            course=course,
            offset=(resting - belief.estimates.frozen_inputs) * blocked,
            offtakes_m3s=preview.offtakes_m3s if preview else np.zeros((len(course), len(goals.reference))),
            ordered=due + self._deficit.repayment,
            reachable=(low, high),
            fixed=blocked | held,
            cautious=cautious,
            held_for=np.where(goals.probes & (least > 0), np.maximum(move.held_for, LEAST_HOLD), 1),
        )
        if compensation:
            wanted = clamp(course[1] + (wanted - course[1]) / compensation.share, low, high)
        wanted = np.where(self._starved(states), np.minimum(wanted, due[0]), wanted)
        # A gate that is only suspected still carries out the orders.
        wanted = np.where(blocked, np.maximum(course[1], self._lowest), wanted)
        resting = np.where(held, held_at, np.where(np.isfinite(wanted), wanted, resting))
        resting, stays = _in_few_moves(resting, leeway.resting, least, move, held | (np.abs(moves[0]) > 1e-9))
        inputs = resting + move.offsets
        probe.note_sent(move.offsets * ~blocked, resting, gains)
        if self._filter:
            low, high = (np.where(held, inputs, side) for side in reachable)
            inputs = self._filter.nearest(clamp(inputs, low, high), states[0][0], ~blocked, low, high)
        self._deficit.update(due[0], inputs, blocked | held)
        return Inputs(inputs, resting, stays, move.moves, move.steps)

    def _taken_back(self, last: Floats, blocked: Flags, blocked_for: Ints, cautious: Flags) -> Floats:
        """The `last` resting inputs, less the corrections that have just turned out to be mistaken."""
        self._past.append(last - self._ordered_moves)
        resting, past = last.copy(), self._past
        # Since a gate was cut off, feedback has been pushing it in vain.
        for gate in (blocked & ~self._blocked).nonzero()[0]:
            resting[gate] = past[max(len(past) - blocked_for[gate] - 2, 0)][gate] + self._ordered_moves[gate]
        # A loop that was starting to swing has its gates far out, and caution would bring them back slowly.
        if (calmed := cautious & ~self._cautious).any():
            resting[calmed] = (np.median(past, axis=0) + self._ordered_moves)[calmed]
        self._blocked, self._cautious = blocked, cautious
        return resting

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
    wanted: Floats, last: Floats, least: Floats, probe: ProbeMove, moved: Flags
) -> tuple[Floats, Flags]:
    """The resting inputs under a budget, and the gates that stay. `moved` ones are left alone."""
    stays = (np.abs(wanted - last) < least) & ~(probe.moves | moved)
    # After a frozen gate has missed a step, feedback would cancel the next one, which is to show that.
    net, kept = wanted - last + probe.steps, KEPT_SHARE * np.abs(probe.steps) * (least > 0) * ~moved
    return np.where(stays, last, wanted + np.copysign(np.maximum(np.abs(net), kept), net) - net), stays
