"""Fitting gate laws, areas and the change with flow, on a canal whose truth is known."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.commissioning.identify import identify
from supervisor.orders.timed import TimedOrder
from supervisor.simulation.commission import gather
from supervisor.site import site_from_dict
from supervisor.site.gate_law import coefficient
from tests.support.canals import mixed, mixed_keys, node, order
from tests.support.closed_loop import run

COEFFICIENTS = {"G2": 0.53, "G3": 0.68, "G4": 0.58, "G5": 0.66}
ORDERS = [
    TimedOrder(name, flow, day + 30, day + 100)
    for day in (0, 144, 288)
    for name, flow in (("P2", 1.0), ("P4", 0.8), ("G5", 1.8))
]


FIRST_DAY = [order(*each) for each in ORDERS[:3]]


def true_canal(**tailwater):
    gates = {name: {"discharge_coefficient": value} for name, value in COEFFICIENTS.items()}
    keys = mixed_keys({"area_m2": 13_000, "high_flow_ratio": 2.5}, **gates | {"G2": gates["G2"] | tailwater})
    for pool in keys["pool"]:
        pool["inflow"][0]["high_flow_delay_min"] = 20
    return site_from_dict(keys)


def history_of(site, truth):
    with closing(make_plant(truth, scenario_from_dict({}, truth), 1)) as plant:
        return gather(site, plant, 480, ORDERS)


@pytest.fixture(scope="module")
def history():
    return history_of(mixed(), true_canal())


def errors(site):
    return np.array([coefficient(gate) / COEFFICIENTS[gate.name] - 1 for gate in site.gates[1:]])


@pytest.mark.long
def test_the_fit_finds_the_laws_and_is_good_for_the_whole_range(history):
    found = identify(mixed(), history)
    assert np.abs(errors(found.new)).max() < 0.04 and set(found.law_errors) == set(COEFFICIENTS)
    assert [pool.area_m2 for pool in found.new.pools] == pytest.approx([13_000] * 4, rel=0.12)
    assert all(pool.inflow[0].high_flow_delay_min > pool.inflow[0].delay_min + 5 for pool in found.new.pools)
    outcome = run(found.new, 140, 2, truth=true_canal(), order=FIRST_DAY)
    assert np.abs(outcome.errors).max() < 0.12 and not outcome.kinds()
    assert outcome.flow("G5")[40:100].mean() == pytest.approx(3.0, rel=0.03)


@pytest.mark.long
def test_offtakes_that_the_history_does_not_record_cost_only_precision(history):
    found = identify(mixed(), replace(history, offtakes_m3s=None))
    assert np.abs(errors(found.new)).max() < 0.35 and "--orders" in found.history.notes[-1]
    outcome = run(found.new, 140, 2, truth=true_canal(), order=FIRST_DAY)
    assert np.abs(outcome.errors).max() < 0.3 and "gate_blocked" not in outcome.kinds()


@pytest.mark.long
def test_a_tailwater_sensor_gives_the_line_that_stands_in_for_it():
    gauged = {"tailwater_node": node("tail")}
    site, truth = mixed(G2=gauged), true_canal(**gauged, tailwater_m=11.3, tailwater_rise=0.005)
    gate = identify(site, history_of(site, truth)).new.gates[1]
    assert (gate.tailwater_m, gate.tailwater_rise) == (
        pytest.approx(11.3, abs=0.005),
        pytest.approx(0.005, rel=0.1),
    )
    assert coefficient(gate) == pytest.approx(0.53, rel=0.03)
