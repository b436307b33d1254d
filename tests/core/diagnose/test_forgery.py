"""Forged readings, and pools with a second sensor, as timelines."""

import numpy as np
import pytest

from supervisor import Controller, load_site
from supervisor.core.monitor import Monitor
from supervisor.errors import InputError
from tests.support.closed_loop import FIELD, attack, changed, failing, restart, run

SITE, START = load_site("haughton"), 45
DOUBLED = changed("haughton", lambda data: data["pool"][0].update(second={"node": "ns=2;s=P9.Second"}))


def forgery(kind="replay", end=None, **keys):
    return [{"kind": kind, "start": START} | keys | ({} if end is None else {"end": end})]


def caught_at(outcome, kind="sensor_forged"):
    return min((spells[0][0] for spells in outcome.spells(kind).values()), default=np.inf)


@pytest.mark.parametrize("kind", ["replay", "calm", "twin"])
def test_forged_readings_that_hide_a_frozen_gate_are_caught_and_accuse_no_other(kind):
    gates = "G8", "G9", "G10"
    outcomes = [
        run(SITE, START + 28, seed, forgery=forgery(kind), attack=[attack(gate, START)], **FIELD)
        for seed, gate in enumerate(gates)
    ]
    assert START < np.median([caught_at(outcome) for outcome in outcomes]) <= START + 24
    named = [set(o.spells("gate_blocked")) - {gate} for o, gate in zip(outcomes, gates, strict=True)]
    assert sum(map(bool, named)) <= 1


def test_readings_that_would_drain_a_pool_are_not_steered_by_and_the_alarm_clears_when_they_end():
    def looks_high(age, level):
        return 6.6 + min(0.01 * age, 0.06) + 0.004 * np.sin(age**2)

    outcomes = [run(SITE, 150, seed, reads=failing("P9", START, 115, looks_high)) for seed in range(3)]
    for outcome in outcomes:
        [(up, down)] = outcome.spells("sensor_forged")["P9"]
        assert up < 80 and 115 < down < 150 and "P10" not in outcome.spells("sensor_forged")
        # What feedback had done is taken back, and the probe goes on.
        assert outcome.heads[100:115, 0].mean() == pytest.approx(0.538, abs=0.04)
        assert np.ptp(outcome.heads[95:115, 0]) > 0.03
        assert "G8" in outcome.decisions[114].unwatched
    assert np.median([np.abs(outcome.errors).max() for outcome in outcomes]) < 0.35
    assert np.median([abs(outcome.errors[114, 0]) for outcome in outcomes]) < 0.15


def test_an_honest_pool_still_names_the_gate_that_it_shares_with_a_forged_one():
    script = {"forgery": forgery("calm", sensors=["P9"]), "attack": [attack("G9", START + 30)]}
    outcomes = [run(SITE, START + 60, seed, **script) for seed in range(3)]
    assert sum(outcome.decisions[-1].alarmed == {"G9"} for outcome in outcomes) >= 2


def test_the_alarm_stands_through_restarts_and_replays_from_the_readings():
    again = dict.fromkeys((90, 97), lambda controller: restart(controller, SITE))
    outcome = run(SITE, 105, forgery=forgery("calm"), at=again)
    assert all(len(own) == 1 and own[0][1] is None for own in outcome.spells("sensor_forged").values())
    assert caught_at(outcome) < 90 and np.abs(outcome.errors).max() < 0.5
    monitor, applied, first = Monitor(SITE), {}, None
    for readings, decision in zip(outcome.readings[:90], outcome.decisions, strict=False):
        if "sensor_forged" in {each.kind for each in monitor.observe(readings, applied).conditions}:
            first = first or decision.sample
        applied = decision.commands
    assert first == caught_at(outcome)


def test_only_a_second_sensor_defeats_readings_that_are_computed_from_the_commands():
    script = {
        "forgery": forgery("model"),
        "offtake_change": [{"pool": "P9", "start": START, "rate_m": -0.012}],
    }
    alone, doubled = (run(site, 125, **script) for site in (SITE, DOUBLED))
    assert not alone.kinds() & {"sensor_forged", "level_high"} and alone.errors[-1, 0] > 0.5
    assert caught_at(doubled, "sensors_disagree") <= START + 15
    # The flood that the second sensor shows is believed, and fought.
    assert doubled.errors[:, 0].max() < 0.45 and abs(doubled.errors[-1, 0]) < 0.15


@pytest.mark.parametrize(
    ("script", "kind"),
    [
        ({"sensor_fault": [{"sensor": "P9", "kind": "gap", "start": START}]}, "sensor_missing"),
        ({"sensor_fault": [{"sensor": "P9", "kind": "stuck", "start": START}]}, "sensor_stuck"),
        ({"forgery": forgery("calm", sensors=["P9"])}, "sensor_forged"),
    ],
)
def test_the_second_sensor_carries_control_and_detection_when_the_first_fails(script, kind):
    script = script | {"offtake_change": [{"pool": "P9", "start": 90, "rate_m": 0.015}]}
    at = {110: lambda controller: restart(controller, DOUBLED)}
    outcome = run(DOUBLED, 165, attack=[attack("G8", 130)], at=at, **script)
    assert set(outcome.spells(kind)) == {"P9"}
    assert np.abs(outcome.errors[100:130]).max() < 0.12
    assert outcome.decisions[-1].alarmed == {"G8"}


@pytest.mark.parametrize("reading", [lambda age, level: None, lambda age, level: level - 0.01 * age])
def test_a_second_sensor_that_fails_is_named_and_moves_no_water(reading):
    outcome = run(DOUBLED, 75, reads=failing("P9.second", 30, 75, reading))
    assert set(outcome.spells("sensor_missing")) == {"P9.second"} or "sensors_disagree" in outcome.kinds()
    assert np.abs(outcome.errors).max() < 0.1


def test_two_sound_sensors_agree_in_wind():
    wind = {"per_day": 20.0, "chop_m": 0.02, "setup_m": 0.04}
    assert "sensors_disagree" not in run(DOUBLED, 200, wind=wind).kinds()


@pytest.mark.parametrize(
    ("second", "message"),
    [
        ({"node": SITE.pools[1].node}, r"pool\[P9\].second.node: shares the tag"),
        ({"node": "ns=2;s=X", "server": "radio"}, r"pool\[P9\].second.server: no"),
        ({"node": "ns=2;s=X", "tolerance_m": 0}, "tolerance_m"),
        ({"node": "ns=2;s=X", "valid_max_m": 2.0}, "range of P9.second"),
    ],
)
def test_a_bad_second_sensor_is_refused(second, message):
    with pytest.raises(InputError, match=message):
        Controller(changed("haughton", lambda data: data["pool"][0].update(second=second)))
