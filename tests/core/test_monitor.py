"""What is not an attack accuses no gate, and gets an alarm of its own."""

import numpy as np
import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller, load_site
from supervisor.core.diagnose.model_check import ModelCheck
from supervisor.core.model import Model
from tests.support.closed_loop import FIELD, UNBUDGETED, attack, changed, run
from tests.support.seeds import shifted


def fault(sensor, kind, start, **more):
    return [{"sensor": sensor, "kind": kind, "start": start, **more}]


@pytest.mark.parametrize(("pool", "size_m"), [("P9", 0.1), ("P10", -0.15), ("P9", -0.3), ("P10", 50.0)])
def test_one_wild_reading(pool, size_m):
    outcome = run(UNBUDGETED, 70, 4, sensor_fault=fault(pool, "wild", 41, size_m=size_m), **FIELD)
    assert outcome.kinds() == {"sensor_wild"}
    [(up, down)] = outcome.spells("sensor_wild")[pool]
    assert 41 <= up <= 44 and down is not None
    assert np.abs(outcome.errors).max() < 0.07


@pytest.mark.parametrize("size_m", [0.035, -0.05])
def test_a_wild_reading_too_small_to_notice_accuses_nobody(size_m):
    faults = [f for start in range(30, 130, 9) for f in fault("P10", "wild", start, size_m=size_m)]
    assert "gate_blocked" not in run(UNBUDGETED, 135, 2, sensor_fault=faults, **FIELD).kinds()


@pytest.mark.parametrize(("kind", "alarm"), [("stuck", "sensor_stuck"), ("gap", "sensor_missing")])
def test_a_stuck_sensor_or_a_gap(kind, alarm):
    outcome = run(UNBUDGETED, 80, 1, sensor_fault=fault("P9", kind, 41, end=56), **FIELD)
    assert outcome.kinds() == {alarm}
    [(up, down)] = outcome.spells(alarm)["P9"]
    assert up < 50 and 56 < down < 62


def test_a_coarse_sensor_is_not_stuck_and_still_shows_an_attack():
    outcome = run(UNBUDGETED, 160, 1, sensors={"resolution_m": 0.01}, attack=[attack("G10", 140)], **FIELD)
    assert outcome.kinds() == {"gate_blocked"} and set(outcome.spells("gate_blocked")) == {"G10"}


@pytest.mark.parametrize("size_m", [0.1, -0.07])
def test_a_jump_of_the_level_accuses_nobody(size_m):
    spans = [range(start, start + 13) for start in range(40, 170, 26)]
    faults = [f for span in spans for sample in span for f in fault("P9", "wild", sample, size_m=size_m)]
    assert "gate_blocked" not in run(UNBUDGETED, 165, sensor_fault=faults).kinds()


def test_a_sensor_whose_zero_moves_is_believed_after_a_while():
    faults = [f for start in range(40, 90) for f in fault("P9", "wild", start, size_m=0.25)]
    outcome = run(UNBUDGETED, 90, sensor_fault=faults)
    assert outcome.kinds() == {"sensor_wild"}
    assert outcome.errors[-20:, 0].mean() == pytest.approx(-0.25, abs=0.02)


@pytest.mark.parametrize(("level_m", "alarm"), [(7.1, "level_high"), (6.1, "level_low")])
def test_a_level_outside_its_limits_is_alarmed_and_brought_back_without_harm_next_door(level_m, alarm):
    outcome = run(UNBUDGETED, 80, initial_levels_m={"P9": level_m})
    [(up, down)] = outcome.spells(alarm)["P9"]
    assert up <= 2 and down is not None and "gate_blocked" not in outcome.kinds()
    assert outcome.spells("limits_softened")[None][0][0] == 0
    assert np.abs(outcome.errors[:, 1]).max() < 0.1 and np.abs(outcome.errors[-20:]).max() < 0.05


def test_a_gate_that_cannot_be_probed_enough():
    site = changed(UNBUDGETED, lambda data: data["gate"][2].update(max_step_m=0.005))
    outcome = run(site, 50)
    assert outcome.kinds() == {"gate_unwatched"} and set(outcome.spells("gate_unwatched")) == {"G10"}


