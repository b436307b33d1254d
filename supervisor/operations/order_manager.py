"""The live orders: operators' changes to them, and what a changed site does to them."""

from dataclasses import asdict, replace
from typing import Any

from supervisor.errors import InputError, suggest
from supervisor.operations.live_state import LiveState
from supervisor.orders.standing import FIELDS, Order, Orders, check_room_to_probe, revalidate, with_order
from supervisor.site import Site


class OrderManager:
    """`standing` is always valid for the site."""

    def __init__(self, state: LiveState, site: Site, *, commands: bool) -> None:
        self._state, self._site, self._commands = state, site, commands
        self.standing = Orders(**state.stored.get("orders", {}))
        # Gates that were returned to service, and whose test the core has yet to start.
        self.tests_due: list[str] = state.stored.get("tests_due", [])

    def set_site(self, site: Site) -> None:
        """Withdraws the orders that the site no longer allows."""
        self._site, state = site, self._state
        orders, dropped = revalidate(site, self.standing)
        self._set(orders)
        self._set_tests([gate.name for gate in site.gates if gate.name in self.tests_due])
        now = state.now()
        state.commit(
            state.book.note("order_dropped", now, **_subject(order, name), previous=value, message=reason)
            for order, name, value, reason in dropped
        )

    async def place(
        self, order: Order, name: str, value_m: float | None, operator: str, comment: str
    ) -> None:
        orders = with_order(self._site, self.standing, order, name, value_m)
        if order == "setpoint" and value_m is not None:
            check_room_to_probe(self._site, name, value_m)
        previous = getattr(self.standing, FIELDS[order]).get(name)
        change = {**_subject(order, name), "value": value_m, "previous": previous}
        await self._change(orders, change, operator, comment)

    async def pause_probing(self, paused: bool, operator: str, comment: str) -> None:
        change = {"order": "probing_paused", "value": paused, "previous": self.standing.probing_paused}
        await self._change(replace(self.standing, probing_paused=paused), change, operator, comment)

    async def return_to_service(self, gate: str, operator: str, comment: str) -> None:
        """Lifts any hold on the gate, and has it tested."""
        if gate not in (gates := [each.name for each in self._site.gates]):
            raise InputError(f"there is no gate {gate!r}{suggest(gate, gates)}")
        held = dict(self.standing.manual_heads_m)
        change = {"order": "return_to_service", "gate": gate, "value": True, "previous": held.pop(gate, None)}
        await self._change(replace(self.standing, manual_heads_m=held), change, operator, comment, test=gate)

    def tests_started(self) -> None:
        if self.tests_due:
            self._set_tests([])

    def _set_tests(self, gates: list[str]) -> None:
        self.tests_due = gates
        self._state.store(tests_due=gates)

    async def _change(
        self, orders: Orders, change: dict[str, Any], operator: str, comment: str, test: str | None = None
    ) -> None:
        action = self._state.action(operator, comment)
        if not self._commands:
            raise InputError("this daemon only watches, and cannot command anything")
        self._set(orders)
        if test:
            self._set_tests([*self.tests_due, test])
        who = {"operator": action.operator, "comment": action.comment}
        event = self._state.book.note("order_changed", action.time, **change, **who)
        await self._state.commit_and_wait([event])

    def _set(self, orders: Orders) -> None:
        self.standing = orders
        self._state.store(orders=asdict(orders))


def _subject(order: Order, name: str) -> dict[str, str]:
    return {"order": order, "pool" if order == "setpoint" else "gate": name}
