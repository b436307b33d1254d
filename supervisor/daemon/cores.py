"""The core as the scan loop drives it: a controller, or only its monitor where there is nothing to command.

No I/O and no clock.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from supervisor.core.controller import Controller
from supervisor.core.decision import Finding
from supervisor.core.observer import Observer
from supervisor.daemon.recovery import Snapshot
from supervisor.instruments import Use
from supervisor.operations.operations import Operations
from supervisor.orders.timed import TimedOrder, ordered_flows

Values = Mapping[str, float | None]


@dataclass(frozen=True)
class Scan:
    """What is known of one sample. Whatever is None or absent is not known."""

    levels_m: Values = field(default_factory=dict)
    # The commands in force since the last sample.
    applied_m: Values = field(default_factory=dict)
    # What the tags of the gates that someone else commands hold now.
    observed_m: Values = field(default_factory=dict)
    late: Collection[str] = ()
    # Why the link has no reading of these.
    unread: Mapping[str, Use] = field(default_factory=dict)


class Core(Protocol):
    def step(self, scan: Scan, positions_m: Values) -> tuple[Finding, Snapshot]:
        """The finding is a `Decision` if there is anything to command."""


class ControllingCore:
    """Hands the controller the operators' orders as they change."""

    def __init__(self, controller: Controller, operations: Operations, levels: Values, heads: Values) -> None:
        self._controller, self._operations = controller, operations
        self._orders = operations.orders.standing
        self._timed: tuple[TimedOrder, ...] = ()
        controller.set_orders(self._orders)
        controller.prepare(levels, heads)

    def step(self, scan: Scan, positions_m: Values) -> tuple[Finding, Snapshot]:
        controller, orders = self._controller, self._operations.orders
        if orders.standing != self._orders:
            self._orders = orders.standing
            controller.set_orders(self._orders)
        if (timed := self._operations.water.timed()) != self._timed:
            controller.set_timed_orders(timed)
            self._timed = timed
        for gate in orders.tests_due:
            controller.return_to_service(gate)
        decision = controller.step(scan.levels_m, scan.applied_m, positions_m=positions_m, late=scan.late)
        snapshot = controller.snapshot()
        orders.mark_taken(self._orders)
        return decision, snapshot


class WatchingCore:
    """Tells the monitor what water was ordered, which a controller would know for itself."""

    def __init__(self, monitor: Observer, operations: Operations) -> None:
        self._monitor, self._operations = monitor, operations

    def step(self, scan: Scan, positions_m: Values) -> tuple[Finding, Snapshot]:
        monitor = self._monitor
        columns, timed = monitor.model.router.columns, self._operations.water.timed()
        ordered = ordered_flows(timed, columns, monitor.next_sample - 1, 1)[0].tolist()
        finding = monitor.observe(
            scan.levels_m, scan.applied_m, scan.late, dict(zip(columns, ordered, strict=True))
        )
        return finding, monitor.snapshot()
