"""Attack alarms on a working channel, as timelines."""

import math

import numpy as np
import pytest

from benchmarks.channels import chain, tree
from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import load_site
from supervisor.core.model import Model
from supervisor.core.model.thresholds import alarm_threshold, forgery_threshold
from supervisor.core.monitor import Monitor
from tests.support.closed_loop import FIELD, UNBUDGETED, attack, changed, run
from tests.support.seeds import shifted

MODES = ["G8", "G9", "G10", "G8 G10"]


def assert_named_once(outcome, gates, rises, falls):
    spells = outcome.spells("gate_blocked")
    assert set(spells) == set(gates.split())
    for [(up, down)] in spells.values():
        assert up in rises and down in falls


def named_by(outcome, gates):
    """The sample from which all of them are named."""
    return max(
        spells[0][0] for gate, spells in outcome.spells("gate_blocked").items() if gate in gates.split()
    )


@pytest.mark.parametrize("gates", MODES)
@pytest.mark.long
def test_exactly_the_attacked_gates_are_named_until_the_attack_ends(gates):
    outcomes = [run(UNBUDGETED, 90, seed, attack=[attack(gates, 43, 68)], **FIELD) for seed in range(5)]
    sound = 0
    for outcome in outcomes:
        spells = outcome.spells("gate_blocked")
        alarms = [c for c in outcome.decisions[66].conditions if c.kind == "gate_blocked"]
        sound += (
            set(spells) == set(gates.split())
            and all(len(own) == 1 and own[0][0] in range(44, 64) for own in spells.values())
            and all(own[0][1] in range(69, 89) for own in spells.values())
            and all(abs(alarm.onset_sample - 43) <= 4 and alarm.confidence > 0.99 for alarm in alarms)
        )
    assert sound >= 3


def covered(decision):
    """The gates that are named, and those of a pool whose alarm says that all may be cut off."""
    forged = {each.pool for each in decision.conditions if each.kind == "sensor_forged"}
    return decision.alarmed.union(*(p.gate_names for p in load_site(UNBUDGETED).pools if p.name in forged))


@pytest.mark.parametrize("gates", ["G8 G9", "G9 G10", "G8 G9 G10"])
def test_all_the_gates_of_a_pool_are_named_once_its_level_drifts(gates):
    """Until then it reads as a forged sensor does."""
    outcomes = [run(UNBUDGETED, 90, seed, attack=[attack(gates, 43)], **FIELD) for seed in range(5)]
    assert all(set(outcome.spells("gate_blocked")) <= set(gates.split()) for outcome in outcomes)
    assert sum(covered(outcome.decisions[68]) == set(gates.split()) for outcome in outcomes) >= 3
    named = [len(outcome.decisions[-1].alarmed) for outcome in outcomes]
    assert sum(named) >= 0.6 * 5 * len(gates.split())


@pytest.mark.parametrize("gates", ["G8", "G9", "G10"])
def test_an_attack_already_under_way_at_start_up_is_always_named(gates):
    outcomes = [run(UNBUDGETED, 50, seed, attack=[attack(gates, 0)], **FIELD) for seed in range(5)]
    for outcome in outcomes:
        assert_named_once(outcome, gates, range(50), [None])
    assert np.median([named_by(outcome, gates) for outcome in outcomes]) <= 20


def test_all_gates_frozen_from_the_start_are_named_or_at_least_shown_as_unwatched():
    last = [
        run(UNBUDGETED, 60, seed, attack=[attack("G8 G9 G10", 0)], **FIELD).decisions[-1] for seed in range(5)
    ]
    assert sum(covered(each) | set(each.unwatched) == {"G8", "G9", "G10"} for each in last) >= 4
    assert sum(len(each.alarmed) == 3 for each in last) >= 3


@pytest.mark.parametrize(("gate", "start"), [("G10", 8), ("G10", 6), ("G8", 4)])
def test_an_attack_in_the_first_window_is_not_learnt_as_a_small_gain(gate, start):
    outcomes = [run(UNBUDGETED, 60, seed, attack=[attack(gate, start)], **FIELD) for seed in range(5)]
    for outcome in outcomes:
        assert_named_once(outcome, gate, range(start + 1, 60), [None])
    assert np.median([named_by(outcome, gate) for outcome in outcomes]) <= start + 20


def test_a_frozen_gate_beside_a_weak_one_is_named_though_the_probe_moves_them_in_step():
    gains = {"pool_factors": {"P9": {"G8": 0.85, "G9": 0.85}}}
    for seed in range(8):
        outcome = run(UNBUDGETED, 70, seed, attack=[attack("G8", 0)], gains=gains)
        assert_named_once(outcome, "G8", range(70), [None])


def test_a_gate_that_freezes_at_the_end_of_its_swing_does_not_empty_a_small_pool():
    def shrink(data):
        for flow in data["pool"][0]["inflow"] + data["pool"][0]["outflow"]:
            flow["alpha"] *= 5

    site = changed(UNBUDGETED, shrink)
    for start in range(30, 34):
        outcome = run(site, 50, attack=[attack("G8", start)])
        assert_named_once(outcome, "G8", range(start + 1, 45), [None])
        assert np.abs(outcome.errors).max() < 0.3


def test_an_attack_shorter_than_a_window():
    outcome = run(UNBUDGETED, 90, 1, attack=[attack("G10", 45, 52)], **FIELD)
    assert_named_once(outcome, "G10", range(46, 54), range(53, 65))


