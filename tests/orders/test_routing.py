"""Routing and admitting orders."""

import numpy as np
import pytest

from supervisor import Controller, load_site
from supervisor.errors import InputError
from supervisor.orders.routing import Router
from supervisor.orders.timed import TimedOrder
from supervisor.site import site_from_dict
from supervisor.site.gate_law import GateLaws
from tests.support.canals import mixed, mixed_keys


def routed_m3s(site, *orders, cut=None):
    laws = GateLaws(site)
    return (
        Router(site, laws).route([TimedOrder(*each) for each in orders], 0, 100, cut).inputs
        * laws.m3s_per_input
    )


def test_each_gate_upstream_passes_the_volume_and_leads_by_the_delays():
    flows = routed_m3s(mixed(), ("P3", 0.5, 40, 60))
    assert flows.sum(axis=0) == pytest.approx([10, 10, 10, 0, 0])
    assert np.arange(100) @ flows[:, :3] / 10 == pytest.approx(49.5 - 0.8 * np.array([3, 2, 1]))


def test_a_pool_that_stores_more_at_high_flow_is_filled_first():
    keys = mixed_keys()
    keys["pool"][0] |= {
        "high_flow_ratio": 2.0,
        "inflow": [{"gate": "G1", "delay_min": 10, "high_flow_delay_min": 50}],
    }
    flows = routed_m3s(site_from_dict(keys), ("P1", 2.0, 40))
    assert flows[:, 0].sum() - 2.0 * 60 == pytest.approx(2.0 * (1 + 5) / 2)


def test_a_large_change_is_spread_within_the_step_limit_and_keeps_its_volume():
    flows = routed_m3s(mixed(G1={"max_step_m3s": 0.5}), ("P1", 3.0, 30, 60))[:, 0]
    assert np.abs(np.diff(flows)).max() < 0.5
    assert flows.sum() == pytest.approx(90) and flows.min() > -1e-9


def test_orders_add_up_cuts_stop_at_nothing_and_a_blocked_gate_passes_no_demand_on():
    site = mixed()
    assert routed_m3s(site, ("G5", 0.5, 10), ("G5", 0.25, 10), ("P1", -5, 10))[-1] == pytest.approx(
        [0.55] + [0.75] * 4
    )
    assert routed_m3s(site, ("G5", 0.5, 10), cut=np.arange(5) == 2)[-1] == pytest.approx([0, 0, 0, 0.5, 0.5])


def test_a_delivery_gets_no_more_than_the_gates_above_it_can_pass():
    flows = routed_m3s(mixed(G1={"max_flow_m3s": 3.5}), ("G5", 2.0, 10), ("P2", 1.0, 10))[-1]
    assert flows == pytest.approx([1.5, 1.5, 0.5, 0.5, 0.5])


def test_an_order_is_told_what_is_wrong_with_it():
    controller = Controller(mixed(G1={"max_flow_m3s": 4.0}))
    assert controller.order("P4", 1.5, 30, 60) == []
    [beyond] = controller.order("P1", 1.0, 50, 70)
    assert beyond == "From sample 50, G1 would have to pass 4.5 m³/s, and it can pass at most 4 m³/s."
    assert controller.order("P1", 0.5, 80, 90) == [], "the earlier fault is not this order's"
    assert "P2 would have to pass -0.3 m³/s" in controller.order("P2", -0.5, 100, 110)[0]
    [late] = controller.order("P4", 0.4, 1, 20)
    assert "too late to route: G1" in late


@pytest.mark.parametrize(
    ("terms", "cause"),
    [
        (("P9", 1.0, 5), "no pool or delivery gate 'P9'"),
        (("G2", 1.0, 5), "no delivery gate"),
        (("P1", float("nan"), 5), "flow of an order must be a number"),
        (("P1", "1", 5), "must be a number"),
        (("P1", 1.0, None), "start of an order"),
        (("P1", 1.0, 5, 5), "end after it starts"),
        (("P1", 1e9, 5), "no canal carries"),
    ],
)
def test_a_bad_order_is_refused_and_leaves_nothing_behind(terms, cause):
    controller = Controller(mixed())
    with pytest.raises(InputError, match=cause):
        controller.order(*terms)
    assert not any(controller.step({}).ordered_m3s.values())


@pytest.mark.parametrize(("name", "key"), [("P9", "area_m2"), ("G10", "width_m")])
def test_a_site_that_knows_no_flows_says_which_key_it_lacks(name, key):
    with pytest.raises(InputError, match=key):
        Controller(load_site("haughton")).order(name, 1.0, 5)
