"""The state machine, as timelines."""

import json
import random
from pathlib import Path

import pytest

from benchmarks.channels import chain
from supervisor.alarms import AlarmBook
from supervisor.alarms.alarm import Action
from supervisor.alarms.causes import KIND_ORDER
from supervisor.alarms.kinds import RESPONSES
from supervisor.conditions import Kind
from supervisor.errors import InputError
from supervisor.journal.encoding import decode_alarm, to_json
from supervisor.site import load_site, site_from_dict, site_to_dict
from tests.support.operations import blocked, condition

SITE = load_site("haughton")
LINK = condition(Kind.LINK_DOWN, endpoint=SITE.opcua.endpoint)


class Timeline:
    def __init__(self, site=SITE):
        self.book, self.sample = AlarmBook(site), -1

    def step(self, *conditions, times=1):
        self.events = []
        for _ in range(times):
            self.sample += 1
            self.events += self.book.update(conditions, self.sample, 600.0 * self.sample)
        return [(e["event"], e["kind"], e.get("gate") or e.get("pool")) for e in self.events]

    def by(self, comment="why"):
        return Action("night-shift", 600.0 * self.sample, comment)

    @property
    def listed(self):
        return [alarm for alarm in self.book.alarms.values() if alarm.standing]

    @property
    def states(self):
        return [alarm.state for alarm in self.listed]


def test_every_kind_has_a_response_a_turn_and_a_line_in_the_guide():
    guide = (Path(__file__).parents[2] / "docs" / "operator-guide.md").read_text()
    assert set(RESPONSES) == set(KIND_ORDER) == set(Kind)
    for kind, response in RESPONSES.items():
        assert f"| **{response.title}** `{kind}` | {response.priority} |" in guide


def test_an_attack_alarm_names_gate_onset_confidence_and_what_to_check():
    line = Timeline()
    line.step(times=10)
    assert line.step(blocked(onset_sample=4), times=50) == [("alarm_raised", "gate_blocked", "G9")]
    (event,) = line.events
    assert (event["sample"], event["onset_sample"], event["confidence"]) == (10, 4, 0.9991)
    assert (event["priority"], event["onset_time"]) == ("high", "1970-01-01T00:40:00.000Z")
    assert "look at the gate" in event["check"]


def test_acknowledged_then_cleared():
    line = Timeline()
    line.step(blocked())
    (event,) = line.book.acknowledge(1, line.by("on my way"))
    assert (event["operator"], event["comment"], line.states) == (
        "night-shift",
        "on my way",
        ["acknowledged"],
    )
    assert line.book.acknowledge(1, line.by("again")) == []
    assert line.step() == [("alarm_cleared", "gate_blocked", "G9")]
    assert line.states == []


def test_an_alarm_that_nobody_saw_stays_until_acknowledged():
    line = Timeline()
    line.step(blocked())
    line.step(times=500)
    assert line.states == ["returned_unacknowledged"]
    line.book.acknowledge(1, line.by())
    line.step()
    assert line.book.alarms == {}
    with pytest.raises(InputError, match="no standing alarm 1"):
        line.book.acknowledge(1, line.by())


def test_a_condition_that_comes_back_is_one_line_with_a_new_id():
    line = Timeline()
    for _ in range(3):
        line.step()
        line.step(blocked())
    assert [(alarm.id, alarm.occurrences, alarm.state) for alarm in line.listed] == [(5, 3, "unacknowledged")]


def test_a_shelf_holds_through_chatter_and_then_expires():
    line = Timeline()
    line.step(blocked())
    line.book.acknowledge(1, line.by())
    line.book.shelve(1, 3 * 600, line.by())
    line.step()
    line.step(blocked())
    assert line.states == [line.events[0]["state"]] == ["shelved"]
    assert line.step(blocked()) == [("alarm_unshelved", "gate_blocked", "G9")]
    assert line.states == ["unacknowledged"]


def test_an_alarm_that_clears_on_the_shelf_ends_with_it():
    line = Timeline()
    line.step(blocked())
    line.book.shelve(1, 1200, line.by())
    line.step(times=2)
    assert line.states == []


def test_a_step_of_the_clock_neither_ends_nor_lengthens_a_shelf():
    line = Timeline()
    line.step(blocked())
    line.book.shelve(1, 100, line.by())
    line.book.shift_clock(1e6)
    assert line.book.expire(1e6 + 99) == []
    assert len(line.book.expire(1e6 + 100)) == 1


@pytest.mark.parametrize(
    ("seconds", "comment", "cause"),
    [(0, "x", "24 h"), (86_401, "x", "24 h"), (float("nan"), "x", "24 h"), (60, " ", "why")],
)
def test_shelving_needs_an_expiry_and_a_reason(seconds, comment, cause):
    line = Timeline()
    line.step(blocked())
    with pytest.raises(InputError, match=cause):
        line.book.shelve(1, seconds, line.by(comment))
    assert line.states == ["unacknowledged"]


@pytest.mark.parametrize("culprit", ["G8", "G9"])
def test_deciding_between_candidates_leaves_one_alarm(culprit):
    line = Timeline()
    line.step(blocked("G8", candidates=("G8", "G9")))
    assert line.events[0]["candidates"] == ["G8", "G9"]
    assert line.step(blocked(culprit))[-1][2] == culprit
    assert [(alarm.condition.gate, alarm.condition.candidates) for alarm in line.listed] == [(culprit, ())]


