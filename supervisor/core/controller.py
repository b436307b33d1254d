"""The core that the daemon, the simulator and the tests all drive. No I/O and no clock."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from supervisor.arrays import Floats
from supervisor.core.control.control import Control
from supervisor.core.decision import Decision, Finding
from supervisor.core.diagnose.coverage import BlindSpells
from supervisor.core.diagnose.messages import unwatched_condition
from supervisor.core.model.values import known, named, to_array
from supervisor.core.monitor import Monitor
from supervisor.core.observer import Values
from supervisor.core.planner import InlinePlanner
from supervisor.core.probe.plan.timing import DEFAULT_SECRET
from supervisor.core.probe.prober import Prober
from supervisor.core.probe.request import plan_request
from supervisor.core.safe_plan import safe_plan
from supervisor.core.types.commands import Commands
from supervisor.core.types.plan import Plan, Planner, PlanRequest, Status
from supervisor.errors import InputError, suggest
from supervisor.orders.admission import objections
from supervisor.orders.standing import Orders, check_orders
from supervisor.orders.timed import TimedOrder, check_order, check_outlet, outlets
from supervisor.site import Site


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
        self._gather, self._outlets, stored = gather, outlets(site), resume or {}
        self._control, self._prober = Control(model, stored, gentle=gather), Prober(model, secret, stored)
        self._spells = BlindSpells(stored.get("idle_since", stored.get("unwatched_since", {})))
        self._request: PlanRequest | None = None
        self._plan: Plan | None = None
        # This sample's place in its window.
        self._step = 0

    def set_orders(self, orders: Orders) -> None:
        """Replace the operators' standing orders. Raises InputError for one outside the site's limits."""
        check_orders(self._model.site, orders)
        self._control.set_orders(orders)

    def order(
        self, name: str, flow_m3s: float, start_sample: float, end_sample: float | None = None
    ) -> list[str]:
        """Extra flow from a pool's offtake or through a delivery gate, up to the sample before `end_sample`.

        Returns warnings: that the canal cannot carry it, or that it comes too late. It stands anyway.
        """
        before, end = self._control.timed_orders, math.inf if end_sample is None else end_sample
        self.set_timed_orders(after := (*before, TimedOrder(name, flow_m3s, start_sample, end)))
        found = objections(self._model.site, before, after, self._monitor.next_sample)
        return [each.message(f"sample {each.sample:g}") for each in found]

    def set_timed_orders(self, orders: Sequence[TimedOrder]) -> None:
        """Replace them all, as when one is changed or cancelled. Raises InputError."""
        for order in orders:
            check_outlet(self._model.site, order.name, self._outlets)
            check_order(order)
        self._control.timed_orders = tuple(orders)

    def return_to_service(self, gate: str) -> None:
        """Test this gate from the next sample, unless it is set by hand. If it follows, its alarm clears."""
        if gate not in (index := self._model.gate_index):
            raise InputError(f"there is no gate {gate!r}{suggest(gate, index)}")
        self._prober.request_test(index[gate])

    def prepare(self, readings: Values, heads_m: Values | None = None) -> None:
        """Ask for the first plan, from the heads that the gates have now. `step` does so if nobody has."""
        monitor, found = self._monitor, self._positions(heads_m)
        monitor.start_from(to_array(readings, monitor.reading_index, "pool"))
        self._ask_for_plan(self._control.start_from(found, monitor.belief, monitor.diagnosis))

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
        monitor, control, index = self._monitor, self._control, self._model.gate_index
        levels = to_array(readings, monitor.reading_index, "pool")
        exceptions, found = to_array(applied_m or {}, index, "gate"), self._positions(positions_m)
        if self._request is None:
            self.prepare(readings, positions_m)
        applied = control.settle({index[name]: exceptions[index[name]] for name in applied_m or ()}, found)
        finding = monitor.observe_arrays(levels, applied, late, control.ordered_m3s(monitor.next_sample - 1))

        begins = self._step == 0
        if begins or self._plan is None:
            self._plan = self._collect_plan()
            self._prober.follow(self._plan)
        commands = control.step(monitor.belief, monitor.diagnosis, self._plan, self._step, self._prober)
        self._step = (self._step + 1) % self._model.window
        if self._step == 0:
            self._ask_for_plan(commands.inputs)
        return self._decision(finding, commands, self._plan if begins else None)

    def snapshot(self) -> dict[str, Any]:
        """What a later controller needs to carry on, as JSON types. Orders are not part of it."""
        stages = self._monitor.snapshot() | self._control.snapshot() | self._prober.snapshot()
        return stages | {"idle_since": self._spells.since}

    def _positions(self, commands: Values | None) -> Floats:
        return self._model.limits.plausible(to_array(commands or {}, self._model.gate_index, "gate"))

    def _ask_for_plan(self, last_inputs: Floats) -> None:
        belief, diagnosis = self._monitor.belief, self._monitor.diagnosis
        outlook = self._control.outlook(belief.next_sample)
        probe = self._prober.start(belief.next_sample, diagnosis.gains, outlook)
        self._request = plan_request(
            self._model, belief, diagnosis, outlook, probe, last_inputs, gather=self._gather
        )
        self._planner.submit(self._request)

    def _collect_plan(self) -> Plan:
        assert self._request is not None
        plan = self._planner.collect()
        if plan is None:
            plan = safe_plan(self._model, self._request, Status.LATE, "The plan was not ready in time.")
        return plan

    def _decision(self, finding: Finding, commands: Commands, new_plan: Plan | None) -> Decision:
        model, limits, names = self._model, self._model.limits, self._model.gate_names
        # The monitor takes up to a window to notice that a gate has stopped moving. Control knows at once.
        reasons = {gate: spell.reason for gate, spell in finding.unwatched.items()} | dict(commands.unprobed)
        unwatched = self._spells.update(reasons, finding.sample)
        own = (*commands.conditions, *(unwatched_condition(g, unwatched[g]) for g in commands.fixed_by_order))
        amended = {
            "conditions": tuple({each.key: each for each in (*finding.conditions, *own)}.values()),
            "unwatched": unwatched,
            "flows_m3s": known(names, commands.inputs * limits.m3s_per_input),
        }
        return Decision(
            **(vars(finding) | amended),
            heads_m=named(names, limits.turn(commands.positions)),
            resting_heads_m=named(names, limits.turn(commands.resting_positions)),
            setpoints_m=named(model.sensor_names, commands.reference),
            new_plan=new_plan,
            control_conditions=own,
            under_test={names[gate] for gate in self._prober.under_test.nonzero()[0]},
        )
