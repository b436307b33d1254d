"""The core that the daemon, the simulator and the tests all drive. No I/O and no clock."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.conditions import BlindSpell
from supervisor.core.control.budget import Budget
from supervisor.core.control.compensation import Compensation
from supervisor.core.control.conditions import ControlConditions
from supervisor.core.control.drives import Drives
from supervisor.core.control.feedback import Feedback
from supervisor.core.control.feedforward import Feedforward, Preview
from supervisor.core.control.horizon import Horizon
from supervisor.core.control.positions import Positions
from supervisor.core.decision import Decision, Finding
from supervisor.core.diagnose.coverage import BlindSpells, Reason
from supervisor.core.diagnose.messages import unwatched_condition
from supervisor.core.model.values import by_name, known, to_array
from supervisor.core.monitor import Monitor, Values
from supervisor.core.planner import InlinePlanner
from supervisor.core.priorities import Priorities
from supervisor.core.probe.plan.timing import DEFAULT_SECRET
from supervisor.core.probe.prober import Prober
from supervisor.core.probe.window_start import window_start
from supervisor.core.safe_plan import safe_plan
from supervisor.core.types.plan import Plan, Planner, PlanRequest, Status
from supervisor.errors import InputError, suggest
from supervisor.orders.admission import objections
from supervisor.orders.standing import Orders, check_orders
from supervisor.orders.timed import TimedOrder, check_order, check_outlet, outlets
from supervisor.site import Site
from supervisor.site.gate_law import Stage, mean_stage

# A delivery that is ordered shut closes over so many samples, which lets the gates upstream close first.
CLOSING_SAMPLES = 6
# A drowned gate is commanded as if it kept at least this share of its usual drop.
LEAST_DROP_SHARE = 0.25


class Controller:
    """Call `step` once a sample. With the default planner, equal readings always give equal decisions.

    `resume` is an earlier controller's snapshot. With `gather`, the probe is a broadband one for fitting
    a model, feedback is gentle, and no gate is accused. The probe's timing is drawn from the `secret`.
    """

    def __init__(
        self,
        site: Site,
        *,
        planner: Planner | None = None,
        resume: Mapping[str, Any] | None = None,
        gather: bool = False,
        secret: bytes = DEFAULT_SECRET,
    ) -> None:
        if not isinstance(secret, bytes) or not secret:
            raise InputError("the secret must be bytes, and not empty")
        if gather and site.system:
            raise InputError("data is gathered to fit pools, and this site has a [system] instead")
        self._monitor = Monitor(site, resume=resume, isolates=not gather)
        self._model = model = self._monitor.model
        self._planner = planner or InlinePlanner(model)
        self._gather = gather
        stored, names, limits = resume or {}, model.gate_names, model.limits
        commands = by_name(stored.get("heads_m", {}), names, limits.turn(limits.nominal))
        resting = limits.turn(by_name(stored.get("resting_heads_m", {}), names, commands))
        self._positions, self._drives = Positions(limits, limits.turn(commands)), Drives(model)
        self._resting = limits.to_input(clamp(resting, limits.lowest, limits.highest))
        self._parked, self._lowest = self._resting, limits.to_input(limits.lowest)
        horizon = Horizon(model)
        self._feedback = Feedback(model, horizon) if site.planner.feedback else None
        followed = by_name(stored.get("ordered_inputs", {}), names, np.zeros(len(names)))
        self._feedforward, self._outlets = Feedforward(model, horizon.samples, followed), outlets(site)
        # The extra flows that were ordered for the sample now under way.
        self._drawing: Floats | None = None
        self._prober = Prober(model, secret, stored.get("tests", {}))
        self._tester, self._budget = self._prober.tester, Budget(model, stored.get("spent", {}))
        self._priorities = Priorities(self._monitor, self._prober, self._budget)
        self._keeps_budget = site.planner.has_budget and not gather
        self._preview: Preview | None = None
        # The gates whose last command is to stand.
        self._stays = np.zeros(len(names), dtype=bool)
        self._conditions = ControlConditions(model, stored)
        self._spells = BlindSpells(stored.get("idle_since", stored.get("unwatched_since", {})))
        self._request: PlanRequest | None = None
        self._plan: Plan | None = None
        self._step = 0
        self._orders = Orders()
        self.set_orders(self._orders)

    def set_orders(self, orders: Orders) -> None:
        """Replace the operators' standing orders. Raises InputError for one outside the site's limits."""
        model, limits = self._model, self._model.limits
        check_orders(model.site, orders)
        if self._plan and orders != self._orders:
            self._budget.excuse(True, model.window)
        self._orders, self._paused = orders, orders.probing_paused
        self._setpoints = to_array(orders.setpoints_m, model.sensor_index, "pool")
        self._manual = limits.turn(to_array(orders.manual_heads_m, model.gate_index, "gate"))
        heads = to_array(orders.delivery_heads_m, model.gate_index, "gate")
        self._standing = np.where(np.isnan(heads), model.nominal_inputs, limits.to_input(heads))
        self._closing_pace = np.maximum(self._resting, model.nominal_inputs) / CLOSING_SAMPLES
        self._take_orders(self._standing, limits.usual)

    def order(
        self, name: str, flow_m3s: float, start_sample: float, end_sample: float | None = None
    ) -> list[str]:
        """Extra flow from a pool's offtake or through a delivery gate, up to the sample before `end_sample`.

        Returns warnings: that the canal cannot carry it, or that it comes too late. It stands anyway.
        """
        before, end = self._feedforward.orders, math.inf if end_sample is None else end_sample
        self.set_timed_orders(after := (*before, TimedOrder(name, flow_m3s, start_sample, end)))
        found = objections(self._model.site, before, after, self._monitor.next_sample)
        return [each.message(f"sample {each.sample:g}") for each in found]

    def set_timed_orders(self, orders: Sequence[TimedOrder]) -> None:
        """Replace them all, as when one is changed or cancelled. Raises InputError."""
        for order in orders:
            check_outlet(self._model.site, order.name, self._outlets)
            check_order(order)
        self._feedforward.orders = tuple(orders)

    def _take_orders(self, ordered: Floats, stage: Stage) -> None:
        """`ordered` is each gate's input by all the orders in force."""
        model, by_hand = self._model, ~np.isnan(self._manual)
        self._ordered = ordered
        self._shut = model.delivery & (ordered <= self._lowest + 1e-9) & ~by_hand & bool(model.site.pools)
        # A timed order has had the gates upstream close already.
        self._closing = self._shut * (self._standing <= self._lowest) * self._closing_pace
        # Over gates: the input that an order fixes it at, or NaN.
        self._fixed_at = np.where(self._shut, self._lowest, model.limits.to_input(self._manual, stage))
        self._idle: dict[str, str] = {
            model.gate_names[gate]: Reason.SHUT if self._shut[gate] else Reason.MANUAL
            for gate in (self._shut | by_hand).nonzero()[0]
        }

    def return_to_service(self, gate: str) -> None:
        """Test this gate from the next sample, unless it is set by hand. If it follows, its alarm clears."""
        if gate not in (index := self._model.gate_index):
            raise InputError(f"there is no gate {gate!r}{suggest(gate, index)}")
        self._tester.request(index[gate])

    def prepare(self, readings: Values, heads_m: Values | None = None) -> None:
        """Ask for the first plan, from the heads that the gates have now. `step` does so if nobody has."""
        model, limits = self._model, self._model.limits
        found = limits.plausible(to_array(heads_m or {}, model.gate_index, "gate"))
        self._monitor.start_from(to_array(readings, self._monitor.reading_index, "pool"))
        moved = np.abs(found - self._positions.known) > np.maximum(limits.least_move, 1e-4)
        self._positions = Positions(limits, np.where(np.isnan(found), self._positions.known, found))
        if moved.any():
            allowed = limits.to_input(
                clamp(found, limits.lowest, limits.highest), self._stage(self._monitor.levels)
            )
            self._feedforward.moved_meanwhile = np.where(moved, allowed - self._resting, 0.0)
            self._resting = np.where(moved, allowed, self._resting)
        self._ask_for_plan(limits.to_input(self._positions.known), acted=self._monitor.bank.sample >= 0)

    def step(
        self,
        readings: Values,
        applied_m: Values | None = None,
        *,
        positions_m: Values | None = None,
        late: Collection[str] = (),
    ) -> Decision:
        """Take one sample's readings, with None for a missing one, and decide.

        `applied_m` lists the gates that did not get the last command for sure: with the one that was
        in force instead, or None if that is unknown. `positions_m` is where gates stand now, as far as
        anyone can tell: steps count from there, and it is never evidence that a gate follows. Nor are the
        readings of the `late` pools, which are only steered by.
        """
        model, limits, monitor = self._model, self._model.limits, self._monitor
        levels = to_array(readings, monitor.reading_index, "pool")
        exceptions = to_array(applied_m or {}, model.gate_index, "gate")
        found = limits.plausible(to_array(positions_m or {}, model.gate_index, "gate"))
        if self._request is None:
            self.prepare(readings, positions_m)
        positions = self._positions
        applied = limits.turn(positions.commanded).copy()
        for name in applied_m or ():
            applied[model.gate_index[name]] = exceptions[model.gate_index[name]]
        positions.settle(limits.plausible(applied), found)
        if self._drawing is None:
            self._drawing = self._with_standing(self._feedforward.flows_m3s(monitor.next_sample - 1))
        finding = monitor.observe_arrays(levels, applied, late, self._drawing)
        timed = self._feedforward.flows_m3s(finding.sample)
        self._drawing = self._with_standing(timed)

        begins = self._step == 0
        if begins or self._plan is None:
            self._plan = self._collect_plan()
            self._prober.follow(self._plan)
        plan = self._plan
        reference = self._reference(finding.sample, 1)[0]
        inputs = self._inputs(plan, reference)
        stage = self._coming_stage(inputs, model.router.offtakes(self._drawing))
        at_rest = self._positions_for(self._resting, stage)
        before = positions.commanded
        commanded = positions.command(np.where(self._stays, before, self._positions_for(inputs, stage)))
        passing = self._drives.settle(inputs, stage, monitor.flows.positions, commanded)
        if self._keeps_budget:
            # A gate that stays put passes what the levels make it.
            self._resting = self._resting + (passing - inputs) * (self._stays & limits.follows_the_level)
            steps = limits.to_position(inputs, stage) - limits.to_position(inputs - self._prober.steps, stage)
            self._budget.charge(
                finding.sample, commanded - before, steps * self._prober.moves, probes=not self._paused
            )
        self._step = (self._step + 1) % model.window
        if self._step == 0:
            self._ask_for_plan(passing, acted=True)

        # All that was ordered, and not just what the canal can carry.
        asked = self._standing + np.nan_to_num(timed[len(model.sensor_names) :] / limits.m3s_per_input)
        # Making good what was borrowed is no departure from that.
        asked = asked + (self._feedback.account.repayment if self._feedback else 0.0)
        fixed = ~np.isnan(self._fixed_at)
        self._conditions.update(
            self._resting,
            np.maximum(asked, self._lowest),
            fixed | monitor.isolator.alarmed | monitor.degraded,
        )
        unwatched = self._unwatched(finding)
        own = self._conditions.conditions(plan, reference, positions.overstepped, paused=self._paused)
        own += [unwatched_condition(gate, unwatched[gate]) for gate in self._idle]
        conditions = {condition.key: condition for condition in (*finding.conditions, *own)}
        flows = known(model.gate_names, passing * limits.m3s_per_input)
        return Decision(
            **vars(
                replace(finding, conditions=tuple(conditions.values()), unwatched=unwatched, flows_m3s=flows)
            ),
            heads_m=self._per_gate(limits.turn(commanded)),
            resting_heads_m=self._per_gate(limits.turn(self._drives.worth(at_rest, commanded))),
            setpoints_m=dict(zip(model.sensor_names, reference.tolist(), strict=True)),
            new_plan=plan if begins else None,
            control_conditions=tuple(own),
            under_test={model.gate_names[gate] for gate in self._tester.running.nonzero()[0]},
        )

    def snapshot(self) -> dict[str, Any]:
        """What a later controller needs to carry on, as JSON types. Orders are not part of it."""
        names, limits, tests = self._model.gate_names, self._model.limits, self._tester.requested
        followed = self._feedforward.followed
        return self._monitor.snapshot() | {
            "heads_m": self._per_gate(limits.turn(self._positions.commanded)),
            "resting_heads_m": self._per_gate(limits.turn(limits.to_position(self._resting))),
            "tests": {names[gate]: int(tests[gate]) for gate in tests.nonzero()[0]},
            "ordered_inputs": {names[gate]: float(followed[gate]) for gate in followed.nonzero()[0]},
            "spent": self._budget.snapshot(),
            "idle_since": self._spells.since,
            **self._conditions.snapshot(),
        }

    def _unwatched(self, finding: Finding) -> dict[str, BlindSpell]:
        """The monitor takes up to a window to notice that a gate has stopped moving. We know at once."""
        paused = dict.fromkeys(self._model.gate_names, Reason.PAUSED) if self._paused else {}
        reasons = {gate: spell.reason for gate, spell in finding.unwatched.items()} | paused | self._idle
        return self._spells.update(reasons, finding.sample)

    def _with_standing(self, timed_m3s: Floats) -> Floats:
        """All that is ordered, over the sensors and then the gates."""
        model, flows = self._model, timed_m3s.copy()
        flows[len(model.sensor_names) :] += (
            self._standing - model.nominal_inputs
        ) * model.limits.m3s_per_input
        return flows

    def _stage(self, levels: Floats) -> Stage:
        """A level past its limit, or a sensor that says so, must not throw a gate wide open.

        Where the model is in doubt, gates are set for the setpoint. They then steady the level by themselves.
        """
        model, monitor = self._model, self._monitor
        if not model.limits.follows_the_level.any():
            return model.limits.usual
        levels = np.where(
            monitor.check.doubted | self._gather, self._reference(monitor.next_sample, 1)[0], levels
        )
        rise, drop = monitor.flows.stage_at(clamp(levels, model.lowest_levels, model.highest_levels))
        return Stage(rise, np.maximum(drop, LEAST_DROP_SHARE * model.limits.usual.drop))

    def _coming_stage(self, inputs: Floats, offtakes: Floats) -> Stage:
        """The mean over the next sample, in which these inputs will move the levels."""
        model, bank, blocked = self._model, self._monitor.bank, self._monitor.suspected
        if not model.limits.follows_the_level.any():
            return model.limits.usual
        states = self._monitor.states(blocked)
        ahead = model.next_levels(states, np.where(blocked, bank.frozen_inputs, inputs), offtakes)
        return mean_stage(self._stage(model.levels_in(states)), self._stage(ahead))

    def _positions_for(self, inputs: Floats, stage: Stage) -> Floats:
        positions = self._positions
        reachable = positions.reachable()
        driven = self._drives.positions(
            inputs, stage, positions.known, self._monitor.flows.positions, reachable
        )
        return np.where(np.isnan(self._manual), driven, clamp(self._manual, *reachable))

    def _inputs(self, plan: Plan, reference: Floats) -> Floats:
        stage, monitor = self._stage(self._monitor.levels), self._monitor
        # Where commands keep failing, the other gates work around the last known head. The gate itself is
        # sent its resting head, so that a command that does land leaves no probe offset standing.
        lost = self._positions.unknown_for > 1
        preview = self._preview = self._feedforward.preview(
            monitor.next_sample - 1,
            lost | monitor.isolator.believed & monitor.suspected | ~np.isnan(self._manual),
        )
        self._take_orders(self._standing + (preview.inputs[0] if preview else 0.0), stage)
        self._parked = np.where(lost, self._parked, self._resting)
        parked = np.where(np.isnan(self._fixed_at), self._parked, self._fixed_at)
        held_at = np.where(lost, self._model.limits.to_input(self._positions.known, stage), self._fixed_at)
        inputs, resting, self._stays = self._steer(plan, reference, held_at, stage, preview)
        self._resting = np.where(lost, parked, resting)
        return np.where(lost, parked, inputs)

    def _steer(
        self,
        plan: Plan,
        reference: Floats,
        held_at: Floats,
        stage: Stage,
        preview: Preview | None,
    ) -> tuple[Floats, Floats, Flags]:
        """As `Feedback.inputs`. `held_at` is NaN for the gates that are free."""
        model, step = self._model, self._step
        low, high = (model.limits.to_input(side, stage) for side in self._positions.reachable())
        closing = self._closing * (self._positions.unknown_for <= 1)
        held_at = clamp(
            np.where(closing > 0, np.maximum(self._resting - closing, held_at), held_at), low, high
        )
        monitor, tester, free = self._monitor, self._tester, np.isnan(held_at)
        probes = free & (not self._paused)
        priorities = self._priorities
        priorities.look(reference)
        # Only an operator may have a gate moved that is ordered shut, or whose plan runs open loop.
        unasked = probes & (self._feedback is not None)
        priorities.choose_tests(self._resting, self._ordered, unasked=unasked, testable=free | self._shut)
        if self._feedback is None:
            resting = np.where(free, plan.inputs[step] - plan.probe[step], held_at)
            inputs = resting + plan.probe[step] * probes
            return inputs + tester.offsets(inputs, monitor.levels), resting, self._stays
        blocked = priorities.done_without(
            plan.probe.any(axis=0) & (not self._paused) | tester.running, preview
        )
        least = np.zeros(free.size)
        if self._keeps_budget:
            least = priorities.least_corrections(preview, probes=not self._paused)
        return self._feedback.inputs(
            self._prober,
            step,
            resting=self._resting,
            states=monitor.states(blocked),
            gains=monitor.gains,
            reference=reference,
            ordered=self._standing,
            preview=preview,
            reachable=(low, high),
            blocked=blocked,
            blocked_for=monitor.change_age,
            frozen_at=monitor.bank.frozen_inputs,
            held_at=held_at,
            closing=closing,
            probes=not self._paused,
            cautious=self._cautious(),
            least_corrections=least,
            compensation=Compensation.of(monitor.degradation, monitor.by_levels)
            if monitor.degraded.any()
            else None,
        )

    def _cautious(self) -> Flags:
        doubted: Flags = self._monitor.layout.over_gates @ (self._monitor.check.doubted | self._gather) > 0
        return doubted

    def _reference(self, first_sample: int, samples: int) -> Floats:
        return np.where(
            np.isnan(self._setpoints), self._model.reference(first_sample, samples), self._setpoints
        )

    def _ask_for_plan(self, last_inputs: Floats, *, acted: bool) -> None:
        """The inputs have `acted` if a sample lies between the last reading and the window."""
        model, monitor = self._model, self._monitor
        means, covariances = window_start(
            monitor.bank, monitor.isolator.believed, last_inputs if acted else None
        )
        self._request = PlanRequest(
            start_sample=monitor.next_sample,
            means=means,
            covariances=covariances,
            reference=self._reference(monitor.next_sample, model.window + 1),
            previous_inputs=last_inputs,
            resting_inputs=self._resting,
            ordered_inputs=self._ordered,
            # In the paper, whose plans run open loop, the priors never change.
            blocked=monitor.isolator.believed & (self._feedback is not None),
            fixed=~np.isnan(self._fixed_at),
            probe=self._prober.start(
                monitor.next_sample,
                monitor.gains,
                self._preview.moves if self._preview else None,
                self._budget.probe_travel(),
            ),
            gather=self._gather,
        )
        self._planner.submit(self._request)

    def _collect_plan(self) -> Plan:
        assert self._request is not None
        plan = self._planner.collect()
        if plan is None:
            plan = safe_plan(self._model, self._request, Status.LATE, "The plan was not ready in time.")
        return plan

    def _per_gate(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._model.gate_names, values.tolist(), strict=True))
