"""Days of orders, and a canal that is commissioned under them."""

from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import Gains, Scenario, load_scenario
from supervisor.commissioning.identify import Identification, identify
from supervisor.orders.routing import Router
from supervisor.orders.timed import TimedOrder, outlets
from supervisor.simulation.commission import gather, samples_in
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws

NOTICE_HOURS = 6
COMMISSIONING_DAYS = 5
# Each outlet asks for up to this many times its base flow, on top of it.
MOST_EXTRA = 2.0
# Each undershot gate truly passes up to this share more or less than its site says.
COEFFICIENT_ERROR = 0.1


def base_flows(site: Site) -> dict[str, float]:
    """At each outlet that takes water with no order."""
    flows = Router(site, GateLaws(site)).base_flows_m3s()
    return {name: flows[name] for name in outlets(site) if flows[name] > 1e-6}


def daily_orders(site: Site, days: int, random: np.random.Generator) -> list[TimedOrder]:
    """Orders start from 06:00 to 10:00, and last 8 to 13 hours.

    On every other day all the outlets triple their flow at one moment, and all stop at one moment. On the
    rest, each has its own times and asks for its own share of that.
    """
    base, hour, orders = base_flows(site), 3600 / site.sample_time_s, []
    for day in range(days):
        count = len(base) if day % 2 else 1
        starts = 24 * day + random.uniform(NOTICE_HOURS, 10, count)
        ends, shares = starts + random.uniform(8, 13, count), random.uniform(0, 1, count) ** (day % 2)
        rows = np.broadcast_to(np.column_stack([shares, starts, ends]), (len(base), 3)).tolist()
        orders += [
            TimedOrder(name, MOST_EXTRA * share * flow, round(start * hour), round(end * hour))
            for (name, flow), (share, start, end) in zip(base.items(), rows, strict=True)
        ]
    return orders


def true_canal(site: Site, random: np.random.Generator) -> Scenario:
    sluices = [gate.name for gate in site.gates if gate.command == "opening"]
    factors = 1 + COEFFICIENT_ERROR * random.uniform(-1, 1, len(sluices))
    gains = Gains(factors=dict(zip(sluices, factors.tolist(), strict=True)))
    return load_scenario(f"{site.name}-swmm", site).model_copy(update={"gains": gains})


def commission(
    site: Site, scenario: Scenario, orders: Sequence[TimedOrder], seed: int, tick: Callable[[], None]
) -> Identification:
    with closing(make_plant(site, scenario, seed)) as plant:
        return identify(site, gather(site, plant, samples_in(site, COMMISSIONING_DAYS), orders, tick))
