"""A canal with every kind of gate, in closed loop under timed orders."""

import json

import numpy as np
import pytest

from benchmarks.canal.schedule import base_flows
from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller
from supervisor.errors import InputError
from supervisor.orders import Orders
from supervisor.orders.timed import TimedOrder
from supervisor.site import site_from_dict
from tests.support.canals import mixed, mixed_keys, node, order
from tests.support.closed_loop import attack, changed, failing, ordering, run

SITE = mixed()
DAY = [order("P2", 1.5, 50, 90), order("P4", 1.0, 50, 90), order("G5", 1.2, 60, 100)]
SLACK = {"min_move_m": 0.02, "backlash_m": 0.02}
WORN = mixed(G1={"min_move_m3s": 0.1}, G2=SLACK, G3=SLACK, G4=SLACK, G5=SLACK)


def assert_within_limits(outcome):
    for gate, commands in zip(outcome.site.gates, outcome.heads.T, strict=True):
        moves = np.abs(np.diff(commands))
        assert gate.lowest <= commands.min() and commands.max() <= gate.highest
        assert moves.max() <= gate.max_step and moves[moves > 0].min() >= gate.min_move


@pytest.mark.parametrize("site", [SITE, WORN], ids=["exact", "worn"])
def test_orders_that_triple_the_flow_are_delivered_with_the_levels_held(site):
    outcome = run(site, 130, order=DAY)
    assert_within_limits(outcome)
    assert np.abs(outcome.errors).max() < 0.07 and not outcome.kinds()
    assert outcome.flow("G5")[60:100].mean() == pytest.approx(2.4, rel=0.02)
    assert outcome.flow("G1")[49] > 3.0, "the water is sent ahead"
    for gate in site.gates:
        expected = [decision.flows_m3s[gate.name] for decision in outcome.decisions]
        assert outcome.flow(gate.name) == pytest.approx(expected, abs=0.12)
    drawn = [decision.delivered_m3s["P2"] for decision in outcome.decisions[41:111]]
    assert np.mean(drawn) == pytest.approx(outcome.flow("P2")[40:110].mean(), rel=0.03)
    assert outcome.decisions[-1].commands == outcome.decisions[-1].heads_m


@pytest.mark.parametrize("gate", ["G1", "G2", "G3", "G4", "G5"])
def test_a_gate_that_freezes_while_the_flow_changes_is_named_alone(gate):
    spells = run(WORN, 115, order=DAY, attack=[attack(gate, 52, 80)]).spells("gate_blocked")
    [(up, down)] = spells.pop(gate)
    assert up <= 52 + 24 and down > 80 and not spells


def test_no_pool_is_drained_for_an_order_that_ends_hours_after_its_gate_is_held():
    orders = [order("P4", 2.5, 20, 115)]
    held = run(SITE, 95, order=orders, at={60: ordering(manual_heads_m={"G2": 0.72})})
    assert held.flow("G2")[65:].mean() == pytest.approx(4.3, rel=0.1)
    # The delivery passes what the offtakes leave over.
    assert (held.flow("G2") - held.flow("G5"))[65:].mean() == pytest.approx(3.1, abs=0.2)
    assert np.abs(held.errors[65:]).max() < 0.07


def test_a_delivery_finer_than_the_least_move_is_met_on_average():
    outcome = run(WORN, 220, order=[order("G5", 0.07, 0)], at={0: ordering(probing_paused=True)})
    assert outcome.flow("G5")[20:].mean() == pytest.approx(1.27, rel=0.015)
    assert np.count_nonzero(np.diff(outcome.heads[:, 4])) < 50


def test_backlash_that_the_site_declares_is_made_up_for():
    def error(site):
        outcome = run(site, 60, truth=mixed(G5={"backlash_m": 0.03}))
        return np.std(outcome.flow("G5") - [decision.flows_m3s["G5"] for decision in outcome.decisions])

    assert error(mixed(G5={"backlash_m": 0.03})) < error(SITE) / 5


