"""Orders that stand until they are withdrawn, on top of the site file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Literal

from supervisor.errors import InputError, suggest
from supervisor.site import Site
from supervisor.site.display import Unit
from supervisor.site.ranges import level_ranges

Order = Literal["setpoint", "delivery", "manual"]
FIELDS: dict[Order, str] = {
    "setpoint": "setpoints_m",
    "delivery": "delivery_heads_m",
    "manual": "manual_heads_m",
}


@dataclass(frozen=True)
class Orders:
    """All standing orders. Whatever is left out follows the site file."""

    setpoints_m: Mapping[str, float] = field(default_factory=dict)
    # Delivery gates: the head whose flow is ordered.
    delivery_heads_m: Mapping[str, float] = field(default_factory=dict)
    # Gates in manual move to this command within their step limit, and get no probe and no feedback.
    manual_heads_m: Mapping[str, float] = field(default_factory=dict)
    probing_paused: bool = False


def check_orders(site: Site, orders: Orders) -> None:
    """Raises InputError for an unknown name, or a value outside the site's limits."""
    levels = {each.name: (each.min_level_m, each.max_level_m, site.display.length) for each in site.sensors}
    heads = {gate.name: (gate.lowest, gate.highest, site.unit_of(gate)) for gate in site.gates}
    deliveries = {gate.name: heads[gate.name] for gate in site.gates if gate.delivery}
    for gate in site.gates:
        if gate.name in orders.delivery_heads_m and gate.structure.input_is_flow:
            raise InputError(f"{gate.name} takes no head; order its water as a flow, with a start and an end")
    _check("pool", "setpoint", orders.setpoints_m, levels)
    _check("delivery gate", "ordered head", orders.delivery_heads_m, deliveries)
    _check("gate", "manual command", orders.manual_heads_m, heads)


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


def check_room_to_probe(site: Site, pool: str, setpoint_m: float) -> None:
    """For a new order. One that stands already is kept, and the controller warns of it."""
    limits = level_ranges(site)[pool]
    low, high = limits.low + limits.setpoint_margin, limits.high - limits.setpoint_margin
    if not low < setpoint_m < high:
        side, edge = ("below", high) if setpoint_m >= high else ("above", low)
        bound = f"{side} {site.display.length.text(edge, 'g')}"
        raise InputError(f"the setpoint of {pool} must be {bound}, to leave room for probing its gates")


def revalidate(site: Site, orders: Orders) -> tuple[Orders, list[tuple[Order, str, float, str]]]:
    """The orders that still fit a changed site; and each of the rest, with the reason why not."""
    valid, dropped = Orders(probing_paused=orders.probing_paused), []
    for order, attribute in FIELDS.items():
        kept = {}
        for name, value in getattr(orders, attribute).items():
            try:
                with_order(site, Orders(), order, name, value)
                kept[name] = value
            except InputError as error:
                dropped.append((order, name, value, str(error)))
        changes: dict[str, Any] = {attribute: kept}
        valid = replace(valid, **changes)
    return valid, dropped


def _check(
    noun: str,
    quantity: str,
    values: Mapping[str, float],
    limits: Mapping[str, tuple[float | None, float | None, Unit]],
) -> None:
    for name, value in values.items():
        if name not in limits:
            raise InputError(f"there is no {noun} {name!r}{suggest(name, limits)}")
        low, high, unit = limits[name]
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(f"the {quantity} of {name} must be a number, not {value!r}")
        must, given = f"the {quantity} of {name} must be at", f"not {value / unit.size:.10g}"
        if low is not None and value < low:
            raise InputError(f"{must} least {unit.text(low, 'g')}, {given}")
        if high is not None and value > high:
            raise InputError(f"{must} most {unit.text(high, 'g')}, {given}")
