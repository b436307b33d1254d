"""A failed sensor neither hides a level alarm nor leads control astray."""

import numpy as np
import pytest

from supervisor import load_site
from supervisor.core.monitor import Monitor
from tests.support.closed_loop import UNBUDGETED, attack, changed, failing, restart, run
from tests.support.seeds import shifted

START, END = 50, 80
GAINS = {"error": 0.15}


def with_p9(reading, samples=105, seed=0, site=UNBUDGETED, **scenario):
    return run(site, samples, seed, reads=failing("P9", START, END, reading), gains=GAINS, **scenario)


def inflow(rate_m, start=START, end=END):
    return [{"pool": "P9", "start": start, "rate_m": -rate_m}, {"pool": "P9", "start": end, "rate_m": 0.0}]


@pytest.mark.parametrize(
    ("reading", "alarm"),
    [
        pytest.param(lambda age, level: 6.65, "sensor_stuck", id="frozen high"),
        pytest.param(lambda age, level: 6.5, "sensor_stuck", id="frozen low"),
        pytest.param(lambda age, level: 7.0, "sensor_stuck", id="forced past the limit"),
        pytest.param(lambda age, level: 0.0, "sensor_stuck", id="pinned"),
        pytest.param(lambda age, level: None, "sensor_missing", id="dead"),
        pytest.param(lambda age, level: level - 6.6, "sensor_implausible", id="metres off"),
        pytest.param(lambda age, level: level - 0.4 * (age + 1), "sensor_implausible", id="falling away"),
        pytest.param(lambda age, level: level + 0.4 * (age + 1), "sensor_implausible", id="rising away"),
    ],
)
def test_the_flows_stay_in_balance_and_the_alarm_names_the_sensor(reading, alarm):
    outcome = with_p9(reading)
    assert np.abs(outcome.errors[START:]).max() < 0.18
    [(up, down)] = outcome.spells(alarm).pop("P9")
    assert up <= START + 8 and END <= down <= END + 15
    assert "gate_blocked" not in outcome.kinds()


@pytest.mark.parametrize("creep_m", [-0.015, 0.015])
def test_a_reading_that_creeps_but_ignores_the_gates_is_dropped_and_the_pool_recovers(creep_m):
    chance = np.random.default_rng(shifted(0))

    def creeps(age, level):
        return 6.6 + creep_m * age + chance.normal(0, 0.002)

    outcomes = [with_p9(creeps, END, seed) for seed in range(5)]
    assert sum("P9" in outcome.spells("sensor_forged") for outcome in outcomes) >= 4
    assert sum("gate_blocked" in outcome.kinds() for outcome in outcomes) <= 1
    assert np.median([abs(outcome.errors[-1, 0]) for outcome in outcomes]) < 0.25


def test_a_pool_whose_gates_are_all_blocked_is_not_taken_for_a_failed_sensor():
    outcomes = [run(UNBUDGETED, 90, seed, attack=[attack("G8 G9", START)], gains=GAINS) for seed in range(5)]
    named = [
        o.decisions[-1].alarmed >= {"G8", "G9"} and "sensor_implausible" not in o.kinds() for o in outcomes
    ]
    assert sum(named) >= 4


def test_a_value_that_is_forced_just_after_a_small_rise_is_no_flood():
    outcome = with_p9(lambda age, level: level + 0.03 * (age + 1) if age < 3 else 7.0)
    assert np.abs(outcome.errors[START:]).max() < 0.3


def test_a_failed_sensor_stays_out_of_control_through_restarts():
    restarts = dict.fromkeys(range(START + 5, END, 7), restart)
    outcome = with_p9(lambda age, level: level - 0.4 * (age + 1), at=restarts)
    assert np.abs(outcome.errors[START:]).max() < 0.18


