"""The book of water orders, in clock time: placing, changing, cancelling and importing them."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

from supervisor.errors import InputError
from supervisor.orders.timed import TimedOrder, check_order

MOST_ORDERS = 5000
# An order that has ended stays in the book for so long. The journal keeps it after that.
KEPT_S = 2 * 86_400.0


class UnknownOrderError(InputError):
    pass


@dataclass(frozen=True)
class WaterOrder:
    """Extra flow at a pool's offtake or a delivery gate. Times are seconds since 1970."""

    name: str
    flow_m3s: float
    start_s: float
    end_s: float | None = None
    # Its number in an ordering system.
    reference: str = ""
    id: int = 0

    def timed(self, sample_at: Callable[[float], float] = float) -> TimedOrder:
        end = math.inf if self.end_s is None else sample_at(self.end_s)
        return TimedOrder(self.name, self.flow_m3s, sample_at(self.start_s), end)

    def is_over(self, now_s: float) -> bool:
        return self.end_s is not None and self.end_s <= now_s


@dataclass
class Draft:
    """A copy of the book that is being changed at `now_s`. Each method raises InputError."""

    orders: dict[int, WaterOrder]
    last_id: int
    now_s: float
    # Each order before and after. None is none before, or cancelled.
    changes: list[tuple[WaterOrder | None, WaterOrder | None]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.orders = {
            id: order for id, order in self.orders.items() if not order.is_over(self.now_s - KEPT_S)
        }

    def open_order(self, id: int) -> WaterOrder:
        if id not in self.orders:
            raise UnknownOrderError(f"there is no order {id}")
        if self.orders[id].is_over(self.now_s):
            raise InputError(f"order {id} is over")
        return self.orders[id]

    def place(self, order: WaterOrder) -> None:
        if len(self.orders) >= MOST_ORDERS:
            raise InputError(f"the book holds at most {MOST_ORDERS:,} orders")
        self.last_id += 1
        self._put(None, replace(order, id=self.last_id))

    def change(self, id: int, order: WaterOrder) -> None:
        if (new := replace(order, id=id)) != self.open_order(id):
            self._put(self.orders[id], new)

    def cancel(self, id: int) -> None:
        """One that is running ends now."""
        order = self.open_order(id)
        del self.orders[id]
        if order.start_s < self.now_s:
            self.orders[id] = replace(order, end_s=self.now_s)
        self.changes.append((order, None))

    def merge(self, rows: Sequence[tuple[WaterOrder, bool]]) -> None:
        """An ordering system's export, with whether each row is cancelled. To take it twice changes nothing.

        A row is the order that has its reference, or with none, one that is the same in every way.
        """
        references = Counter(order.reference for order, _ in rows if order.reference)
        if twice := [reference for reference, count in references.items() if count > 1]:
            raise InputError(f"the reference {twice[0]!r} is on two rows")
        known: dict[object, list[int]] = {}
        for id, order in self.orders.items():
            if not order.is_over(self.now_s):
                known.setdefault(order.reference or replace(order, id=0), []).append(id)
        for order, cancelled in rows:
            same = known.get(order.reference or order)
            if same and (cancelled or order.is_over(self.now_s)):
                self.cancel(same.pop())
            elif same:
                self.change(same.pop(), order)
            elif not cancelled and not order.is_over(self.now_s):
                self.place(order)

    def _put(self, old: WaterOrder | None, new: WaterOrder) -> None:
        check_order(new.timed())
        if new.is_over(self.now_s):
            raise InputError("an order must end after now")
        self.orders[new.id] = new
        self.changes.append((old, new))
