"""The live orders: operators' changes to them, and what a changed site does to them."""

import asyncio
import math
from collections.abc import Mapping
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
        # As the core had them at its last sample.
        self.taken = self.standing
        self._to_move: set[str] = set()
        self._move_due = asyncio.Event()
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
        if order == "manual" and value_m is not None:
            self._to_move.add(name)
            self._move_due.set()

    async def set_by_hand(self) -> set[str]:
        """Waits for gates to be given a manual order. Each is named once for it, when that is on disk."""
        await self._move_due.wait()
        self._move_due.clear()
        names, self._to_move = self._to_move, set()
        return names

    def listed(self) -> list[dict[str, Any]]:
        """Each standing order, and the operator, time and comment that it was given with, where known."""
        given = self._state.stored.get("orders_given", {})
        return [
            {**_subject(order, name), "value": value, **given.get(_key(order, name), {})}
            for (order, name), value in _entries(self.standing).items()
        ]

    def pending(self, commands_m: Mapping[str, float | None]) -> list[dict[str, Any]]:
        """What is not yet carried out. `commands_m` are the last that the gates are known to have got."""
        new, old = _entries(self.standing), _entries(self.taken)
        waiting = {key for key in new.keys() | old.keys() if new.get(key) != old.get(key)}
        for gate in self._site.gates:
            if (wanted := self.standing.manual_heads_m.get(gate.name)) is not None:
                sent = commands_m.get(gate.name)
                there = sent is not None and math.isclose(sent, wanted, abs_tol=1e-9)
                (waiting.discard if there else waiting.add)(("manual", gate.name))
        return [{**_subject(*key), "value": new.get(key)} for key in sorted(waiting)]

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

    def mark_taken(self, orders: Orders) -> None:
        """The core has decided a sample under these, and has begun the tests that were due."""
        self.taken = orders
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
        name = change.get("gate") or change.get("pool", "")
        given = self._state.stored.get("orders_given", {}) | {_key(change["order"], name): action.describe()}
        self._state.store(orders_given=given)
        self._set(orders)
        if test:
            self._set_tests([*self.tests_due, test])
        who = {"operator": action.operator, "comment": action.comment}
        event = self._state.book.note("order_changed", action.time, **change, **who)
        await self._state.commit_and_wait([event])

    def _set(self, orders: Orders) -> None:
        self.standing = orders
        keys, given = {_key(*each) for each in _entries(orders)}, self._state.stored.get("orders_given", {})
        self._state.store(orders=asdict(orders), orders_given={k: v for k, v in given.items() if k in keys})


def _entries(orders: Orders) -> dict[tuple[str, str], float | bool]:
    """By kind and name. A pause in probing has no name."""
    entries: dict[tuple[str, str], float | bool] = {
        (order, name): value
        for order, field in FIELDS.items()
        for name, value in getattr(orders, field).items()
    }
    return entries | ({("probing_paused", ""): True} if orders.probing_paused else {})


def _key(order: str, name: str) -> str:
    return f"{order} {name}"


def _subject(order: str, name: str) -> dict[str, str]:
    return {"order": order} | ({"pool" if order == "setpoint" else "gate": name} if name else {})