def test_a_string_of_attacks_does_not_make_the_model_look_wrong():
    outcome = run(
        UNBUDGETED, 200, 1, attack=[attack("G9", start, start + 10) for start in range(30, 190, 20)]
    )
    assert len(outcome.spells("gate_blocked")["G9"]) == 8 and "model_mismatch" not in outcome.kinds()


def test_through_a_three_day_attack_the_alarm_stands_and_the_other_gates_hold_the_levels():
    outcome = run(UNBUDGETED, 520, 2, attack=[attack("G9", 40, 472)], **FIELD)
    assert_named_once(outcome, "G9", range(41, 50), range(473, 485))
    # An offtake's jump can cast suspicion on a neighbour, which feedback then briefly goes without.
    assert np.abs(outcome.errors).max() < 0.3 and np.quantile(np.abs(outcome.errors[70:470]), 0.99) < 0.08
    assert np.abs(outcome.errors[100:470].mean(axis=0)).max() < 0.01
    # No wind-up: the blocked gate is still commanded around where it was.
    assert outcome.heads[400:460, 1].mean() == pytest.approx(outcome.heads[20:40, 1].mean(), abs=0.05)


def test_the_evidence_shows_the_blocked_prediction_nearer_the_readings():
    [alarm] = run(UNBUDGETED, 60, 0, attack=[attack("G10", 43)]).decisions[-1].conditions
    [trace] = alarm.evidence
    measured = np.array(trace.measured_m, dtype=float)
    healthy, blocked = (np.nan_to_num(p - measured) for p in (trace.healthy_m, trace.blocked_m))
    assert len(healthy) == 21 and trace.healthy_m[:5] == trace.blocked_m[:5]
    assert trace.pool == "P10" and np.linalg.norm(blocked) < np.linalg.norm(healthy) / 2


@pytest.mark.parametrize("comes_back", [False, True])
def test_a_gate_that_barely_moves_is_cleared_over_several_windows_and_only_if_it_is_back(comes_back):
    site = load_site(UNBUDGETED)
    scenario = {"attack": [attack("G10", 40, 60 if comes_back else None)]}
    plant, monitor = make_plant(site, scenario_from_dict(scenario, site), 0), Monitor(site)
    heads, alarmed = {}, []
    for sample in range(300):
        alarmed.append(monitor.observe(plant.read(), heads).alarmed)
        swing = (0.3 if sample < 56 else 0.055) * math.cos(math.pi * (sample + 2) / 2)
        heads = {"G8": 0.538, "G9": 0.2615, "G10": (0.6 + swing) ** (2 / 3)}
        plant.advance(heads)
    assert alarmed[55] == alarmed[80] == {"G10"}
    assert alarmed[-1] == (set() if comes_back else {"G10"})


def test_gates_that_only_move_together_are_both_named_as_candidates():
    def add_twin(data):
        data["gate"].append(data["gate"][2] | {"name": "G11", "node": "ns=2;s=G11"})
        data["pool"][1]["outflow"] = [{"gate": gate, "alpha": 0.0078} for gate in ("G10", "G11")]

    site, chance = changed(UNBUDGETED, add_twin), np.random.default_rng(shifted(0))
    monitor, level, applied, alarms = Monitor(site), 5.6, {}, {}
    for sample in range(130):
        noise = chance.normal(0, 0.005, 2)
        finding = monitor.observe({"P9": 6.6 + noise[0], "P10": level + noise[1]}, applied)
        alarms[sample] = [c for c in finding.conditions if c.kind == "gate_blocked"]
        swing = 0.45 * math.cos(math.pi * sample / 2)
        applied = {"G8": 0.538, "G9": 0.2615} | dict.fromkeys(("G10", "G11"), (0.6 + swing) ** (2 / 3))
        level -= 0.078 * swing * (1 if 42 <= sample < 90 else 2)
    [alarm] = alarms[80]
    assert set(alarm.candidates) == {"G10", "G11"} and "cannot tell which" in alarm.message
    assert not alarms[42] and not alarms[129]


@pytest.mark.parametrize("shape", [chain, tree])
@pytest.mark.long
def test_five_of_200_gates_two_of_them_neighbours(shape):
    site, gates = shape(200), "G7 G50 G51 G120 G200"
    offtakes = {"jumps_per_day": 2, "pools": [pool.name for pool in site.pools[5::40]]}
    outcome = run(
        site, 70, gains={"error": 0.15, "per": "gate"}, offtakes=offtakes, attack=[attack(gates, 37)]
    )
    assert_named_once(outcome, gates, range(38, 70), [None])


def test_the_papers_site_names_its_blocked_gates():
    outcome = run("paper", 41, 2, attack=[attack("G8 G9", 0)])
    assert outcome.decisions[20].window_mode == {"G8", "G9"}
    assert set(outcome.spells("gate_blocked")) == {"G8", "G9"}


def test_the_threshold_follows_the_false_alarm_rate_for_the_whole_site():
    rare = changed(UNBUDGETED, lambda data: data["detector"].update(false_alarms_per_year=0.1))
    assert alarm_threshold(Model(load_site(UNBUDGETED))) == pytest.approx(math.log(3 * 52_596 / 0.95))
    assert alarm_threshold(Model(rare)) == pytest.approx(math.log(30 * 52_596 / 0.95))
    model = Model(rare)
    yearly = 52_596 * (3 * math.exp(-alarm_threshold(model)) + 2 * math.exp(-forgery_threshold(model)))
    assert yearly == pytest.approx(0.1), "the sensors' alarms are counted in"
