"""The core that the daemon, the simulator and the tests all drive. No I/O and no clock."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.control.conditions import ControlConditions
from supervisor.core.control.estimates import present_states, window_start
from supervisor.core.control.feedback import Feedback
from supervisor.core.control.gate_test import GateTester
from supervisor.core.control.positions import Positions
from supervisor.core.control.probe_response import ProbeResponse
from supervisor.core.decision import Decision
from supervisor.core.model.values import by_name, to_array
from supervisor.core.monitor import Monitor
from supervisor.core.planning.plan import Plan, Planner, PlanRequest, Status
from supervisor.core.planning.planner import InlinePlanner
from supervisor.core.planning.safe import safe_plan
from supervisor.errors import InputError
from supervisor.orders import Orders, check_orders
from supervisor.site import Site

# A pool whose model is known to be wrong may answer a probe far more than predicted.
MISMATCH_BUDGET_SHARE = 0.6

Values = Mapping[str, float | None]


class Controller:
    """Call `step` once a sample. With the default planner, equal readings always give equal decisions.

    `resume` is an earlier controller's snapshot. With `gather`, the probe is a broadband one for fitting
    a model, feedback is gentle, and no gate is accused.
    """

    def __init__(
        self,
        site: Site,
        *,
        planner: Planner | None = None,
        resume: Mapping[str, Any] | None = None,
        gather: bool = False,
    ) -> None:
        if gather and site.system:
            raise InputError("data is gathered to fit pools, and this site has a [system] instead")
        self._monitor = Monitor(site, resume=resume, isolates=not gather)
        self._model = model = self._monitor.model
        self._planner = planner or InlinePlanner(model)
        self._gather = gather
        stored, names, limits = resume or {}, model.gate_names, model.limits
        heads = by_name(stored.get("heads_m", {}), names, limits.nominal)
        resting = by_name(stored.get("resting_heads_m", {}), names, heads)
        self._positions = Positions(limits, heads)
        self._resting = limits.to_input(clamp(resting, limits.lowest, limits.highest))
        self._parked = self._resting
        self._feedback = Feedback(model) if site.planner.feedback else None
        self._tester = GateTester(model)
        self._conditions = ControlConditions(model)
        self._conditions.off_order.restore(stored.get("off_order", []))
        self._request: PlanRequest | None = None
        self._current: tuple[Plan, ProbeResponse] | None = None
        self._step = 0
        self.set_orders(Orders())

    def set_orders(self, orders: Orders) -> None:
        """Replace the operators' standing orders. Raises InputError for one outside the site's limits."""
        model = self._model
        check_orders(model.site, orders)
        self._paused = orders.probing_paused
        self._setpoints = to_array(orders.setpoints_m, model.sensor_index, "pool")
        self._manual = model.limits.to_input(to_array(orders.manual_heads_m, model.gate_index, "gate"))
        ordered = by_name(orders.delivery_heads_m, model.gate_names, model.limits.nominal)
        self._ordered = model.limits.to_input(ordered)

    def prepare(self, readings: Values, heads_m: Values | None = None) -> None:
        """Ask for the first plan, from the heads that the gates have now. `step` does so if nobody has."""
        model, limits = self._model, self._model.limits
        found = to_array(heads_m or {}, model.gate_index, "gate")
        moved = np.abs(found - self._positions.known) > 1e-4
        if moved.any():
            self._positions = Positions(limits, np.where(moved, found, self._positions.known))
            allowed = limits.to_input(clamp(found, limits.lowest, limits.highest))
            self._resting = np.where(moved, allowed, self._resting)
        self._monitor.start_from(to_array(readings, model.sensor_index, "pool"))
        self._ask_for_plan(None)

    def step(self, readings: Values, applied_m: Values | None = None) -> Decision:
        """Take one sample's readings, with None for a missing one, and decide.

        `applied_m` lists the gates that did not get the last command for sure: with the head that was
        in force instead, or None if that is unknown.
        """
        model, limits, positions = self._model, self._model.limits, self._positions
        levels = to_array(readings, model.sensor_index, "pool")
        exceptions = to_array(applied_m or {}, model.gate_index, "gate")
        if self._request is None:
            self.prepare(readings)
        applied = positions.commanded.copy()
        for name in applied_m or ():
            applied[model.gate_index[name]] = exceptions[model.gate_index[name]]
        positions.settle(applied)
        finding = self._monitor.observe_arrays(levels, applied)

        begins = self._step == 0
        if begins or self._current is None:
            self._current = self._collect_plan()
        plan, response = self._current
        reference = self._reference(finding.sample, 1)[0]
        heads = positions.command(limits.to_head(self._inputs(plan, response, reference)))
        self._step = (self._step + 1) % model.window
        if self._step == 0:
            self._ask_for_plan(limits.to_input(heads))

        manual = ~np.isnan(self._manual)
        self._conditions.update(self._resting, self._ordered, manual | self._monitor.isolator.alarmed)
        conditions = finding.conditions + self._conditions.conditions(plan, paused=self._paused)
        return Decision(
            **vars(replace(finding, conditions=conditions)),
            heads_m=self._per_gate(heads),
            resting_heads_m=self._per_gate(limits.enforce(limits.to_head(self._resting), heads)),
            setpoints_m=dict(zip(model.sensor_names, reference.tolist(), strict=True)),
            new_plan=plan if begins else None,
        )

    def snapshot(self) -> dict[str, Any]:
        """What a later controller needs to carry on, as JSON types. Orders are not part of it."""
        return self._monitor.snapshot() | {
            "heads_m": self._per_gate(self._positions.commanded),
            "resting_heads_m": self._per_gate(self._model.limits.to_head(self._resting)),
            "off_order": self._conditions.off_order.raised(),
        }

    def _inputs(self, plan: Plan, response: ProbeResponse, reference: Floats) -> Floats:
        # Where commands keep failing, the other gates work around the last known head. The gate itself is
        # sent its resting head, so that a command that does land leaves no probe offset standing.
        lost = self._positions.unknown_for > 1
        self._parked = np.where(lost, self._parked, self._resting)
        parked = np.where(np.isnan(self._manual), self._parked, self._manual)
        held_at = np.where(lost, self._model.limits.to_input(self._positions.known), self._manual)
        inputs, self._resting = np.where(lost, parked, self._steer(plan, response, reference, held_at))
        return np.asarray(inputs)

    def _steer(
        self, plan: Plan, response: ProbeResponse, reference: Floats, held_at: Floats
    ) -> tuple[Floats, Floats]:
        """The inputs, and the same without the probe. `held_at` is NaN for the gates that are free."""
        step = self._step
        low, high = (self._model.limits.to_input(side) for side in self._positions.reachable())
        held_at = clamp(held_at, low, high)
        if self._feedback is None:
            free = np.isnan(held_at)
            probe = plan.probe[step] * free
            resting = np.where(free, plan.inputs[step] - probe, held_at)
            return resting if self._paused else resting + probe, resting
        monitor = self._monitor
        tester, probes = self._tester, np.full(held_at.size, not self._paused)
        tester.choose(
            plan.probe, monitor.isolator.alarmed, monitor.suspected, probed=probes, free=np.isnan(held_at)
        )
        # Without a probe, a wrong suspicion would not be dispelled, and the gate would be lost to feedback.
        probed = plan.probe.any(axis=0) & probes | tester.running
        blocked = monitor.isolator.believed | monitor.suspected & probed
        return self._feedback.inputs(
            response,
            step,
            resting=self._resting,
            states=present_states(monitor.bank, blocked),
            reference=reference,
            ordered=self._ordered,
            reachable=(low, high),
            blocked=blocked,
            blocked_for=monitor.change_age,
            held_at=held_at,
            probes=not self._paused,
            tester=tester,
            cautious=self._cautious(),
        )

    def _cautious(self) -> Flags:
        doubted: Flags = self._monitor.layout.over_gates @ (self._monitor.check.doubted | self._gather) > 0
        return doubted

    def _reference(self, first_sample: int, samples: int) -> Floats:
        return np.where(
            np.isnan(self._setpoints), self._model.reference(first_sample, samples), self._setpoints
        )

    def _ask_for_plan(self, last_inputs: Floats | None) -> None:
        model, monitor = self._model, self._monitor
        means, covariances = window_start(monitor.bank, monitor.isolator.believed, last_inputs)
        last = self._current[0] if self._current else None
        mismatched = monitor.check.doubted[monitor.layout.subsystem_of_sensor]
        self._request = PlanRequest(
            start_sample=monitor.next_sample,
            means=means,
            covariances=covariances,
            reference=self._reference(monitor.next_sample, model.window + 1),
            previous_inputs=model.limits.to_input(self._positions.commanded),
            resting_inputs=self._resting,
            ordered_inputs=self._ordered,
            # In the paper, whose plans run open loop, the priors never change.
            blocked=monitor.isolator.believed & (self._feedback is not None),
            fixed=~np.isnan(self._manual),
            budget_share=np.where(mismatched, MISMATCH_BUDGET_SHARE, 1.0),
            previous_probe=last.probe if last and last.periodic else None,
            gather=self._gather,
        )
        self._planner.submit(self._request)

    def _collect_plan(self) -> tuple[Plan, ProbeResponse]:
        assert self._request is not None
        plan = self._planner.collect()
        if plan is None:
            plan = safe_plan(self._model, self._request, Status.LATE, "The plan was not ready in time.")
        return plan, ProbeResponse(self._model, plan)

    def _per_gate(self, values: Floats) -> dict[str, float]:
        return dict(zip(self._model.gate_names, values.tolist(), strict=True))