@pytest.mark.parametrize("valid_max_m", [None, 7.0])
def test_a_flood_beyond_the_sensors_range_is_alarmed_and_fought(valid_max_m):
    site = changed(UNBUDGETED, lambda data: data["pool"][0].update(valid_max_m=valid_max_m))
    topped_out = failing("P9", 0, 200, lambda age, level: min(level, 7.0))
    outcome = run(site, 190, reads=topped_out, offtake_change=inflow(0.2), gains=GAINS)
    over = np.flatnonzero(outcome.levels[:, 0] > 6.92)
    up, down = outcome.spells("level_high")["P9"][0]
    assert up <= over[0] + 1 and down > END
    assert outcome.heads[START + 12 : END, 0].mean() < 0.1, "the inflow is cut"
    assert np.abs(outcome.errors[-1]).max() < 0.1


@pytest.mark.long
def test_a_rise_that_is_believed_stays_alarmed_and_the_pool_refills_if_it_was_the_sensor():
    lengths = [300] * 2 + [END] * 10
    outcomes = [
        with_p9(lambda age, level: level + 0.11 * (age + 1), n, seed) for seed, n in enumerate(lengths)
    ]
    assert (
        sum("sensor_implausible" in {c.kind for c in o.decisions[END - 1].conditions} for o in outcomes) >= 6
    )
    for outcome in outcomes[:2]:
        assert np.abs(outcome.errors[-1]).max() < 0.1
        assert not {"sensor_implausible", "level_low"} & {c.kind for c in outcome.decisions[-1].conditions}


@pytest.mark.parametrize(
    ("readings", "kind"),
    [
        ([7.0, 7.0], "level_high"),
        ([65535.0, 3.4e38], "level_high"),
        ([6.95, None], "level_high"),
        ([0.0, 6.29], "level_low"),
    ],
)
@pytest.mark.parametrize("calm_samples", [0, 30])
def test_two_readings_past_a_limit_raise_its_alarm_whatever_the_model_thinks(readings, kind, calm_samples):
    site = load_site(UNBUDGETED)
    monitor, heads = Monitor(site), {gate.name: gate.nominal_head_m for gate in site.gates}
    levels = [6.6 + 0.001 * (sample % 3) for sample in range(calm_samples)] + readings
    *_, first, second = (monitor.observe({"P9": level}, heads) for level in levels)
    assert [kind in {c.kind for c in finding.conditions} for finding in (first, second)] == [False, True]


@pytest.mark.parametrize("head", [65535.0, 3.4e38, -9999.0])
def test_a_head_out_of_range_is_unknown_and_blinds_nobody(head):
    outcome = run(UNBUDGETED, 100, attack=[attack("G9", 70)], gains=GAINS)
    monitor, applied, alarmed = Monitor(outcome.site), {}, []
    for sample, decision in enumerate(outcome.decisions):
        if sample == 55:
            monitor = Monitor(outcome.site, resume=monitor.snapshot())
        finding = monitor.observe(outcome.readings[sample], applied | ({"G8": head} if sample == 40 else {}))
        applied = decision.heads_m
        alarmed.append(finding.alarmed)
    assert not any(alarmed[:70]) and "G9" in alarmed[-1]


@pytest.mark.parametrize(("gate", "factor"), [("G8", 0.4), ("G9", 0.4), ("G10", 2.5)])
def test_a_wrong_gain_is_not_taken_for_a_drifting_sensor(gate, factor):
    for seed in range(3):
        outcome = run(UNBUDGETED, 120, seed, gains={"factors": {gate: factor}})
        assert np.abs(outcome.errors[-20:]).max() < 0.3


def test_the_tests_that_answer_a_runaway_do_not_excuse_it():
    def worst(seed):
        reads = failing(("P9", "P10")[seed % 2], 40, 70, lambda age, sound: sound - 0.1 * (age + 1))
        return np.abs(run("haughton", 65, seed, reads=reads, gains={"error": 0.15}).errors).max()

    assert sum(worst(seed) < 0.35 for seed in range(8)) >= 7