@pytest.mark.parametrize(
    "wrong",
    [
        {"gains": {"factors": {"G8": 0.4}}},
        {"gains": {"factors": {"G8": 2.5}}},
        {"waves": {"P9": [0.9, -0.6]}},
        {"waves": {"P9": [0.3, -0.8]}},
    ],
)
@pytest.mark.long
def test_a_wrong_model_blames_no_gate_and_the_loop_stays_stable(wrong):
    outcomes = [run(UNBUDGETED, 300, seed, **wrong) for seed in (1, 2, 3)]
    for outcome in outcomes:
        assert not outcome.kinds() & {"gate_blocked", "gate_degraded", "sensor_forged"}
    assert {pool for outcome in outcomes for pool in outcome.spells("model_mismatch")} == {"P9"}
    assert np.median([np.abs(outcome.errors[-40:]).max() for outcome in outcomes]) < 0.15


def test_an_alarm_can_still_clear_after_the_model_of_its_only_pool_has_gone_wrong():
    def with_alarm(controller):
        stored = controller.snapshot() | {"recent": None}
        stored["attacks"] = [
            {"gates": ["G8"], "onset_sample": 0, "confidence": 1, "proven": True, "traces": []}
        ]
        return Controller(load_site(UNBUDGETED), resume=stored)

    outcome = run(UNBUDGETED, 130, at={70: with_alarm}, gains={"factors": {"G8": 2.5}})
    [(_, mended)], [(_, cleared)] = (
        outcome.spells("model_mismatch")["P9"],
        outcome.spells("gate_blocked")["G8"],
    )
    assert mended is None and cleared is not None


def test_commands_that_land_unconfirmed_leave_no_probe_offset_standing():
    site = load_site(UNBUDGETED)
    plant, controller = make_plant(site, scenario_from_dict({}, site), 1), Controller(site)
    for sample in range(70):
        unconfirmed = dict.fromkeys(("G8", "G9", "G10")) if sample > 40 else None
        decision = controller.step(plant.read(), unconfirmed)
        plant.advance(decision.heads_m)
    assert decision.heads_m == pytest.approx(decision.resting_heads_m)
    assert decision.heads_m == pytest.approx({"G8": 0.538, "G9": 0.2615, "G10": 0.7114}, rel=0.08)


def test_commands_of_unknown_outcome_accuse_nobody_and_keep_to_the_step_limit_either_way():
    site = load_site(UNBUDGETED)
    plant, controller = make_plant(site, scenario_from_dict(FIELD, site), 1), Controller(site)
    applied, in_force = None, 0.2615
    for sample in range(120):
        decision = controller.step(plant.read(), applied)
        heads = dict(decision.heads_m)
        assert not decision.alarmed and abs(heads["G9"] - in_force) <= 0.25
        applied = {"G9": None} if 40 <= sample < 80 else None
        # Of the commands that time out, one lands all the same.
        if applied and sample != 40:
            del heads["G9"]
        in_force = heads.get("G9", in_force)
        plant.advance(heads)


def test_nonsense_readings_never_give_a_nonsense_command():
    chance, controller = np.random.default_rng(shifted(0)), Controller(load_site(UNBUDGETED))
    choices = [None, float("nan"), float("inf"), -1e300, 1e8, 0.0, 6.6, 5.6, -3.0]
    previous = np.array([0.538, 0.2615, 0.7114])
    for _ in range(150):
        decision = controller.step({pool: choices[chance.integers(len(choices))] for pool in ("P9", "P10")})
        heads = np.array(list(decision.heads_m.values()))
        assert ((heads >= 0) & (heads <= 1.2) & (np.abs(heads - previous) <= 0.25)).all()
        assert np.isfinite(list(decision.probability.values())).all()
        previous = heads


@pytest.mark.parametrize(
    ("rises", "swings"), [((0.1, -0.12), True), ((0.1, 0.12), False), ((0.04, -0.04), False)]
)
def test_feedback_turns_cautious_for_a_window_where_a_level_swings(rises, swings):
    model = Model(load_site("haughton"))
    check, doubted = ModelCheck(model), []
    for error in np.cumsum([0, 0, *rises, *[0] * 40]):
        check.follow(model.setpoints + np.array([error, 0]))
        doubted.append(check.doubted)
    assert np.sum(doubted, axis=0).tolist() == [36 * swings, 0]
