"""The live book of water orders. Every change is checked against the canal, and journalled."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from supervisor.errors import InputError
from supervisor.operations.canal_clock import CanalClock
from supervisor.operations.live_state import LiveState
from supervisor.orders.admission import objections
from supervisor.orders.book import Draft, WaterOrder
from supervisor.orders.local_time import local, time_text
from supervisor.orders.timed import TimedOrder, check_outlet, outlets
from supervisor.site import Site

# The book before a change, and after it.
Books = tuple[tuple[TimedOrder, ...], tuple[TimedOrder, ...]]


@dataclass(frozen=True)
class Receipt:
    changes: list[tuple[WaterOrder | None, WaterOrder | None]]
    warnings: list[str]
    # Those of the warnings that only force gets past.
    refusals: list[str]
    books: Books


def stored_orders(stored: Mapping[str, Any] | None) -> dict[int, WaterOrder]:
    return {fields["id"]: WaterOrder(**fields) for fields in (stored or {}).get("orders", ())}


def describe(order: WaterOrder, site: Site) -> dict[str, Any]:
    return {
        "id": order.id,
        "name": order.name,
        "flow_m3s": order.flow_m3s,
        "start": time_text(order.start_s, site.zone),
        "end": order.end_s and time_text(order.end_s, site.zone),
        "reference": order.reference,
    }


class WaterOrders:
    """A daemon that only watches takes them too, since its detectors must know what is being drawn."""

    def __init__(self, state: LiveState, site: Site, clock: CanalClock) -> None:
        self._state, self._site, self.clock = state, site, clock
        stored = state.stored.get("water_orders") or {}
        self.orders, self._last_id = stored_orders(stored), stored.get("last_id", 0)
        self._turn = asyncio.Lock()

    def open_orders(self) -> list[WaterOrder]:
        now_s = self.clock.now_s()
        return [order for order in self.orders.values() if not order.is_over(now_s)]

    def timed(self, orders: Iterable[WaterOrder] | None = None) -> tuple[TimedOrder, ...]:
        return tuple(
            order.timed(self.clock.sample_at)
            for order in (self.orders.values() if orders is None else orders)
        )

    def set_site(self, site: Site) -> None:
        """Drops the orders at outlets that the site no longer has."""
        self._site, state, known = site, self._state, outlets(site)
        self.clock.set_period(site.sample_time_s)
        dropped = [order for order in self.open_orders() if order.name not in known]
        self._store({id: order for id, order in self.orders.items() if order.name in known})
        reason = "the site takes no order there"
        state.commit(
            state.book.note("order_dropped", state.now(), **self._fields(order, None), message=reason)
            for order in dropped
        )

    async def review(self, change: Callable[[Draft], None]) -> tuple[Draft, Receipt]:
        """What `change` would do. Nothing is changed."""
        site = self._site
        draft, known = Draft(self.orders, self._last_id, self.clock.now_s()), outlets(site)
        change(draft)
        for order in draft.orders.values():
            check_outlet(site, order.name, known)
        books = self.timed(), self.timed(draft.orders.values())
        found = await asyncio.to_thread(objections, site, *books, self.clock.next_sample)
        if site is not self._site:
            raise InputError("the site file was reloaded meanwhile; try again")
        said = {
            each.message(f"{local(self.clock.time_of(each.sample), site.zone):%Y-%m-%d %H:%M}"): each.kind
            for each in found
        }
        refusals = [message for message, kind in said.items() if kind == "capacity"]
        return draft, Receipt(draft.changes, list(said), refusals, books)

    async def edit(
        self, change: Callable[[Draft], None], operator: str, comment: str, *, force: bool
    ) -> Receipt:
        """All of `change` or none. Without `force`, what the canal cannot carry is refused."""
        async with self._turn:
            action = self._state.action(operator, comment)
            draft, receipt = await self.review(change)
            if receipt.refusals and not force:
                cause = receipt.refusals[0]
                raise InputError(
                    f"the canal cannot carry this. {cause} Nothing was changed; force overrides that"
                )
            warnings, self._last_id = receipt.warnings, draft.last_id
            self._store(draft.orders)
            remarks = {"operator": action.operator, "comment": action.comment}
            remarks |= {"message": " ".join(warnings[:3])} if warnings else {}
            note = self._state.book.note
            await self._state.commit_and_wait(
                [
                    note("order_changed", action.time, **self._fields(*each), **remarks)
                    for each in draft.changes
                ]
            )
            return receipt

    def _fields(self, old: WaterOrder | None, new: WaterOrder | None) -> dict[str, Any]:
        order = new or old
        assert order
        shown, at_gate = (
            describe(order, self._site),
            any(gate.name == order.name for gate in self._site.gates),
        )
        return {
            "order": "water",
            "gate" if at_gate else "pool": order.name,
            "value": new.flow_m3s if new else None,
            "previous": old.flow_m3s if old else None,
            "order_id": order.id,
            **{key: shown[key] for key in ("start", "end", "reference")},
        }

    def _store(self, orders: dict[int, WaterOrder]) -> None:
        self.orders = orders
        self._state.store(
            water_orders={"last_id": self._last_id, "orders": [asdict(order) for order in orders.values()]}
        )
