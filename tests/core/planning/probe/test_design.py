"""The repeating probe, the safe plan, and the predicted delays."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.channels import chain, tree
from supervisor import Controller, load_site
from supervisor.core.detection.prediction import predict_delays
from supervisor.core.model import Model
from supervisor.core.planning import planner
from supervisor.core.planning.planner import first_request, make_plan
from supervisor.core.planning.probe.constraints import ProbeConstraints
from supervisor.core.planning.probe.design import Designer
from tests.support.closed_loop import attack, changed, run

HAUGHTON = Model(load_site("haughton"))


def level_swings(model, probe):
    """Each pool's level under the repeated probe, by plain simulation, about its mean."""
    swings = []
    for pool in model.subsystems:
        state, levels = np.zeros(len(pool.A)), []
        for inputs in np.tile(probe, (3, 1)):
            levels.append(state[0])
            state = pool.A @ state + pool.B @ inputs[pool.gates]
        swings.append(levels[-model.window :] - np.mean(levels[-model.window :]))
    return np.array(swings)


@pytest.mark.parametrize("gather", [False, True])
@pytest.mark.parametrize("site", [load_site("haughton"), tree(12)], ids=lambda site: site.name)
def test_the_probe_keeps_its_budget_and_the_gates_limits_window_after_window(site, gather):
    model = Model(site)
    plan = make_plan(model, replace(first_request(model), gather=gather))
    assert plan.status == "optimal" and plan.probe.mean(axis=0) == pytest.approx(0, abs=1e-12)
    rms = np.sqrt(np.mean(level_swings(model, plan.probe) ** 2, axis=1))
    assert rms.max() <= 0.012 and rms.max() > 0.008
    heads = (model.nominal_inputs + plan.probe) ** (2 / 3)
    assert np.abs(heads - np.roll(heads, 1, axis=0)).max() <= 0.75 * 0.25 and heads.max() <= 1.2


def test_gradients_match_finite_differences():
    model = Model(tree(6))
    designer = Designer(model, model.nominal_inputs)
    probe = np.random.default_rng(0).normal(0, 0.12, (6, 20)) * model.nominal_inputs[:, None] * 2
    for function in (
        designer.objective,
        ProbeConstraints(model, designer.links, first_request(model), 0.012).penalty,
    ):
        numeric = approx_fprime(probe.ravel(), lambda x, f=function: f(x.reshape(6, 20))[0], 1e-8)
        assert function(probe)[1].ravel() == pytest.approx(numeric, abs=1e-4 * np.abs(numeric).max())


def test_the_probe_serves_every_start_and_every_gate_of_a_long_channel_alike():
    short = predict_delays(HAUGHTON, make_plan(HAUGHTON, first_request(HAUGHTON)).inputs)
    assert (short.longest_delay - short.median_delay).max() <= 2 and not short.confusable
    model = Model(chain(60))
    long = predict_delays(model, make_plan(model, first_request(model)).inputs)
    # Twenty times the gates share the same false alarms a year, which costs about a sample.
    assert long.median_delay.max() <= short.median_delay.max() + 1


def test_predicted_delays_are_near_the_measured_ones():
    predicted = predict_delays(HAUGHTON, make_plan(HAUGHTON, first_request(HAUGHTON)).inputs).median_delay
    for gate, expected in zip(HAUGHTON.gate_names, predicted, strict=True):
        runs = {
            start: run("haughton", start + 20, start, attack=[attack(gate, start)])
            for start in range(40, 60, 2)
        }
        delays = [outcome.spells("gate_blocked")[gate][0][0] - start for start, outcome in runs.items()]
        assert abs(np.median(delays) - expected) <= 2


def test_gates_with_the_same_signature_are_confusable():
    inputs = HAUGHTON.nominal_inputs + np.outer(np.resize([1, 0, -1, 0], 20), [0.3, 0, 0.3])

    def both_feed_p9(data):
        data["pool"][0]["inflow"].append(data["pool"][0]["inflow"][0] | {"gate": "G10"})
        data["pool"].pop()

    assert predict_delays(Model(changed("haughton", both_feed_p9)), inputs).confusable == [(0, 2)]


def test_level_limits_give_way_in_the_least_probable_modes_and_say_so():
    def little_freeboard(data):
        data["pool"][0]["max_level_m"] = 6.608

    model = Model(changed("haughton", little_freeboard))
    plan = make_plan(model, first_request(model))
    assert plan.status == "softened" and "P9 with G" in plan.message
    assert plan.probe.any() and np.abs(level_swings(model, plan.probe)[0]).max() <= 0.008 + 1e-9


@pytest.mark.parametrize("fault", [lambda *_: 1 / 0, lambda *_: np.full((3, 20), np.nan)])
def test_a_failing_solver_gives_the_safe_plan_and_tells_the_operator(monkeypatch, fault):
    outcome = run("haughton", 60, at={25: lambda _: monkeypatch.setattr(Designer, "design", fault)})
    assert outcome.spells("plan_degraded") == {None: [(40, None)]}
    plan = outcome.decisions[40].new_plan
    assert plan.status == "solver_failed" and np.array_equal(plan.probe, outcome.decisions[20].new_plan.probe)


def test_a_plan_outside_the_limits_is_not_used(monkeypatch):
    model = Model(load_site("paper"))
    good = make_plan(model, first_request(model))
    monkeypatch.setattr(planner, "plan_window", lambda *_: replace(good, inputs=good.inputs - 1))
    plan = make_plan(model, first_request(model))
    assert plan.status == "solver_failed" and "limits" in plan.message and not plan.inputs.any()


def test_a_late_plan_costs_no_sample():
    class NeverReady:
        def submit(self, request):
            pass

        def collect(self):
            return None

    outcome = run("haughton", 15, controller=Controller(HAUGHTON.site, planner=NeverReady()))
    assert outcome.decisions[0].new_plan.status == "late" and outcome.kinds() == {"plan_degraded"}
    assert np.abs(outcome.errors).max() < 0.03
