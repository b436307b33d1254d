"""Every instrument's record: what was expected of it, and whether its reading was used or why not."""

import numpy as np
import pytest

from supervisor import Controller, load_site
from supervisor.instruments import Use
from tests.support.closed_loop import UNBUDGETED, changed, failing, run


def records(outcome, name):
    return [decision.instruments[name] for decision in outcome.decisions]


def uses(outcome, name):
    return [record.use for record in records(outcome, name)]


def doubled():
    return changed(UNBUDGETED, lambda data: data["pool"][0].update(second={"node": "ns=2;s=P9b"}))


def gauged():
    def edit(data):
        next(gate for gate in data["gate"] if gate["name"] == "G3")["tailwater_node"] = "ns=2;s=G3t"

    return changed("asce1-sluice", edit)


@pytest.mark.parametrize("site", ["haughton", "paper", "three-tank"])
def test_a_sound_sensor_is_used_once_the_detectors_have_started(site):
    outcome = run(site, 30)
    for sensor in outcome.site.sensors:
        first, *later = records(outcome, sensor.name)
        assert first.use is Use.STARTING
        assert [record.value for record in later] == [each[sensor.name] for each in outcome.readings[1:]]
        assert all(record.use is Use.USED and record.test_ratio < 1 for record in later)


def test_innovations_are_about_as_large_as_their_variance_says():
    later = records(run("haughton", 150), "P9")[10:]
    assert 0.1 < np.mean([record.innovation**2 / record.variance for record in later]) < 2


def test_a_missing_reading_has_no_figures():
    outcome = run("haughton", 20, reads=failing("P9", 10, 14, lambda *_: None))
    for record in records(outcome, "P9")[10:14]:
        assert record.use is Use.MISSING
        assert record.value is record.innovation is record.variance is record.test_ratio is None
    assert uses(outcome, "P9")[-1] is Use.USED and set(uses(outcome, "P10")[1:]) == {Use.USED}


def test_an_outlier_fails_its_test_by_its_own_size():
    outcome = run("haughton", 25, reads=failing("P9", 20, 21, lambda _, level: level + 0.3))
    wild, after = records(outcome, "P9")[20:22]
    assert wild.use is Use.OUTLIER and wild.test_ratio > 1
    assert wild.innovation == pytest.approx(0.3, abs=0.04)
    assert after.use is Use.USED


@pytest.mark.parametrize("reading", [0.0, 1e12])
def test_a_reading_out_of_range(reading):
    record = records(run("haughton", 21, reads=failing("P9", 20, 21, lambda *_: reading)), "P9")[20]
    assert (record.use, record.value) == (Use.OUT_OF_RANGE, reading)


def test_a_held_reading():
    outcome = run("haughton", 40, reads=failing("P9", 20, 30, lambda *_: 6.601))
    assert uses(outcome, "P9")[20:30] == [Use.USED] + [Use.HELD] * 9
    assert uses(outcome, "P9")[-1] is Use.USED


def test_a_reading_that_runs_away_is_implausible():
    outcome = run("haughton", 27, reads=failing("P10", 20, 27, lambda age, level: level - 0.12 * (age + 1)))
    [(up, _)] = outcome.spells("sensor_implausible")["P10"]
    assert uses(outcome, "P10")[up] is Use.IMPLAUSIBLE


def test_a_forged_reading():
    outcome = run(UNBUDGETED, 80, forgery=[{"sensors": ["P9"], "kind": "calm", "start": 30}])
    [(up, _)] = outcome.spells("sensor_forged")["P9"]
    assert set(uses(outcome, "P9")[up + 1 :]) == {Use.FORGED}


def test_a_late_reading():
    controller, chance = Controller(load_site("haughton")), np.random.default_rng(0)
    for late in ([], [], ["P9"]):
        levels = dict(zip(("P9", "P10"), chance.normal([6.6, 5.6], 0.002).tolist(), strict=True))
        found = controller.step(levels, late=late).instruments
    assert (found["P9"].use, found["P10"].use) == (Use.LATE, Use.USED)


def test_a_pool_that_spills():
    top, chance = load_site("haughton").pools[0].max_level_m + 0.03, np.random.default_rng(0)
    flood = failing("P9", 10, 60, lambda age, _: min(6.6 + 0.02 * age, top) + chance.normal(0, 0.002))
    assert uses(run("haughton", 60, reads=flood), "P9")[-1] is Use.SPILLING


def test_the_spare_of_a_pair_is_compared_too_and_takes_over():
    outcome = run(doubled(), 30, reads=failing("P9", 10, 20, lambda *_: None))
    first, second = records(outcome, "P9"), records(outcome, "P9.second")
    assert (first[5].use, second[5].use) == (Use.USED, Use.SPARE)
    assert second[5].value == outcome.readings[5]["P9.second"]
    assert second[5].expected == pytest.approx(first[5].expected)
    assert (first[18].use, second[18].use) == (Use.MISSING, Use.USED)
    assert (first[-1].use, second[-1].use) == (Use.SPARE, Use.USED)


@pytest.mark.parametrize(("reading", "use"), [(None, Use.MISSING), (0.0, Use.OUT_OF_RANGE), (6.6, Use.HELD)])
def test_a_spare_that_has_failed_says_how(reading, use):
    outcome = run(doubled(), 20, reads=failing("P9.second", 10, 20, lambda *_: reading))
    assert uses(outcome, "P9.second")[-1] is use


@pytest.mark.parametrize(
    ("reading", "use"),
    [
        (lambda _, level: level, Use.USED),
        (lambda *_: None, Use.MISSING),
        (lambda _, level: level + 0.15, Use.OUTLIER),
        (lambda _, level: level + 50, Use.OUT_OF_RANGE),
    ],
)
def test_a_tailwater_sensor(reading, use):
    outcome = run(gauged(), 6, reads=failing("G3.tailwater", 5, 6, reading))
    assert outcome.decisions[-1].instruments.keys() == {each.name for each in outcome.site.instruments}
    record = records(outcome, "G3.tailwater")[-1]
    assert record.use is use
    if use is Use.OUTLIER:
        assert record.test_ratio > 1 and record.innovation == pytest.approx(0.15, abs=0.04)
