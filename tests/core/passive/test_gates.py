"""With no probe: which gates are named, and what is said of those at rest."""

import numpy as np
import pytest

from supervisor import Controller, load_site
from supervisor.commissioning.replay import replay_history
from supervisor.core.types.diagnosis import Reason
from supervisor.orders import Orders
from supervisor.site import site_from_dict
from tests.support.closed_loop import attack, run
from tests.support.ordinary import (
    DAY,
    WINDOW,
    altered,
    as_history,
    canal,
    canal_keys,
    check,
    in_turn,
    scans,
    together,
    watch,
)

CANAL = canal()


@pytest.mark.parametrize("days", [1, pytest.param(7, marks=pytest.mark.long)])
def test_still_gates_raise_no_alarm_in_a_replay(days):
    site = load_site("haughton")
    replayed = list(replay_history(site, as_history(site, scans(site, 144 * days))))
    assert [e["kind"] for each in replayed for e in each.events if "level" not in e["kind"]] == []
    assert {spell.reason for spell in replayed[-1].finding.unwatched.values()} == {Reason.UNSEEN}
    assert len(replayed[-1].finding.unwatched) == len(site.gates)


@pytest.mark.long
def test_a_controller_whose_probe_is_paused_accuses_nothing_in_a_week():
    site = load_site("haughton")
    controller = Controller(site)
    controller.set_orders(Orders(probing_paused=True))
    assert not run(site, 144 * 7, controller=controller).kinds() & {"sensor_forged", "gate_blocked"}


def test_a_gate_at_rest_is_reported_with_when_it_was_last_seen_to_follow():
    found = watch(CANAL, scans(CANAL, 80, lambda sample, gate: 0.08 * (gate == 1 and sample >= 20)))
    assert found.kinds() == set()
    assert "G2" not in found.decisions[25].unwatched
    last = found.decisions[-1].unwatched
    assert last["G2"].reason == Reason.AT_REST and 21 <= last["G2"].since_sample <= 21 + WINDOW
    assert (last["G4"].reason, last["G4"].since_sample) == (Reason.UNSEEN, 0)


@pytest.mark.parametrize(
    ("lack", "reason"), [("P1", Reason.READINGS), ("G1", Reason.COMMANDS), ("late", Reason.READINGS)]
)
def test_a_gate_whose_moves_could_not_be_seen_is_unwatched_and_the_alarm_keeps_its_cause(lack, reason):
    rows = altered(scans(CANAL, 70, in_turn()), lack, 20, 50, None)
    found = watch(CANAL, rows, late=lambda sample: ["P1"] * (lack == "late" and 20 <= sample < 50))
    ((rose, fell),) = found.spells("gate_unwatched").pop("G1")
    assert list(found.spells("gate_unwatched")) == ["G1"] and "gate_blocked" not in found.kinds()
    assert 20 + WINDOW <= rose <= 23 + WINDOW and 50 < fell <= 52 + WINDOW // 2
    assert {each.unwatched["G1"].reason for each in found.decisions[rose:fell]} == {reason}


@pytest.mark.parametrize("gate", ["G1", "G2", "G4"])
def test_a_jam_is_named_alone_and_clears_when_the_gate_follows_again(gate):
    found = watch(CANAL, scans(CANAL, 130, in_turn(), attack=[attack(gate, 30, 84)]))
    assert found.kinds() == {"gate_blocked"} and list(found.spells("gate_blocked")) == [gate]
    ((rose, fell),) = found.spells("gate_blocked")[gate]
    assert 30 < rose <= 30 + 2 * 16 + 6 and 84 < fell <= 84 + 2 * 16 + 8
    (alarm,) = found.decisions[rose].conditions
    assert alarm.confidence > 0.9 and alarm.onset_sample < rose and alarm.evidence
    assert found.decisions[rose + 1].probability[gate] > 0.9


@pytest.mark.parametrize(
    "owner",
    [
        {"level_loops": {"G2": {}, "G3": {}, "G4": {}}},
        {"by_hand": {"G2": {}, "G3": {}, "G4": {}}},
    ],
    ids=["loops", "hand"],
)
def test_a_jam_under_the_owners_own_moves_is_named_and_no_other(owner):
    more = lambda sample, gate: 0.15 * (sample >= 40)  # noqa: E731
    rows = scans(CANAL, 2 * DAY, more, attack=[attack("G2", 30)], **owner)
    found = watch(CANAL, rows)
    assert list(found.spells("gate_blocked")) == ["G2"] and "sensor_forged" not in found.kinds()
    assert found.decisions[-1].alarmed == {"G2"}