def test_a_dead_link_to_200_gates_is_one_alarm_from_start_to_aftermath():
    site = chain(200)
    line, link = Timeline(site), condition(Kind.LINK_DOWN, endpoint=site.opcua.endpoint)
    unreachable = [condition(Kind.GATE_UNREACHABLE, gate=gate.name) for gate in site.gates]
    missing = [condition(Kind.SENSOR_MISSING, pool=pool.name) for pool in site.pools]
    unwatched = [condition(Kind.GATE_UNWATCHED, gate=gate.name) for gate in site.gates]
    raised = line.step(*unreachable, link)
    assert raised[1:] == [("alarm_raised", "gate_unreachable", gate.name) for gate in site.gates]
    assert {(event["state"], event["cause"]) for event in line.events[1:]} == {("suppressed", 1)}
    assert line.step(link, *unreachable, *missing, *unwatched, times=3) == []
    assert [len(alarm.consequences) for alarm in line.listed] == [599]
    assert line.step(link, *unreachable, condition(Kind.LIMITS_SOFTENED), condition(Kind.PLAN_DEGRADED)) == []
    after = line.step(*missing, *unwatched, times=2) + line.step(*unwatched, times=30) + line.step()
    assert {name for name, *_ in after} == {"alarm_cleared"}
    assert [alarm.condition.kind for alarm in line.listed] == [Kind.LINK_DOWN]


def test_a_delivery_that_a_blocked_gate_starves_calls_nobody_again():
    line, short = Timeline(), condition(Kind.DELIVERY_OFF_ORDER, gate="G10")
    line.step(blocked("G9"), times=20)
    assert line.step(blocked("G9"), short, times=50) == []
    assert line.step(short, times=3 * SITE.window)[-1] == ("alarm_raised", "delivery_off_order", "G10")


def test_what_outlasts_its_cause_gets_its_own_alarm():
    line, missing = Timeline(), condition(Kind.SENSOR_MISSING, pool="P9")
    refused = condition(Kind.GATE_UNREACHABLE, gate="G8")
    line.step(LINK, missing, refused)
    assert line.step(missing, refused, times=6) == [
        ("alarm_cleared", "link_down", None),
        ("alarm_unsuppressed", "gate_unreachable", "G8"),
        ("alarm_raised", "sensor_missing", "P9"),
    ]


@pytest.mark.parametrize(("head_start", "state"), [(1, "suppressed"), (10, "unacknowledged")])
def test_only_an_alarm_that_came_with_the_cause_is_folded_under_it(head_start, state):
    line, missing = Timeline(), condition(Kind.SENSOR_MISSING, pool="P9")
    line.step(missing, times=head_start)
    line.step(missing, LINK)
    assert line.book.alarms[1].state == state


def test_an_earlier_occurrence_does_not_double_one_that_was_suppressed():
    line, refused = Timeline(), condition(Kind.GATE_UNREACHABLE, gate="G8")
    line.step(refused)
    line.step(times=10)
    line.step(LINK, refused)
    line.step(refused, times=10)
    assert [alarm.occurrences for alarm in line.listed if alarm.condition == refused] == [2]


def test_a_link_explains_only_its_own_tags_and_never_an_attack_or_a_level():
    data = site_to_dict(SITE)
    data["opcua"]["server"] = [{"name": "far", "endpoint": "opc.tcp://127.0.0.1:1"}]
    data["pool"][1]["server"] = "far"
    line = Timeline(site_from_dict(data))
    faults = [condition(Kind.SENSOR_MISSING, pool=pool) for pool in ("P9", "P10")]
    raised = line.step(LINK, *faults, blocked(), condition(Kind.LEVEL_HIGH, pool="P9"))
    assert [place for *_, place in raised] == [None, "G9", "P10", "P9"]


def test_a_flood_with_no_named_cause_is_one_alarm_that_calls_again_if_it_spreads():
    site = chain(30)
    line, stuck = Timeline(site), [condition(Kind.SENSOR_STUCK, pool=pool.name) for pool in site.pools]
    assert len(line.step(*stuck[:20], times=3)) == 1
    line.book.acknowledge(1, line.by())
    assert line.step(*stuck[:19]) == []
    line.step(*stuck[:21])
    assert line.states == ["unacknowledged"]
    assert len(line.step(*stuck[:21], *(blocked(gate.name) for gate in site.gates))) == 30


@pytest.mark.parametrize("seed", range(3))
def test_neither_restarts_nor_operators_change_which_alarms_rise_and_clear(seed):
    chance, plain, busy = random.Random(seed), Timeline(), Timeline()
    pool = [LINK, blocked(), blocked("G8", candidates=("G8", "G9")), condition(Kind.PROBING_PAUSED)]
    pool += [
        condition(k, gate=g) for k in (Kind.GATE_UNREACHABLE, Kind.GATE_UNWATCHED) for g in ("G8", "G10")
    ]
    pool += [
        condition(kind, pool="P9") for kind in (Kind.SENSOR_MISSING, Kind.SENSOR_STUCK, Kind.SENSOR_WILD)
    ]
    present, seen = set(), 0
    for _ in range(600):
        present ^= {entry for entry in pool if chance.random() < 0.04}
        conditions = [entry for entry in pool if entry in present]
        expected = plain.step(*conditions)
        assert [event for event in busy.step(*conditions) if event[0] != "alarm_unshelved"] == expected
        seen += len(expected)
        json.dumps(busy.events, allow_nan=False)
        keys = [alarm.condition.key for alarm in busy.listed]
        assert len(keys) == len(set(keys))
        for alarm in busy.listed:
            if chance.random() < 0.1:
                busy.book.acknowledge(alarm.id, busy.by())
            elif chance.random() < 0.05:
                busy.book.shelve(alarm.id, 6000, busy.by())
        stored = [decode_alarm(to_json(alarm)) for alarm in busy.book.alarms.values()]
        assert stored == list(busy.book.alarms.values())
        busy.book = AlarmBook(SITE, stored, busy.book.last_event_id, busy.sample)
    assert seen > 50
