"""Whether the canal can carry new orders beside those that it has, and route them in time."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from supervisor.orders.routing import Router
from supervisor.orders.timed import TimedOrder, ordered_flows
from supervisor.site import Site
from supervisor.site.display import Unit
from supervisor.site.gate_law import GateLaws

# An order is late when a gate should already have made this share of its change.
LATE_SHARE = 0.1
TOLERANCE = 1e-6


@dataclass(frozen=True)
class Objection:
    kind: Literal["capacity", "late"]
    sample: float
    # What stands before the time of that sample, and after it.
    words: tuple[str, str]

    def message(self, when: str) -> str:
        return when.join(self.words)


def objections(
    site: Site, before: Sequence[TimedOrder], after: Sequence[TimedOrder], now: int
) -> list[Objection]:
    """To a change of the order book at sample `now`. What was amiss before counts only if it gets worse."""
    laws = GateLaws(site)
    router = Router(site, laws)
    return [
        *_beyond_capacity(site, laws, router, before, after, now),
        *_too_late(site, router, before, after, now),
    ]


def _beyond_capacity(
    site: Site,
    laws: GateLaws,
    router: Router,
    before: Sequence[TimedOrder],
    after: Sequence[TimedOrder],
    now: int,
) -> list[Objection]:
    """Goes by the steady flows between one start or end and the next."""
    moments = sorted({now, *(t for order in (*before, *after) for t in order[2:] if now < t < math.inf)})
    times, sensors = np.array(moments), len(site.sensors)
    needs = []
    for book in (before, after):
        # Each spell becomes one sample.
        spells = [TimedOrder(*order[:2], *np.searchsorted(times, order[2:]).tolist()) for order in book]
        flows = ordered_flows(spells, router.columns, 0, times.size)
        inputs = laws.nominal_inputs + router.steady(flows)
        needs.append(np.hstack([flows[:, :sensors] + np.maximum(router.steady_m3s, 0.0), inputs]))
    old, new = needs
    low, high = (
        np.append(np.zeros(sensors), router.lowest),
        np.append(np.full(sensors, np.inf), router.highest),
    )
    over, under = new > np.maximum(high, old) + TOLERANCE, new < np.minimum(low, old) - TOLERANCE
    found, units = [], np.append(np.ones(sensors), laws.m3s_per_input)
    for name, column in router.columns.items():
        for broken, limit, words in ((over, high, "at most"), (under, low, "no less than")):
            if broken[:, column].any():
                row = int(broken[:, column].argmax())
                unit, scale = site.display.flow, units[column]
                if np.isnan(scale):
                    unit, scale = Unit("m^1.5", 1.0, 3), 1.0
                need, can = (unit.text(value * scale) for value in (new[row, column], limit[column]))
                said = "From ", f", {name} would have to pass {need}, and it can pass {words} {can}."
                found.append(Objection("capacity", moments[row], said))
    return found


def _too_late(
    site: Site, router: Router, before: Sequence[TimedOrder], after: Sequence[TimedOrder], now: int
) -> list[Objection]:
    """Goes by what the gates should have done before now, for what is still to come."""
    back = router.reach
    old, new = (router.route(book, now - back, 2 * back).inputs for book in (before, after))
    change = np.abs(new - old)
    due = change > LATE_SHARE * change.max(axis=0) + TOLERANCE
    if not due[:back].any():
        return []
    row = int(due.any(axis=1).argmax())
    gate = site.gates[int(due[row].argmax())].name
    said = (
        f"It comes too late to route: {gate} should have begun to move at ",
        ". Levels will stray until the water has arrived.",
    )
    return [Objection("late", now - back + row, said)]