@pytest.mark.parametrize("site", [SITE, WORN], ids=["exact", "worn"])
def test_the_canal_shuts_down_and_starts_again_with_no_false_alarm(site):
    outcome = run(site, 210, order=[order(name, -flow, 50, 130) for name, flow in base_flows(site).items()])
    assert_within_limits(outcome)
    assert not outcome.flow("G5")[51:129].any() and outcome.flow("G1")[80:120].mean() < 0.1
    assert np.abs(outcome.errors).max() < 0.1 and outcome.kinds() == {"gate_unwatched"}
    assert (
        outcome.flow("G1")[170:].mean() == pytest.approx(2.0, rel=0.05)
        and not outcome.decisions[-1].conditions
    )


def test_an_order_that_the_farm_never_takes_blames_no_gate():
    controller = Controller(SITE)
    controller.order("P2", 1.5, 50, 80)
    outcome = run(SITE, 110, controller=controller)
    assert np.abs(outcome.errors).max() < 0.2 and "gate_blocked" not in outcome.kinds()


def test_a_late_order_is_caught_up_at_once_and_a_cancelled_one_is_taken_back():
    def place(controller):
        assert "too late" in controller.order("P4", 1.5, 40, 100)[0]

    at = {40: place, 70: lambda controller: controller.set_timed_orders([])}
    outcome = run(SITE, 100, controller=Controller(SITE), order=[order("P4", 1.5, 40, 70)], at=at)
    assert np.abs(outcome.errors).max() < 0.12 and "gate_blocked" not in outcome.kinds()


def test_the_level_limits_outweigh_an_order_that_the_canal_cannot_carry():
    outcome = run(SITE, 110, order=[order("G5", 9.0, 40, 80)])
    assert np.abs(outcome.errors).max() < 0.3 and "gate_blocked" not in outcome.kinds()
    assert "G5" in outcome.spells("delivery_off_order") and outcome.flow("G5")[55:75].mean() > 5


def test_a_delivery_yields_before_a_level_passes_its_limit():
    site = mixed({"min_level_m": 11.7}, G1={"max_flow_m3s": 2.1})
    outcome = run(site, 150, order=[order("P2", 1.0, 30)])
    assert outcome.errors.min() > -0.1 and outcome.flow("G5")[110:].mean() < 0.5


@pytest.mark.parametrize("downtime", [0, 6])
def test_a_restart_goes_on_with_the_orders(downtime):
    """With `downtime`, the orders begin while nobody commands the gates."""
    stopped, resumed = 47, 47 + downtime
    plant, controller = make_plant(SITE, scenario_from_dict({"order": DAY}, SITE)), Controller(SITE)
    orders, errors, kinds = (
        [TimedOrder(o["name"], o["flow_m3s"], o["start"], o["end"]) for o in DAY],
        [],
        set(),
    )
    controller.set_timed_orders(orders)
    for sample in range(90):
        if sample == resumed:
            controller = Controller(SITE, resume=json.loads(json.dumps(controller.snapshot())))
            controller.set_timed_orders(
                [o._replace(start=o.start - downtime, end=o.end - downtime) for o in orders]
            )
        commands = {}
        if not stopped <= sample < resumed:
            decision = controller.step(plant.read())
            commands, kinds = decision.commands, kinds | {condition.kind for condition in decision.conditions}
        plant.advance(commands)
        errors.append(max(abs(level - 11.8) for level in plant.true_levels_m.values()))
    assert (
        max(errors) < (0.45 if downtime else 0.07)
        and max(errors[-10:]) < 0.05
        and "gate_blocked" not in kinds
    )


def test_a_tailwater_sensor_corrects_the_law_and_its_failure_is_alarmed_and_ridden_out():
    gauged = {"tailwater_node": node("G2.tail")}
    truth, site = mixed(G2=gauged | {"tailwater_m": 11.45}), mixed(G2=gauged)
    outcome = run(site, 110, truth=truth, reads=failing("G2.tailwater", 60, 90, lambda age, level: 0.0))
    expected = np.array([decision.flows_m3s["G2"] for decision in outcome.decisions])
    assert outcome.flow("G2")[5:] == pytest.approx(expected[5:], rel=0.06)
    assert outcome.spells("sensor_missing") == {"G2.tailwater": [(61, 92)]} and len(outcome.kinds()) == 1


