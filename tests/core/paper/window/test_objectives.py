"""Jc and Jd against their definitions."""

from dataclasses import replace

import numpy as np
import pytest

from supervisor.core.paper.window import evaluate, plan_window
from supervisor.core.paper.window.bound import SiteBound
from supervisor.core.paper.window.modes import ALARMED_PROBABILITY
from supervisor.core.paper.window.objectives import Objectives
from tests.core.paper.window.dense import Dense
from tests.core.paper.window.sites import channel, disturbed, general, posed, shipped
from tests.support.closed_loop import UNBUDGETED


def tree(rng, gates, window, blocked):
    return channel(rng, gates, window, blocked, branching=0.7)


def chain(rng, gates, window, blocked):
    return channel(rng, gates, window, blocked, branching=0.0)


@pytest.mark.parametrize("blocked", ["closed", "hold"])
@pytest.mark.parametrize("kind", [chain, tree, general])
@pytest.mark.parametrize("gates", [2, 3, 4, 5, 7, 10])
def test_both_equal_the_dense_formulas(kind, gates, blocked):
    rng = np.random.default_rng([gates, len(blocked), len(kind.__name__)])
    model, request = posed(kind(rng, gates, int(rng.integers(1, 1 + 40 // gates)), blocked))
    request = disturbed(model, request, rng)
    dense, inputs = Dense(model, request), rng.uniform(0, 2, (model.window, gates))
    expected = dense.control_cost(inputs.ravel()), dense.detection_bound(inputs.ravel())
    assert evaluate(model, request, inputs) == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("gates", [3, 8])
def test_a_tiny_bound_keeps_its_precision(gates):
    rng = np.random.default_rng(1)
    model, request = posed(chain(rng, gates, 8, "closed"))
    dense, inputs = Dense(model, request), rng.uniform(0, 1, (8, gates))
    while (expected := dense.detection_bound(inputs.ravel())) > 1e-30:
        inputs *= 1.5
    assert expected > 0
    assert evaluate(model, request, inputs)[1] == pytest.approx(expected, rel=1e-8, abs=0)


def test_the_bound_by_elimination_has_the_gradient_of_the_listed_terms():
    rng = np.random.default_rng(2)
    objectives = Objectives(*posed(tree(rng, 7, 5, "closed")))
    information, _ = objectives.information(rng.uniform(0, 2, (objectives.size, 3)))
    logs, shares = objectives.terms.log_bounds(information)
    value, slopes = objectives.log_site_bound(information)
    np.testing.assert_allclose(value, logs[0], rtol=1e-10)
    np.testing.assert_allclose(slopes, objectives.terms.exponents.T @ shares, atol=1e-10)


def test_the_site_bound_of_200_separate_gates_is_a_product():
    model, _ = posed(chain(np.random.default_rng(0), 10, 2, "closed") | {"detector": {}})
    prior = [replace(model.prior[0], gates=(gate,)) for gate in range(200)]
    information = np.random.default_rng(1).uniform(0, 50, 200)
    log_total, _ = SiteBound([np.arange(200)[:, None]], prior)([information.reshape(200, 1, 1, 1)])
    spread = np.sqrt(prior[0].probability.prod())
    assert log_total[0] == pytest.approx(np.log1p(2 * spread * np.exp(-information / 8)).sum())


def test_past_ten_gates_the_bound_is_the_worst_gates():
    rng = np.random.default_rng(4)
    data = tree(rng, 11, 3, "closed") | {"detector": {"blocked": "closed"}}
    model, request = posed(data)
    dense, inputs = Dense(model, request), rng.uniform(0, 2, (3, 11))
    terms, modes = dense.pair_terms(inputs.ravel()), np.arange(2**11)
    differing = modes[:, None] ^ modes
    bounds = []
    for gate in range(11):
        pools = [sum(1 << 10 - int(g) for g in pool.gates) for pool in model.subsystems if gate in pool.gates]
        local = np.any([differing & ~pool == 0 for pool in pools], axis=0)
        bounds.append(terms[local & (differing >> 10 - gate & 1 == 1)].sum())
    assert evaluate(model, request, inputs) == pytest.approx(
        (dense.control_cost(inputs.ravel()), max(bounds))
    )


def test_an_alarm_and_manual_control_change_the_priors():
    data = shipped(UNBUDGETED, formulation="pure_control")
    model, request = posed(data)
    inputs = request.previous_inputs + np.random.default_rng(0).uniform(-0.02, 0.02, (20, 3))
    data["gate"][0]["prior"], data["gate"][2]["prior"] = ALARMED_PROBABILITY, 1e-300
    known = replace(request, blocked=np.array([True, False, False]), fixed=np.array([False, False, True]))
    assert evaluate(model, known, inputs) == pytest.approx(evaluate(*posed(data), inputs))


def simulate(dense, inputs, draws, rng):
    """Modes drawn from the prior, and the readings (draws, steps * sensors) of a run in each."""

    def noise(cov):
        return rng.multivariate_normal(np.zeros(len(cov)), cov, draws)

    modes = rng.choice(len(dense.modes), draws, p=dense.prior)
    states, readings = dense.x0 + noise(dense.P0), []
    for step in [*inputs, inputs[-1]]:
        readings.append(states @ dense.C.T + noise(dense.V))
        states = states @ dense.A.T + (step * (1 - dense.modes[modes])) @ dense.B.T + noise(dense.W)
    return modes, np.hstack(readings)


@pytest.mark.parametrize("bound", [1.0, 0.05])
def test_a_plan_costs_and_errs_as_it_says(bound):
    model, request = posed(shipped("paper", formulation="min_control", max_detection_bound=bound))
    plan, dense = plan_window(model, request), Dense(model, request)
    modes, readings = simulate(dense, plan.inputs, 20_000, np.random.default_rng(0))

    costs = np.square(readings - request.reference.ravel()).sum(axis=1) + np.square(plan.inputs).sum()
    assert abs(costs.mean() - plan.control_cost) < 4 * costs.std() / np.sqrt(costs.size)

    means = dense.means(plan.inputs.ravel())
    weights = np.linalg.solve(dense.H, means.T)
    named = np.argmax(readings @ weights - np.diag(means @ weights) / 2 + np.log(dense.prior), axis=1)
    wrong = np.mean(named != modes)
    assert wrong < plan.detection_bound
    assert wrong == pytest.approx({1.0: 0.43, 0.05: 0.014}[bound], rel=0.2)
