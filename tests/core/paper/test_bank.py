"""The detectors against a plain bank of 2^p Kalman filters."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from supervisor import Controller, load_site
from supervisor.core.diagnose.posterior import Posterior
from supervisor.core.estimate.tracker import Tracker
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive
from supervisor.core.monitor import Monitor
from supervisor.core.paper.bank import ExactBank
from supervisor.core.paper.likelihood import mode_log_likelihoods
from tests.core.paper.plain import (
    dense_system,
    mode_priors,
    mode_table,
    plain_posterior,
    random_channel,
    random_general_site,
)
from tests.support.seeds import shifted


def record(site, chance, samples):
    """Readings with gaps, and heads, from a random mode."""
    A, B, C, W, V, mean, cov = dense_system(site)
    heads = chance.uniform(0, 1.5, (samples, B.shape[1]))
    obeys = chance.random(B.shape[1]) < 0.6
    x, readings = chance.multivariate_normal(mean, cov), []
    for inputs in heads ** site.mean_exponent(site.gates[0]):
        readings.append(chance.multivariate_normal(C @ x, V))
        x = chance.multivariate_normal(A @ x + B @ (inputs * obeys), W)
    return np.where(chance.random(np.shape(readings)) < 0.2, np.nan, readings), heads


def assert_first_detector_is_exact(site, chance):
    readings, heads = record(site, chance, site.window + 1)
    monitor, gates, applied = Monitor(site), [gate.name for gate in site.gates], {}
    for step in range(site.window + 1):
        values = {
            s.name: None if np.isnan(y) else y for s, y in zip(site.sensors, readings[step], strict=True)
        }
        finding = monitor.observe(values, applied)
        applied = dict(zip(gates, heads[step], strict=True))
        assert (finding.window_probability is None) == (step < site.window)
    posterior = plain_posterior(
        dense_system(site), mode_priors(site), readings, heads ** site.mean_exponent(site.gates[0])
    )
    modes = mode_table(len(gates))
    assert list(finding.window_probability.values()) == pytest.approx(posterior @ modes, abs=1e-9)
    assert finding.window_mode == {
        gate for gate, on in zip(gates, modes[posterior.argmax()], strict=True) if on
    }


@pytest.mark.parametrize("seed", range(25))
def test_general_systems(seed):
    chance = np.random.default_rng(seed)
    assert_first_detector_is_exact(random_general_site(chance), chance)


@pytest.mark.parametrize("branches", [False, True])
@pytest.mark.parametrize("gates", [2, 3, 5, 6, 7, 10])
def test_chains_and_trees(gates, branches):
    chance = np.random.default_rng([gates, branches])
    assert_first_detector_is_exact(random_channel(chance, gates, branches), chance)


def test_the_controller_on_the_papers_site():
    site, chance = load_site("paper"), np.random.default_rng(shifted(1))
    system = A, B, C, W, V, x, _ = dense_system(site)
    controller, readings, inputs = Controller(site), [], []
    for _ in range(site.window + 1):
        readings.append(chance.multivariate_normal(C @ x, V))
        decision = controller.step(dict(zip(("P9", "P10"), readings[-1], strict=True)))
        inputs.append(np.array(list(decision.heads_m.values())) ** 1.5)
        x = chance.multivariate_normal(A @ x + B @ (inputs[-1] * [1, 0, 1]), W)
    posterior = plain_posterior(system, mode_priors(site), np.array(readings), inputs)
    assert list(decision.window_probability.values()) == pytest.approx(posterior @ mode_table(3), abs=1e-9)
    assert decision.window_mode == {"G9"}


def test_every_staggered_detector_is_a_plain_bank_from_its_own_start():
    chance = np.random.default_rng(5)
    site = random_channel(chance, 2, branches=False)
    model = Model(site)
    bank, posterior, pool = ExactBank(model), Posterior(model), model.subsystems[0]
    readings, heads = record(site, chance, 3 * site.window)
    for sample, (y, inputs) in enumerate(zip(readings, heads**1.5, strict=True)):
        bank.correct(y)
        if sample >= site.window:
            (columns, cov), first = bank.history[0].starts[0], sample - site.window
            system = pool.A, pool.B, pool.C, pool.process_cov, pool.sensor_cov, columns[0, :, 0], cov[0]
            plain = plain_posterior(
                system, mode_priors(site), readings[first : sample + 1], heads[first:] ** 1.5
            )
            assert posterior.infer(bank.exact_log_likelihoods()[:, None])[1][:, 0] == pytest.approx(
                plain, abs=1e-9
            )
        bank.predict(Drive(inputs))


def test_gain_errors_are_integrated_out_exactly():
    chance = np.random.default_rng(2)
    columns, std = chance.normal(size=(12, 4)) * 3, 0.15
    found = mode_log_likelihoods((columns.T @ columns)[None], np.array([std]))[0]
    for mode, log_likelihood in zip(mode_table(3), found, strict=True):
        healthy = columns[:, 1:] * (1 - mode)
        residual = columns[:, 0] + columns[:, 1:] @ mode
        expected = multivariate_normal.logpdf(residual, cov=np.eye(12) + std**2 * healthy @ healthy.T)
        assert log_likelihood == pytest.approx(expected + 6 * np.log(2 * np.pi))


def test_an_amended_reading_counts_as_if_it_had_come_on_time():
    model, chance = Model(load_site("haughton")), np.random.default_rng(3)
    on_time, late = Tracker(model), Tracker(model)
    for sample in range(8):
        y, inputs = model.setpoints + chance.normal(0, 0.01, 2), chance.uniform(0.1, 0.6, 3)
        on_time.correct(y)
        late.correct(np.where([sample == 5, False], np.nan, y), amendable=True)
        for bank in (on_time, late):
            bank.predict(Drive(inputs))
        if sample == 5:
            late.amend(np.array([y[0], np.nan]))
    assert np.array_equal(late.filters[0].columns, on_time.filters[0].columns)
