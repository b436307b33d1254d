"""The last stage: from a belief and a diagnosis to commands."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.core.control.budget import Budget
from supervisor.core.control.conditions import ControlConditions
from supervisor.core.control.drives import Drives
from supervisor.core.control.feedback import Feedback
from supervisor.core.control.feedforward import Preview
from supervisor.core.control.horizon import Horizon
from supervisor.core.control.open_loop import OpenLoop
from supervisor.core.control.positions import Positions
from supervisor.core.control.steering import Goals, Inputs, Leeway, Steering
from supervisor.core.control.targets import Targets
from supervisor.core.control.water import Water
from supervisor.core.model import Model
from supervisor.core.model.values import by_name, named
from supervisor.core.types.belief import Belief
from supervisor.core.types.commands import Commands, Outlook
from supervisor.core.types.diagnosis import Diagnosis, Reason
from supervisor.core.types.plan import Plan
from supervisor.core.types.probing import Probing, Scope
from supervisor.orders.standing import Orders
from supervisor.orders.timed import TimedOrder
from supervisor.site.gate_law import Stage


class Control:
    """`stored` is a snapshot, or empty. While data is gathered, feedback is `gentle` and keeps no budget."""

    def __init__(self, model: Model, stored: Mapping[str, Any], *, gentle: bool) -> None:
        self._model, self._gentle, limits, names = model, gentle, model.limits, model.gate_names
        commands = by_name(stored.get("heads_m", {}), names, limits.turn(limits.nominal))
        resting = limits.turn(by_name(stored.get("resting_heads_m", {}), names, commands))
        self._positions, self._drives = Positions(limits, limits.turn(commands)), Drives(model)
        # The inputs without the probe; and the same from before each gate's commands began to fail.
        self._resting = self._parked = limits.to_input(clamp(resting, limits.lowest, limits.highest))
        self._lowest, horizon = limits.to_input(limits.lowest), Horizon(model)
        self._budget = Budget(model, stored.get("spent", {}))
        self._keeps_budget = model.site.planner.has_budget and not gentle
        self._steering: Steering = OpenLoop()
        if model.site.planner.feedback:
            self._steering = Feedback(
                model, horizon, self._budget if self._keeps_budget else None, gentle=gentle
            )
        self._targets = Targets(model, horizon.samples, stored, self._resting)
        self._duties = self._targets.duties(0.0, limits.usual)
        self._preview: Preview | None = None
        # The extra flows that were ordered for the sample now under way. None before the first.
        self._drawing: Floats | None = None
        self._conditions = ControlConditions(model, stored)

    def set_orders(self, orders: Orders) -> None:
        if self._drawing is not None and orders != self._targets.orders:
            self._budget.excuse(True, self._model.window)
        self._targets.set_standing(orders, self._resting)
        self._duties = self._targets.duties(0.0, self._model.limits.usual)

    @property
    def timed_orders(self) -> tuple[TimedOrder, ...]:
        return self._targets.feedforward.orders

    @timed_orders.setter
    def timed_orders(self, orders: tuple[TimedOrder, ...]) -> None:
        self._targets.feedforward.orders = orders

    def start_from(self, found: Floats, belief: Belief, diagnosis: Diagnosis) -> Floats:
        """Before the first sample: where the gates stand, or NaN. Returns their inputs."""
        limits, known = self._model.limits, self._positions.known
        moved = np.abs(found - known) > np.maximum(limits.least_move, 1e-4)
        self._positions = Positions(limits, np.where(np.isnan(found), known, found))
        if moved.any():
            stage = self._water(belief, diagnosis).now()
            allowed = limits.to_input(clamp(found, limits.lowest, limits.highest), stage)
            self._targets.feedforward.moved_meanwhile = np.where(moved, allowed - self._resting, 0.0)
            self._resting = np.where(moved, allowed, self._resting)
        return limits.to_input(self._positions.known)

    def settle(self, exceptions: Mapping[int, float], found: Floats) -> Floats:
        """The commands that were in force: the last ones, but for these gates. They stand as `found`."""
        limits = self._model.limits
        applied = limits.turn(self._positions.commanded).copy()
        for gate, command in exceptions.items():
            applied[gate] = command
        self._positions.settle(limits.plausible(applied), found)
        return applied

    def ordered_m3s(self, sample: int) -> Floats:
        """The extra flows in the sample now ending, which has this number."""
        if self._drawing is None:
            return self._targets.with_standing(self._targets.feedforward.flows_m3s(sample))
        return self._drawing

    def step(self, belief: Belief, diagnosis: Diagnosis, plan: Plan, step: int, probe: Probing) -> Commands:
        """At this `step` of the window that the `plan` is for."""
        model, limits, targets, positions = self._model, self._model.limits, self._targets, self._positions
        sample, water = belief.next_sample - 1, self._water(belief, diagnosis)
        paused, timed = targets.orders.probing_paused, targets.feedforward.flows_m3s(sample)
        self._drawing = targets.with_standing(timed)

        # No demand passes through a gate that cannot be moved.
        cut = positions.lost | (diagnosis.believed & diagnosis.suspected) | ~np.isnan(targets.manual)
        preview = self._preview = targets.feedforward.preview(sample, cut)
        reference = targets.reference(sample, 1)[0]
        errors = diagnosis.levels - reference
        room = np.where(errors > 0, model.highest_levels - reference, reference - model.lowest_levels)
        astray = np.abs(errors) / np.maximum(room, 1e-9)
        goals = Goals(reference, astray, targets.standing, preview, plan, step, probes=not paused)
        inputs = self._steer(belief, diagnosis, goals, water.now(), probe)

        stage, standing = (
            water.coming(inputs.wanted, model.router.offtakes(self._drawing)),
            belief.gates.positions,
        )
        at_rest, before = self._positions_for(self._resting, stage, standing), positions.commanded
        wanted = self._positions_for(inputs.wanted, stage, standing)
        commanded = positions.command(np.where(inputs.stays, before, wanted))
        passing = self._drives.settle(inputs.wanted, stage, standing, commanded)
        if self._keeps_budget:
            # A gate that stays put passes what the levels make it.
            drifts = inputs.stays & limits.follows_the_level
            self._resting = self._resting + (passing - inputs.wanted) * drifts
            unstepped = limits.to_position(inputs.wanted - inputs.probe_steps, stage)
            steps = (limits.to_position(inputs.wanted, stage) - unstepped) * inputs.probe_moves
            self._budget.charge(sample, commanded - before, steps, probes=not paused)

        # Making good what was borrowed is no departure from an order.
        asked = np.maximum(targets.asked(timed) + self._steering.repayment, self._lowest)
        excused = ~np.isnan(self._duties.fixed_at) | diagnosis.alarmed | belief.degraded
        self._conditions.update(self._resting, asked, excused)
        unprobed: dict[str, str] = dict.fromkeys(model.gate_names, Reason.PAUSED) if paused else {}
        return Commands(
            positions=commanded,
            resting_positions=self._drives.worth(at_rest, commanded),
            inputs=passing,
            reference=reference,
            unprobed=unprobed | self._duties.idle,
            fixed_by_order=tuple(self._duties.idle),
            conditions=tuple(
                self._conditions.conditions(plan, reference, positions.overstepped, paused=paused)
            ),
        )

    def _steer(
        self, belief: Belief, diagnosis: Diagnosis, goals: Goals, stage: Stage, probe: Probing
    ) -> Inputs:
        limits, positions, lost = self._model.limits, self._positions, self._positions.lost
        duties = self._duties = self._targets.duties(goals.preview.inputs[0] if goals.preview else 0.0, stage)
        # Where commands keep failing, the other gates work around the last known head. The gate itself is
        # sent its resting head, so that a command that does land leaves no probe offset standing.
        self._parked = np.where(lost, self._parked, self._resting)
        parked = np.where(np.isnan(duties.fixed_at), self._parked, duties.fixed_at)
        held_at = np.where(lost, limits.to_input(positions.known, stage), duties.fixed_at)
        low, high = (limits.to_input(side, stage) for side in positions.reachable())
        closing = duties.closing * ~lost
        held_at = clamp(
            np.where(closing > 0, np.maximum(self._resting - closing, held_at), held_at), low, high
        )

        free = np.isnan(held_at)
        scope = Scope(
            self._resting,
            duties.ordered,
            diagnosis.levels - goals.reference,
            goals.astray,
            # Only an operator may have a gate moved that is ordered shut, or whose plan runs open loop.
            testable=free | duties.shut,
            unasked=free & (goals.probes and self._model.site.planner.feedback),
            budget_used=self._budget.used,
        )
        leeway = Leeway(self._resting, (low, high), held_at, closing, probe.choose_tests(diagnosis, scope))
        inputs = self._steering.inputs(belief, diagnosis, goals, leeway, probe)
        self._resting = np.where(lost, parked, inputs.resting)
        return inputs._replace(wanted=np.where(lost, parked, inputs.wanted), resting=self._resting)

    def _water(self, belief: Belief, diagnosis: Diagnosis) -> Water:
        doubted, reference = (
            diagnosis.model_doubted | self._gentle,
            self._targets.reference(belief.next_sample, 1),
        )
        return Water(self._model, belief, diagnosis, doubted, reference[0])

    def _positions_for(self, inputs: Floats, stage: Stage, standing: Floats) -> Floats:
        manual, reachable = self._targets.manual, self._positions.reachable()
        driven = self._drives.positions(inputs, stage, self._positions.known, standing, reachable)
        return np.where(np.isnan(manual), driven, clamp(manual, *reachable))

    def outlook(self, first_sample: int) -> Outlook:
        """For the window that begins at this sample."""
        return Outlook(
            reference=self._targets.reference(first_sample, self._model.window + 1),
            resting=self._resting,
            ordered=self._duties.ordered,
            fixed=~np.isnan(self._duties.fixed_at),
            ordered_moves=self._preview.moves if self._preview else None,
            probe_travel=self._budget.probe_travel(),
        )

    def snapshot(self) -> dict[str, Any]:
        names, limits = self._model.gate_names, self._model.limits
        return {
            "heads_m": named(names, limits.turn(self._positions.commanded)),
            "resting_heads_m": named(names, limits.turn(limits.to_position(self._resting))),
            "spent": self._budget.snapshot(),
            **self._targets.snapshot(),
            **self._conditions.snapshot(),
        }
