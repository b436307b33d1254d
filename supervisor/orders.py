"""What operators have asked for, on top of the site file."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

from supervisor.errors import InputError, suggest
from supervisor.site import Site


@dataclass(frozen=True)
class Orders:
    """All standing orders. Whatever is left out follows the site file."""

    setpoints_m: Mapping[str, float] = field(default_factory=dict)
    # Delivery gates: the head whose flow is ordered.
    delivery_heads_m: Mapping[str, float] = field(default_factory=dict)
    # Gates in manual move to this head within their step limit, and get no probe and no feedback.
    manual_heads_m: Mapping[str, float] = field(default_factory=dict)
    probing_paused: bool = False


def check_orders(site: Site, orders: Orders) -> None:
    """Raises InputError for an unknown name, or a value outside the site's limits."""
    levels = {sensor.name: (sensor.min_level_m, sensor.max_level_m) for sensor in site.sensors}
    heads = {gate.name: (gate.min_head_m, gate.max_head_m) for gate in site.gates}
    deliveries = {gate.name: heads[gate.name] for gate in site.gates if gate.delivery}
    _check("pool", "setpoint", orders.setpoints_m, levels)
    _check("delivery gate", "ordered head", orders.delivery_heads_m, deliveries)
    _check("gate", "manual head", orders.manual_heads_m, heads)


def _check(
    noun: str,
    quantity: str,
    values: Mapping[str, float],
    limits: Mapping[str, tuple[float | None, float | None]],
) -> None:
    for name, value in values.items():
        if name not in limits:
            raise InputError(f"there is no {noun} {name!r}{suggest(name, limits)}")
        low, high = limits[name]
        if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
            raise InputError(f"the {quantity} of {name} must be a number, not {value!r}")
        if low is not None and value < low:
            raise InputError(f"the {quantity} of {name} must be at least {low} m, not {value}")
        if high is not None and value > high:
            raise InputError(f"the {quantity} of {name} must be at most {high} m, not {value}")
