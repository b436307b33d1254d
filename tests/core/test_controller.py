"""Feedback, operators' orders, and carrying on after a restart."""

import numpy as np
import pytest

from supervisor import Controller, InputError, load_site
from supervisor.orders import Orders
from tests.support.closed_loop import FIELD, UNBUDGETED, attack, changed, ordering, restart, run


def test_offtakes_and_gain_errors_leave_no_steady_error_and_the_delivery_keeps_its_flow():
    offtakes = [{"pool": pool, "start": 10, "rate_m": 0.02} for pool in ("P9", "P10")]
    paused = {0: ordering(probing_paused=True)}
    outcome = run(
        UNBUDGETED, 160, at=paused, noise_scale=0.01, gains={"error": 0.15}, offtake_change=offtakes
    )
    assert np.abs(outcome.errors[-40:].mean(axis=0)).max() < 5e-4
    assert (outcome.heads[-40:, 2] ** 1.5).mean() == pytest.approx(0.7114**1.5, rel=0.005)


def test_the_same_readings_give_the_same_commands():
    assert np.array_equal(run(UNBUDGETED, 45, **FIELD).heads, run(UNBUDGETED, 45, **FIELD).heads)


def test_orders_are_followed_and_cause_no_attack_alarm():
    at = {
        30: ordering(setpoints_m={"P9": 6.75}, delivery_heads_m={"G10": 0.6}),
        80: ordering(manual_heads_m={"G9": 0.24}, delivery_heads_m={"G10": 0.6}),
        110: ordering(probing_paused=True),
        150: ordering(),
    }
    outcome = run(UNBUDGETED, 180, at=at, **FIELD)
    assert "gate_blocked" not in outcome.kinds()
    assert outcome.levels[60:80, 0].mean() == pytest.approx(6.75, abs=0.01)
    assert (outcome.heads[40:80, 2] ** 1.5).mean() == pytest.approx(0.6**1.5, rel=0.05)
    assert outcome.heads[81:110, 1] == pytest.approx(0.24)
    assert outcome.spells("probing_paused") == {None: [(110, 150)]}
    assert np.abs(np.diff(outcome.heads[125:150], axis=0)).mean() < 0.02
    assert np.abs(np.diff(outcome.heads, axis=0)).max() <= 0.25


@pytest.mark.parametrize(
    ("orders", "message"),
    [
        (Orders(setpoints_m={"P9": 7.5}), "at most 6.9"),
        (Orders(delivery_heads_m={"G8": 0.5}), "no delivery gate 'G8'"),
        (Orders(manual_heads_m={"G8": float("nan")}), "must be a number"),
    ],
)
def test_orders_outside_the_limits_are_refused(orders, message):
    with pytest.raises(InputError, match=message):
        Controller(load_site(UNBUDGETED)).set_orders(orders)


def test_a_misnamed_reading_is_refused_and_costs_no_sample():
    controller = Controller(load_site(UNBUDGETED))
    with pytest.raises(InputError, match="no pool 'p9'; did you mean 'P9'"):
        controller.step({"p9": 6.6})
    assert controller.step({"P9": 6.6}).sample == 0


def test_a_restart_keeps_the_alarm_and_does_not_upset_the_gates():
    offtakes = [{"pool": pool, "start": 5, "rate_m": 0.02} for pool in ("P9", "P10")]
    scenario, upsets = {"attack": [attack("G10", 40, 100)], "offtake_change": offtakes}, []
    for seed in range(5):
        outcome = run(UNBUDGETED, 125, seed, at={67: restart}, **scenario)
        [(up, down)] = outcome.spells("gate_blocked").pop("G10")
        assert up < 60 and 100 < down < 120
        before, after = outcome.decisions[66:68]
        assert after.sample == 67 and after.alarmed == before.alarmed
        jump = max(abs(head - before.resting_heads_m[gate]) for gate, head in after.resting_heads_m.items())
        upsets.append((jump, np.abs(outcome.errors[67:100]).max()))
    assert (np.median(upsets, axis=0) < (0.08, 0.08)).all()


def test_a_snapshot_of_format_1_still_opens():
    stored = {
        "format": 1,
        "next_sample": 500,
        "usual_heads_m": {"G8": 0.6, "G9": 0.3, "Gone": 0.7},
        "standing": {"sensor_stuck": ["P10"]},
        "attacks": [{"gates": ["G9"], "onset_sample": 480, "confidence": 1.0, "proven": True, "traces": []}],
        "heads_m": {"G8": 0.6, "G9": 0.3},
        "resting_heads_m": {"G8": 0.6, "G9": 0.3},
        "off_order": [],
    }
    decision = Controller(load_site(UNBUDGETED), resume=stored).step({"P9": 6.6, "P10": 5.6})
    assert (decision.sample, decision.alarmed) == (500, {"G9"})
    assert [condition.kind for condition in decision.conditions] == ["gate_blocked", "sensor_stuck"]


def test_control_starts_from_the_heads_that_the_gates_have():
    controller, readings = Controller(load_site(UNBUDGETED)), {"P9": 6.6, "P10": 5.6}
    controller.prepare(readings, {"G8": 1.1})
    assert abs(controller.step(readings).heads_m["G8"] - 1.1) <= 0.25


def test_without_feedback_the_plan_is_applied_as_it_stands():
    outcome = run(changed(UNBUDGETED, lambda data: data["planner"].update(feedback=False)), 40, **FIELD)
    for first in (0, 20):
        planned = outcome.decisions[first].new_plan.inputs
        assert outcome.heads[first : first + 20] ** 1.5 == pytest.approx(planned, abs=1e-6)


def test_on_a_general_plant_an_alarm_does_not_chatter_while_the_reference_is_out_of_reach():
    outcome = run("three-tank", 200, attack=[attack("West", 110, 170)])
    [(up, down)] = outcome.spells("gate_blocked").pop("West")
    assert 110 < up < 120 and 170 < down < 195


def test_feedback_keeps_a_general_plant_inside_its_constraints():
    def ask_too_much(data):
        for sensor in data["sensor"]:
            sensor.update(setpoint_m=0.9, reference=[[0, 0.9]], max_level_m=1.0)

    outcome = run(changed("three-tank", ask_too_much), 90)
    assert outcome.heads.sum(axis=1).max() <= 1.15 + 1e-6
    assert (outcome.levels[:, 0] + 0.2 * outcome.heads[:, 0]).max() <= 0.8 + 0.01
    assert outcome.levels[-1].min() > 0.65
