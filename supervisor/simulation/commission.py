"""Commissioning on a simulated plant, as an engineer would: gather data, and fit the site to it."""

import math
from collections.abc import Callable, Sequence
from contextlib import closing

import numpy as np

from plant_emulator.plant import Plant, make_plant
from plant_emulator.scenario import Scenario
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.identify import check_fittable, identify
from supervisor.core.controller import Controller
from supervisor.orders.timed import TimedOrder
from supervisor.simulation.script import timed_orders
from supervisor.site import Site


def samples_in(site: Site, days: float) -> int:
    return math.ceil(days * 86_400 / site.sample_time_s)


def gather(
    site: Site,
    plant: Plant,
    samples: int,
    orders: Sequence[TimedOrder] = (),
    tick: Callable[[], None] = lambda: None,
) -> History:
    """What `weirwatch run --gather` would record, while the plant draws these orders."""
    controller, rows = Controller(site, gather=True), []
    controller.set_timed_orders(orders)
    for name, flow_m3s, start, end in orders:
        plant.order(name, flow_m3s, int(start), int(end) if end < math.inf else None)
    applied = [math.nan] * len(site.gates)
    for _ in range(samples):
        decision = controller.step(readings := plant.read())
        rows.append(
            [*readings.values(), *applied, *(decision.ordered_m3s.get(pool.name, 0.0) for pool in site.pools)]
        )
        plant.advance(decision.commands)
        applied = list(decision.commands.values())
        tick()
    ends = np.cumsum([len(site.pools), len(site.tailwaters), len(site.second_sensors), len(site.gates)])
    levels, tailwaters, _, commands, offtakes = np.hsplit(np.array(rows, dtype=float), ends)
    numbers = np.arange(samples)
    times_s = numbers.astype(float) * site.sample_time_s
    return History(
        times_s,
        numbers,
        levels,
        commands,
        tailwaters_m=tailwaters,
        offtakes_m3s=offtakes,
    )


def commissioned(site: Site, scenario: Scenario) -> Site:
    """Fitted if the scenario asks for that. Its orders repeat, on a plant with the same gains."""
    if scenario.commissioning_days is None:
        return site
    check_fittable(site)
    samples, period = samples_in(site, scenario.commissioning_days), scenario.length(site)
    orders = [
        order._replace(start=shift + order.start, end=shift + min(order.end, period))
        for shift in range(0, samples, period)
        for order in timed_orders(scenario)
        if order.start < period
    ]
    healthy = scenario.model_copy(update={"attacks": [], "sensor_faults": [], "orders": []})
    with closing(make_plant(site, healthy)) as plant:
        return identify(site, gather(site, plant, samples, orders)).new
