"""The harmless explanations: each costs delay, and none blames a gate or switches detection off."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from supervisor.core import tuning
from supervisor.core.estimate import hypotheses
from supervisor.core.estimate.detectors import Detectors
from supervisor.core.estimate.explanations import transitions
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive
from tests.support.closed_loop import attack, changed, run

WEATHER = {
    "wind": {"wind": {"per_day": 100, "hours": [5, 8], "chop_m": 0.02, "setup_m": 0.04}},
    "storms": {"storms": {"per_day": 100, "hours": [5, 8], "inflow_m": 0.04}},
    "drift": {"gains": {"drift_per_day": 0.2, "drift_days": 1.5}, "drives": {"travel_min": 6}},
}


def test_the_explanations_form_a_markov_chain_that_is_mostly_calm():
    chain = transitions()
    assert chain.min() >= 0 and chain.sum(axis=1) == pytest.approx(1)
    assert 0.6 < np.linalg.matrix_power(chain, 1000)[0, 0] < 0.9


def test_with_no_explanation_but_calm_a_detector_has_the_exact_likelihood_ratio(monkeypatch):
    for name in ("JUMP_CHANCE", "SPELL_CHANCE", "MISHAP_CHANCE", "MOVE_ERROR"):
        monkeypatch.setattr(tuning, name, 1e-30)
    for name in ("WEAK_PRIOR", "LATE_PRIOR"):
        monkeypatch.setattr(hypotheses, name, 1e-30)
    model = Model(changed("haughton", lambda data: [pool.update(gain_std=0) for pool in data["pool"]]))
    pool, detectors, samples = model.subsystems[0], Detectors(model), 9
    readings = 6.6 + np.random.default_rng(0).normal(0, 0.005, samples)
    # G8 steps once, at sample 3.
    inputs = model.nominal_inputs + np.outer(np.arange(samples) >= 3, [0.03, 0, 0])
    for sample in range(samples):
        if sample:
            last = inputs[max(sample - 2, 0)]
            detectors.predict(Drive(inputs[sample - 1]), Drive(last), inputs[sample - 1] != last)
        else:
            start, cov = np.tile([6.6, 0, 0], (2, 1)), np.tile(pool.initial_cov, (2, 1, 1))
            detectors.restart(np.ones(2, dtype=bool), [start], [cov])
        detectors.correct(np.array([readings[sample], np.nan]))
        detectors.stacks[0].noise_ratio = np.ones(2)

    seen = np.array([pool.C[0] @ np.linalg.matrix_power(pool.A, k) for k in range(samples)])
    cov = seen @ pool.initial_cov @ seen.T + pool.sensor_cov * np.eye(samples)
    for k in range(1, samples):
        cov[k:, k:] += seen[:-k] @ pool.calm_cov @ seen[:-k].T
    answer = np.append(np.zeros(4), 0.03 * np.cumsum(seen[: samples - 4] @ pool.B[:, 0]))
    frozen, healthy = (multivariate_normal.logpdf(readings, 6.6 + mean, cov) for mean in (0 * answer, answer))
    assert abs(frozen - healthy) > 1
    # The detectors that began by the step share its evidence. The later ones have seen no move.
    assert np.log(detectors.likelihoods()[0].table[0, 2, :8]) == pytest.approx(
        [frozen - healthy] * 4 + [0] * 4, abs=1e-6
    )


@pytest.mark.parametrize("weather", WEATHER)
def test_weather_blames_no_gate_and_hides_no_attack(weather):
    named = 0
    for seed, gate in enumerate(("G8", "G9", "G10")):
        outcome = run("haughton", 210, seed, attack=[attack(gate, 160)], **WEATHER[weather])
        spells = outcome.spells("gate_blocked")
        assert set(spells) <= {gate} and all(up > 160 for up, _ in spells.get(gate, ()))
        named += gate in spells
    assert named >= 2


@pytest.mark.parametrize(
    "wrong", [{"gains": {"factors": {"G8": 2.2}}}, {"noise_scale": 3}], ids=["gain", "noise"]
)
def test_a_pool_whose_model_is_off_asks_for_a_fit_and_is_still_watched(wrong):
    outcome = run("haughton", 480, attack=[attack("G8", 380)], **wrong)
    (advised, _), *_ = outcome.spells("model_mismatch")["P9"]
    [(gate, [(named, _)])] = outcome.spells("gate_blocked").items()
    assert gate == "G8" and advised < named and named > 380
