"""What a change of the order book will bring: the controller, with no probe, against the site's own model."""

import math
from collections import Counter
from contextlib import closing
from dataclasses import replace
from itertools import pairwise

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario
from supervisor.core.controller import Controller
from supervisor.core.types.plan import PlanRequest
from supervisor.orders.outlook import Outlook, Proposal
from supervisor.orders.routing import Router
from supervisor.orders.timed import TimedOrder, ordered_flows
from supervisor.site.gate_law import GateLaws

# For the levels to come to rest: after the orders that are running have been brought in, and at the end.
SETTLING_SAMPLES = 36
# From the start of the change. A site with many gates gets the second, to keep the wait short.
MOST_SAMPLES = 432, 144
MANY_GATES = 20
# With none at all, the sensors would count as stuck.
NOISE_SCALE = 0.05


class _NoPlans:
    def submit(self, request: PlanRequest) -> None:
        """Probing is paused, so none is needed."""

    def collect(self) -> None:
        return None


def predict(proposal: Proposal) -> Outlook:
    """The canal starts at rest at its setpoints, with the orders that stand by then."""
    site, standing = proposal.site, replace(proposal.standing, probing_paused=True)
    router, (begins, ends) = Router(site, GateLaws(site)), _span(proposal)
    first = max(math.floor(begins) - router.reach, proposal.now)
    whole = math.ceil(ends) + SETTLING_SAMPLES
    last = min(whole, math.floor(begins) + MOST_SAMPLES[len(site.gates) > MANY_GATES])
    early = first - SETTLING_SAMPLES
    is_busy = any(each.start < first + router.reach and each.end > early for each in proposal.before)
    origin = early - router.reach if is_busy or standing.delivery_heads_m else first
    before, after = (
        [
            TimedOrder(each.name, each.flow_m3s, max(each.start, early) - origin, each.end - origin)
            for each in book
            if each.end > early
        ]
        for book in (proposal.before, proposal.after)
    )
    start = {pool.name: standing.setpoints_m.get(pool.name, pool.setpoint_m) for pool in site.pools}
    controller, levels, flows = Controller(site, planner=_NoPlans()), [], []
    controller.set_orders(replace(standing, manual_heads_m={}))
    controller.set_timed_orders(book := before)
    with closing(make_plant(site, Scenario(noise_scale=NOISE_SCALE, initial_levels_m=start))) as plant:
        drawn = np.zeros(len(site.pools))
        for sample in range(last - origin):
            if sample == first - origin:
                controller.set_orders(standing)
                controller.set_timed_orders(book := after)
            drawing = router.offtakes(ordered_flows(book, router.columns, sample, 1))[0]
            for pool in np.flatnonzero(drawing != drawn):
                plant.order(site.pools[pool].name, float(drawing[pool] - drawn[pool]), sample)
            drawn = drawing
            levels.append(list(plant.true_levels_m.values()))
            plant.advance(controller.step(plant.read()).commands)
            flows.append(list(plant.true_flows_m3s.values())[: len(site.gates)])
    shown = slice(first - origin, None)
    return Outlook(
        first, np.array(levels)[shown], np.array(flows)[shown], list(standing.manual_heads_m), last == whole
    )


def _span(proposal: Proposal) -> tuple[float, float]:
    """The first and the last time at which the two books part or meet again."""
    signs = Counter(proposal.after)
    signs.subtract(proposal.before)
    changed = {order: sign for order, sign in signs.items() if sign}
    times = sorted({max(time, proposal.now) for order in changed for time in order[2:] if time < math.inf})
    differences: list[dict[str, float]] = [{}]
    for time in times:
        flows = dict.fromkeys((order.name for order in changed), 0.0)
        for order, sign in changed.items():
            flows[order.name] += sign * order.flow_m3s * (order.start <= time < order.end)
        differences.append({name: flow for name, flow in flows.items() if abs(flow) > 1e-9})
    turns = [time for time, (old, new) in zip(times, pairwise(differences), strict=True) if old != new]
    return (turns[0], turns[-1]) if turns else (proposal.now, proposal.now)
