"""Water that is ordered for a stated time, at a pool's offtake or a delivery gate."""

import math
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.errors import InputError, suggest
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws

# Far more than any river carries.
LARGEST_FLOW_M3S = 1e6


class TimedOrder(NamedTuple):
    """Extra flow from `start` to `end`, in samples. A sample that is covered in part gets that part."""

    name: str
    flow_m3s: float
    start: float
    end: float = math.inf


def outlets(site: Site) -> list[str]:
    """Where water can be ordered: the pools and the delivery gates whose flow the site gives in m³/s."""
    if not site.planner.feedback:
        return []
    known = np.isfinite(GateLaws(site).m3s_per_input)
    gates = [
        gate.name for gate, has_flow in zip(site.gates, known, strict=True) if gate.delivery and has_flow
    ]
    return [pool.name for pool in site.pools if pool.area_m2] + gates


def check_outlet(site: Site, name: str, known: list[str] | None = None) -> None:
    """`known` is the site's `outlets`, for a caller that checks many."""
    if name in (known := outlets(site) if known is None else known):
        return
    if not site.planner.feedback:
        raise InputError("orders are carried out by feedback, and this site has planner.feedback = false")
    if any(pool.name == name for pool in site.pools):
        raise InputError(f"{name} takes no order in m³/s, since the site gives it no area_m2")
    for gate in site.gates:
        if gate.name == name and gate.delivery:
            raise InputError(f"{name} takes no order in m³/s, since the site gives it no width_m")
        if gate.name == name:
            raise InputError(f"{name} is no delivery gate; order the water where it leaves the canal")
    raise InputError(f"there is no pool or delivery gate {name!r:.90}{suggest(str(name), known)}")


def check_order(order: TimedOrder) -> None:
    for noun, value in zip(("flow", "start", "end"), order[1:], strict=True):
        is_number = isinstance(value, Real) and not isinstance(value, bool)
        if not is_number or not (abs(value) < 1e15 or (noun == "end" and value == math.inf)):
            raise InputError(f"the {noun} of an order must be a number, not {value!r:.60}")
    if abs(order.flow_m3s) > LARGEST_FLOW_M3S:
        raise InputError(f"no canal carries {order.flow_m3s:g} m³/s")
    if order.end <= order.start:
        raise InputError("an order must end after it starts")


def ordered_flows(
    orders: Iterable[TimedOrder], columns: Mapping[str, int], first: float, samples: int
) -> Floats:
    """(samples, columns): what the orders add up to in each sample from `first` on."""
    flows, edges = np.zeros((samples, len(columns))), first + np.arange(samples + 1.0)
    for name, flow_m3s, start, end in orders:
        if start < first + samples and end > first:
            flows[:, columns[name]] += flow_m3s * np.diff(clamp(edges, start, end))
    return flows
