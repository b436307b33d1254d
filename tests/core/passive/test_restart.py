"""What a watch keeps across a restart, and across a spell of control."""

import pytest

from supervisor import Controller
from supervisor.core.passive.monitor import PassiveMonitor
from supervisor.core.types.diagnosis import Reason
from tests.support.closed_loop import attack
from tests.support.ordinary import altered, canal, check, in_turn, scans, stored, watch

CANAL, CHECK = canal(), check()


def test_an_alarm_stands_through_restarts_and_still_clears():
    rows = scans(CANAL, 170, in_turn(), attack=[attack("G2", 10, 125)])
    found, unbroken = watch(CANAL, rows, restarts=[50, 51, 120]), watch(CANAL, rows[:60])
    ((rose, fell),) = found.spells("gate_blocked")["G2"]
    assert found.kinds() == {"gate_blocked"} and rose < 50 and 125 < fell < 170
    assert found.decisions[121].conditions == unbroken.decisions[-1].conditions


def test_an_alarm_that_has_cleared_stays_clear():
    rows = scans(CHECK, 120, in_turn(), attack=[attack("G1", 10, 60)])
    found = watch(CHECK, rows, restarts=[100])
    ((_, fell),) = found.spells("gate_blocked")["G1"]
    assert fell < 100 and found.kinds() == {"gate_blocked"}


def test_when_a_gate_was_last_seen_to_follow_outlasts_the_stored_samples():
    found = watch(CHECK, scans(CHECK, 110, lambda sample, _: 0.1 * (sample > 10)), restarts=[100])
    assert found.decisions[-1].unwatched == found.decisions[99].unwatched
    assert found.decisions[-1].unwatched["G1"].reason == Reason.AT_REST


@pytest.mark.parametrize("name", ["P1", "G1.tailwater"])
@pytest.mark.parametrize(("value", "kind"), [(None, "sensor_missing"), (1.5, "sensor_stuck")])
def test_a_sensors_alarm_stands_through_a_restart(name, value, kind):
    found = watch(CHECK, altered(scans(CHECK, 100), name, 5, 100, value), restarts=[90])
    assert [fell for _, fell in found.spells(kind)[name]] == [None]


def test_a_hold_that_is_longer_than_the_stored_samples_counts_on_through_a_restart():
    site = check(each_pool={"max_hold_min": 70 * 15})
    found = watch(site, altered(scans(site, 110), "P1", 5, 110, 1.5), restarts=[50, 100])
    ((rose, fell),) = found.spells("sensor_stuck")["P1"]
    assert 75 < rose < 100 and fell is None


def test_a_jam_stands_from_watch_to_control_and_back():
    rows, monitor = scans(CHECK, 130, in_turn(), attack=[attack("G1", 10, 85)]), PassiveMonitor(CHECK)
    assert watch(CHECK, rows[:70], monitor=monitor).decisions[-1].alarmed == {"G1"}
    controller = Controller(CHECK, resume=stored(monitor))
    assert controller.step(rows[70][0]).alarmed == {"G1"}
    found = watch(CHECK, rows[71:], monitor=PassiveMonitor(CHECK, resume=stored(controller)))
    ((rose, fell),) = found.spells("gate_blocked")["G1"]
    assert rose == 71 and 85 < fell < 130


def test_a_snapshot_serves_a_site_that_has_changed():
    rows, monitor = scans(CANAL, 60, in_turn(), attack=[attack("G1 G4", 10)]), PassiveMonitor(CANAL)
    assert watch(CANAL, rows, monitor=monitor).decisions[-1].alarmed == {"G1", "G4"}
    for site in (canal(2, window=20), canal(2, sample_time_s=600)):
        finding = PassiveMonitor(site, resume=stored(monitor)).observe({"P1": 2.0, "P2": 2.0}, {})
        assert (finding.sample, finding.alarmed) == (60, {"G1"})