@pytest.mark.parametrize("second", ["G3", "G4"])
def test_a_second_jam_is_named_while_the_first_stands(second):
    found = watch(CANAL, scans(CANAL, 120, in_turn(), attack=[attack("G2", 20), attack(second, 65)]))
    spells = found.spells("gate_blocked")
    assert set(spells) == {"G2", second} and spells["G2"][0][0] < 65 < spells[second][0][0]
    assert [fell for own in spells.values() for _, fell in own] == [None, None]


@pytest.mark.parametrize("jammed", ["G1", "G2"])
def test_twins_that_move_together_are_both_candidates_until_they_move_apart(jammed):
    site = check("G1", "G2")
    moves = lambda sample, gate: (together if sample < 90 else in_turn())(sample, gate)  # noqa: E731
    found = watch(site, scans(site, 150, moves, attack=[attack(jammed, 20)]))
    (alarm,) = found.decisions[89].conditions
    assert set(alarm.candidates) == {"G1", "G2"} and 0.3 < alarm.confidence < 0.96
    assert found.decisions[-1].alarmed == {jammed}


def test_the_tailwater_alone_names_its_gate():
    site = check()
    found = watch(site, altered(scans(site, 70, in_turn(), attack=[attack("G1", 25)]), "P1", 10, 70, None))
    assert found.kinds() == {"gate_blocked", "sensor_missing"}
    assert 25 < found.spells("gate_blocked")["G1"][0][0] < 55


@pytest.mark.parametrize(("period_s", "window"), [(60, 12), (3600, 12), (900, 1)])
def test_other_periods_and_the_shortest_window(period_s, window):
    site = check(sample_time_s=period_s, window=window)
    found = watch(site, scans(site, 110, in_turn(), attack=[attack("G1", 60)]), restarts=[40, 100])
    ((rose, fell),) = found.spells("gate_blocked")["G1"]
    assert found.kinds() == {"gate_blocked"} and 60 < rose < 100 and fell is None


def test_a_site_with_a_high_flow_is_quiet_on_the_way_there_and_names_a_jam():
    keys = canal_keys(2, {"high_flow_ratio": 1.8, "high_flow_gain": 1.3})
    for each in keys["pool"]:
        each["inflow"][0]["high_flow_delay_min"] = 5
    site = site_from_dict(keys)
    moves = lambda sample, gate: 0.4 * np.clip(sample / 40, 0, 1) + in_turn()(sample, gate)  # noqa: E731
    found = watch(site, scans(site, 110, moves, attack=[attack("G2", 70)]))
    assert found.kinds() == {"gate_blocked"} and list(found.spells("gate_blocked")) == ["G2"]
    assert found.spells("gate_blocked")["G2"][0][0] > 70


@pytest.mark.long
def test_two_hundred_gates_name_their_own_jams():
    site = canal(199)
    found = watch(site, scans(site, 45, in_turn(8), attack=[attack("G7 G150", 15)]))
    assert found.decisions[-1].alarmed == set(found.spells("gate_blocked")) == {"G7", "G150"}


def test_ordered_water_is_expected_and_a_theft_is_not():
    site, orders = canal(2), [{"name": "P1", "flow_m3s": 0.3, "start": 10}]
    theft = {"offtake_change": [{"pool": "P2", "start": 10, "rate_m": 0.035}]}
    owner = {"level_loops": {"G2": {}, "G3": {}}}
    rows = scans(site, DAY, order=orders, **theft, **owner)
    found = watch(site, rows, ordered=lambda sample: {"P1": 0.3 * (sample > 10)})
    assert list(found.spells("unordered_flow")) == ["P2"] and "gate_blocked" not in found.kinds()
    assert abs(found.decisions[-1].balances["P1"].unordered_m3s) < 0.1
    assert "unordered_flow" not in watch(site, rows).kinds()


@pytest.mark.parametrize(
    "site",
    [check(), check(each_pool={"settling_min": None, "area_m2": 4e5}), canal(1, {"settling_min": 60})],
    ids=["neither", "no inflow on record", "settles"],
)
def test_a_pool_with_flows_that_are_not_on_record_has_no_balance_to_keep(site):
    last = len(site.gates) - 1
    rows = scans(site, DAY, lambda sample, gate: 0.3 * (gate == last and sample > 5))
    if not site.pools[0].settling_min:
        # Its far end is opened to match, so the level only steps.
        rows = altered(rows, "P1", 6, DAY, lambda sample, level: level + 0.0035 * (sample - 6))
    found = watch(site, rows, ordered=lambda sample: {"P1": 0.01})
    assert "unordered_flow" not in found.kinds()
    assert found.decisions[-1].balances == {} and found.decisions[-1].delivered_m3s["P1"] is None