@pytest.mark.parametrize(
    "reading", [lambda age, level: None, lambda age, level: 0.0, lambda age, level: level - 0.9 * (age == 3)]
)
def test_a_failed_level_sensor_throws_no_gate_open(reading):
    outcome = run(SITE, 90, reads=failing("P1", 45, 70, reading))
    assert np.abs(outcome.errors).max() < 0.1 and "gate_blocked" not in outcome.kinds()


def test_a_pool_that_spills_accuses_no_gate():
    rain = [{"pool": "P4", "start": 40, "rate_m": -0.06}]
    site = mixed({"offtake_step_m": 0.06}, G5={"max_opening_m": 0.16})
    outcome = run(
        site,
        130,
        offtake_change=rain,
        banks={"P4": {"bank_m": 12.15}},
        at={0: ordering(manual_heads_m={"G4": 0.33})},
    )
    assert outcome.levels[-1, 3] == pytest.approx(12.15) and "P4" in outcome.spells("level_high")
    assert "gate_blocked" not in outcome.kinds() and "G5" in outcome.decisions[-1].unwatched


def test_a_gate_set_by_hand_stays_at_that_command_whatever_the_level():
    outcome = run(SITE, 40, at={10: ordering(manual_heads_m={"G2": 0.35, "G3": 11.45})})
    assert outcome.heads[12:, 1:3] == pytest.approx(np.tile([0.35, 11.45], (28, 1)))
    with pytest.raises(InputError, match="order its water as a flow"):
        Controller(SITE).set_orders(Orders(delivery_heads_m={"G5": 0.2}))


def test_the_model_follows_a_pool_that_changes_with_its_flow():
    keys = mixed_keys({"high_flow_ratio": 2.5, "high_flow_gain": 1.6})
    for pool in keys["pool"]:
        pool["inflow"][0]["high_flow_delay_min"] = 30
    truth = site_from_dict(keys)
    scheduled, plain = (run(site, 100, truth=truth, order=DAY) for site in (truth, SITE))
    assert not scheduled.kinds() and np.abs(scheduled.errors).max() < min(
        0.12, 0.7 * np.abs(plain.errors).max()
    )


def test_a_swinging_flow_does_not_pass_for_water_that_was_stored():
    keys = mixed_keys({"high_flow_ratio": 2.0})
    for pool in keys["pool"]:
        pool["inflow"][0]["high_flow_delay_min"] = 30
    outcome = run(site_from_dict(keys), 220)
    drawn = [sum(each.delivered_m3s[f"P{n}"] for n in range(1, 5)) for each in outcome.decisions[20:]]
    assert np.mean(drawn) == pytest.approx(2.0 - 1.2, abs=0.03)


@pytest.mark.parametrize(
    "planner", [{"formulation": "pure_control"}, {"formulation": "min_control", "max_detection_bound": 0.5}]
)
def test_the_papers_planners_keep_every_kind_of_limit(planner):
    site = site_from_dict(mixed_keys() | {"planner": planner, "window": 8})
    outcome = run(site, 20)
    assert all(decision.new_plan.status == "optimal" for decision in outcome.decisions[::8])
    assert np.abs(outcome.errors).max() < 0.3


def test_a_released_site_takes_orders_once_its_pools_have_an_area():
    site = changed("haughton", lambda keys: [pool.update(area_m2=20_000) for pool in keys["pool"][1:]])
    outcome = run(site, 90, order=[order("G10", 1.0, 40, 80)])
    usual = 0.0156 * 20_000 / 60 * 0.7114**1.5
    assert outcome.flow("G10")[40:80].mean() == pytest.approx(usual + 1.0, rel=0.02) and not outcome.kinds()
