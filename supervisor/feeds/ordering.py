"""Turning one operator's request into the standing orders."""

from dataclasses import replace
from typing import Any, Literal

from supervisor.errors import InputError
from supervisor.orders import Orders, check_orders
from supervisor.site import Site

Order = Literal["setpoint", "delivery", "manual"]
FIELDS: dict[Order, str] = {
    "setpoint": "setpoints_m",
    "delivery": "delivery_heads_m",
    "manual": "manual_heads_m",
}


def with_order(site: Site, orders: Orders, order: Order, name: str, value_m: float | None) -> Orders:
    """None withdraws the order, so that the site file holds again. Raises InputError."""
    values = dict(getattr(orders, FIELDS[order]))
    if value_m is None:
        if values.pop(name, None) is None:
            raise InputError(f"there is no {order} order for {name!r} to withdraw")
    else:
        values[name] = value_m
    changes: dict[str, Any] = {FIELDS[order]: values}
    changed = replace(orders, **changes)
    check_orders(site, changed)
    return changed


def revalidate(site: Site, orders: Orders) -> tuple[Orders, list[tuple[Order, str, float, str]]]:
    """The orders that still fit a changed site; and each of the rest, with the reason why not."""
    valid, dropped = Orders(probing_paused=orders.probing_paused), []
    for order, field in FIELDS.items():
        kept = {}
        for name, value in getattr(orders, field).items():
            try:
                with_order(site, Orders(), order, name, value)
                kept[name] = value
            except InputError as error:
                dropped.append((order, name, value, str(error)))
        changes: dict[str, Any] = {field: kept}
        valid = replace(valid, **changes)
    return valid, dropped


def subject(order: Order, name: str) -> dict[str, str]:
    return {"order": order, "pool" if order == "setpoint" else "gate": name}
