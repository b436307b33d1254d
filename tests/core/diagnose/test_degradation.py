"""Gates that follow only in part, or are slammed, as timelines."""

import numpy as np
import pytest

from supervisor import load_site
from tests.support.closed_loop import FIELD, UNBUDGETED, attack, restart, run

START = 45


def tampered(gate, kind, end=None, start=START, **keys):
    return attack(gate, start, end) | {"kind": kind} | keys


def messages(decision):
    return {each.gate: each.message for each in decision.conditions if each.kind == "gate_degraded"}


@pytest.mark.parametrize(
    ("gate", "kind", "keys", "words"),
    [
        ("G9", "weak", {}, "follows about half of each change"),
        ("G10", "late", {}, "obeys about 30 minutes late"),
        ("G9", "late", {"late_samples": 5}, "obeys about 50 minutes late"),
        ("G10", "capped", {}, "does not open past about 0."),
        ("G10", "floored", {}, "does not close past about 0.7"),
    ],
)
def test_the_alarm_names_the_gate_and_says_how_it_follows(gate, kind, keys, words):
    outcomes = [run(UNBUDGETED, 105, seed, attack=[tampered(gate, kind, **keys)]) for seed in range(3)]
    assert sum(words in messages(each.decisions[-1]).get(gate, "") for each in outcomes) >= 2
    named = [{*each.spells("gate_degraded"), *each.spells("gate_blocked")} for each in outcomes]
    assert named.count({gate}) >= 2


def test_control_uses_the_estimate_and_the_alarm_outlives_a_restart_and_clears_when_mended():
    script = {"attack": [tampered("G9", "weak", 200)], "at": {110: restart}}
    offtake = [{"pool": "P10", "start": 130, "rate_m": 0.02}]
    outcome, sound = (run(UNBUDGETED, n, offtake_change=offtake, **s) for n, s in ((260, script), (200, {})))
    [(up, down)] = outcome.spells("gate_degraded")["G9"]
    assert up < 90 and 200 < down < 260 and "model_mismatch" not in outcome.kinds()
    moved, needed = (o.heads[160:200, 1].mean() - o.heads[90:130, 1].mean() for o in (outcome, sound))
    assert moved == pytest.approx(2 * needed, rel=0.3)
    assert np.abs(outcome.errors[130:200]).max() < np.abs(sound.errors[130:]).max() + 0.04


@pytest.mark.parametrize("gate", ["G9", "G10"])
def test_a_degraded_gate_and_its_neighbour_are_still_watched(gate):
    script = [tampered("G9", "weak"), tampered(gate, "frozen", start=110)]
    outcomes = [run(UNBUDGETED, 135, seed, attack=script) for seed in range(3)]
    assert (
        sum(o.decisions[-1].alarmed == {gate} and "G9" in messages(o.decisions[109]) for o in outcomes) >= 2
    )


def test_slow_drift_is_no_such_alarm():
    outcome = run(UNBUDGETED, 450, gains={"drift_per_day": 0.1})
    assert not outcome.kinds() & {"gate_degraded", "gate_blocked", "sensor_forged"}


@pytest.mark.parametrize("kind", ["slammed_shut", "slammed_open"])
def test_a_slammed_gate_is_named_no_later_than_a_frozen_one(kind):
    site, delays = load_site("haughton"), []
    for seed, gate in enumerate(["G8", "G9", "G10"] * 2):
        named = run(site, START + 14, seed, attack=[tampered(gate, kind)], **FIELD).spells("gate_blocked")
        delays.append(named[gate][0][0] - START if set(named) == {gate} else np.inf)
    assert np.median(delays) <= 8 and min(delays[1::3]) <= 4
