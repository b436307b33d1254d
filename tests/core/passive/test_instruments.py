"""With no probe: faulty and forged instruments, and each one's record."""

import math

import pytest

from supervisor.core.monitor import Monitor
from supervisor.core.watching import make_monitor
from supervisor.instruments import Use
from supervisor.site import site_from_dict
from tests.support.canals import node
from tests.support.closed_loop import attack
from tests.support.ordinary import (
    TAILWATER_M,
    altered,
    canal,
    check,
    check_keys,
    in_turn,
    scans,
    stored,
    watch,
)

CANAL, CHECK, UNMODELLED = canal(), check(), check(modelled=False)
TAIL, ACCUSATIONS = "G1.tailwater", {"gate_blocked", "sensor_forged"}
SENSORS = pytest.mark.parametrize("name", ["P1", TAIL])


@pytest.fixture(scope="module")
def healthy():
    return scans(CHECK, 70, in_turn())


def uses(found, name):
    return [finding.instruments[name].use for finding in found.decisions]


@SENSORS
def test_sound_readings_are_used_and_their_innovations_are_the_size_that_is_recorded(healthy, name):
    found = watch(CHECK, healthy)
    assert found.kinds() == set() and uses(found, name) == [Use.STARTING] + [Use.USED] * 69
    records = [finding.instruments[name] for finding in found.decisions[1:]]
    assert [record.value for record in records] == [readings[name] for readings, _ in healthy[1:]]
    assert 0.3 < sum(each.innovation**2 / each.variance for each in records) / 69 < 1.6
    assert max(record.test_ratio for record in records) < 1


@SENSORS
def test_a_wild_reading_is_left_out(healthy, name):
    found = watch(CHECK, altered(healthy, name, 40, 41, lambda _, level: level + 0.3))
    assert found.kinds() == {"sensor_wild"} and list(found.spells("sensor_wild")) == [name]
    assert uses(found, name)[39:42] == [Use.USED, Use.OUTLIER, Use.USED]
    assert set(uses(found, TAIL if name == "P1" else "P1")[1:]) == {Use.USED}


@SENSORS
def test_a_lasting_leap_is_believed_at_its_second_reading(healthy, name):
    found = watch(CHECK, altered(healthy, name, 40, 70, lambda _, level: level + 0.2))
    assert uses(found, name)[40:42] == [Use.OUTLIER, Use.STARTING] and not found.kinds() & ACCUSATIONS


@pytest.mark.parametrize("site", [CHECK, UNMODELLED], ids=["modelled", "unmodelled"])
@SENSORS
@pytest.mark.parametrize("value", [None, math.inf, -1e300, -9999.0, 0.0])
def test_a_reading_that_is_no_measurement_accuses_nothing(site, name, value):
    rows = altered(altered(scans(site, 56, in_turn()), name, 15, 16, value), name, 28, 42, value)
    monitor = make_monitor(site, probed=False)
    found = watch(site, rows, monitor=monitor)
    assert not found.kinds() & ACCUSATIONS and stored(monitor)["attacks"] == []
    assert uses(found, name)[-1] == Use.USED
    # A tailwater with no model may well be down at the sill.
    if (site, name, value) != (UNMODELLED, TAIL, 0.0):
        assert uses(found, name)[15] != Use.USED
        assert {c.pool for each in found.decisions for c in each.conditions if c.pool} == {name}


@SENSORS
def test_a_stuck_sensor_is_named_and_its_gate_is_not(healthy, name):
    found = watch(CHECK, altered(healthy, name, 24, 55, healthy[23][0][name]))
    ((rose, fell),) = found.spells("sensor_stuck")[name]
    assert found.kinds() == {"sensor_stuck"} and 24 < rose < 36 and 55 < fell < 60
    assert uses(found, name)[40] == Use.HELD


def test_late_readings_are_no_evidence():
    rows = scans(CANAL, 50, in_turn(), attack=[attack("G1", 10)])
    found = watch(CANAL, rows, late=lambda _: ["P1"])
    assert found.kinds() == {"gate_unwatched"} and uses(found, "P1")[-1] == Use.LATE
    assert watch(CANAL, rows).decisions[-1].alarmed == {"G1"}


@pytest.mark.parametrize("value", [math.nan, -math.inf, 1e300, 50.0])
def test_a_command_that_cannot_be_accuses_nothing_and_a_later_jam_is_named(value):
    rows = scans(CHECK, 85, in_turn(), attack=[attack("G1", 55)])
    found = watch(CHECK, altered(altered(rows, "G1", 17, 18, value), "G1", 28, 38, value), restarts=[35])
    assert found.kinds() == {"gate_blocked"} and found.spells("gate_blocked")["G1"][0][0] > 55
    assert found.decisions[30].flows_m3s == {"G1": None}


@SENSORS
def test_a_sensor_that_is_replayed_while_another_sees_the_move_is_forged_until_it_answers(name):
    site = check(window=36)
    rows = scans(site, 120, lambda sample, gate: in_turn(8)(sample - 30, gate) + 0.05 if sample > 30 else 0)
    found = watch(site, altered(rows, name, 30, 95, lambda k, _: rows[k % 25][0][name]), restarts=[90])
    assert "gate_blocked" not in found.kinds() and list(found.spells("sensor_forged")) == [name]
    ((rose, fell),) = found.spells("sensor_forged")[name]
    assert 38 < rose < 85 and 95 < fell < 120 and uses(found, name)[rose + 1] == Use.FORGED


def test_a_forged_sensor_is_cleared_by_small_moves_that_are_more_than_a_window_apart():
    rows = scans(CHECK, 220, in_turn(16, 0.04))
    monitor = make_monitor(CHECK, probed=False)
    monitor = make_monitor(CHECK, probed=False, resume=stored(monitor) | {"forged": {"P1": 0}})
    ((rose, fell),) = watch(CHECK, rows, monitor=monitor).spells("sensor_forged")["P1"]
    assert rose == 0 and 16 < fell < 220


@pytest.mark.parametrize("probed", [False, True])
def test_a_tide_is_no_fault_of_the_tailwater_sensor(probed):
    tide = lambda k, level: level - 0.55 + 0.55 * math.cos(2 * math.pi * k / 49.7)  # noqa: E731
    rows = altered(scans(UNMODELLED, 100), TAIL, 0, 100, tide)
    found = watch(UNMODELLED, rows, monitor=Monitor(UNMODELLED) if probed else None)
    assert min(readings[TAIL] for readings in found.readings) < TAILWATER_M - 1
    assert not [c for each in found.decisions for c in each.conditions if c.pool == TAIL]
    assert uses(found, TAIL).count(Use.USED) > (50 if probed else 99)


def test_a_second_sensor_takes_over_and_a_jam_is_still_named():
    site = site_from_dict(check_keys(modelled=False, each_pool={"second": {"node": node("Spare")}}))
    rows = altered(scans(site, 90, in_turn(), attack=[attack("G1", 50)]), "P1", 20, 90, None)
    found = watch(site, rows, restarts=[40])
    assert found.kinds() == {"sensor_missing", "gate_blocked"}
    assert found.spells("gate_blocked")["G1"][0][0] > 50
    assert (uses(found, "P1")[45], uses(found, "P1.second")[45]) == (Use.MISSING, Use.USED)


def test_gates_that_share_a_tailwater_show_one_record():
    site = check("G1", "G2")
    records = watch(site, scans(site, 5)).decisions[-1].instruments
    assert records["G2.tailwater"] == records[TAIL] and records[TAIL].innovation is not None
