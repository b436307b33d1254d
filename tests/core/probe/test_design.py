"""The probe's steps and their timing, and the safe plan."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from benchmarks.channels import tree
from supervisor import Controller, load_site
from supervisor.core.model import Model
from supervisor.core.model.probe_pace import mean_interval
from supervisor.core.paper.window import PaperFormulation
from supervisor.core.planner import first_request, make_plan
from supervisor.core.probe.plan.constraints import ProbeConstraints
from supervisor.core.probe.plan.design import Designer
from supervisor.core.probe.plan.timing import StepTimes
from tests.support.closed_loop import UNBUDGETED, changed, run

HAUGHTON = Model(load_site("haughton"))


def level_swings(model, probe):
    """Each pool's level under the probe, by plain simulation, about its mean."""
    swings = []
    for pool in model.subsystems:
        state, levels = np.zeros(len(pool.A)), []
        for inputs in probe:
            state = pool.A @ state + pool.B @ inputs[pool.gates]
            levels.append(state[0])
        swings.append(levels - np.mean(levels))
    return np.array(swings)


def waves(model, secret, windows):
    times = StepTimes(model, secret)
    return [times.wave(start * model.window) for start in range(windows)]


@pytest.mark.parametrize("gather", [False, True])
@pytest.mark.parametrize(
    "site", [load_site("haughton"), load_site(UNBUDGETED), tree(12)], ids=["budget", "none", "tree"]
)
def test_the_probe_keeps_the_level_budget_and_the_gates_limits(site, gather):
    model = Model(site)
    plan = make_plan(model, replace(first_request(model), gather=gather))
    rms = np.sqrt(np.mean(level_swings(model, plan.probe) ** 2, axis=1))
    assert plan.status == "optimal" and 0.004 < rms.max() <= 0.012
    heads = (model.nominal_inputs + plan.probe) ** (2 / 3)
    assert np.abs(np.diff(heads, axis=0)).max() <= 0.76 * 0.25 and heads.max() <= 1.2


def test_a_plan_moves_a_gate_only_at_its_steps_and_keeps_the_delivery_within_its_tolerance():
    request = first_request(HAUGHTON)
    probe = make_plan(HAUGHTON, request).probe
    assert np.array_equal(np.diff(probe, axis=0) != 0, np.diff(request.probe.wave[:36], axis=0) != 0)
    assert 0.05 < np.abs(probe[:, 2]).max() / HAUGHTON.nominal_inputs[2] <= 0.08


def test_a_gate_that_orders_move_in_any_case_is_probed_less():
    request = first_request(HAUGHTON)
    moves = np.outer(np.arange(len(request.probe.wave)) // 4 % 2, HAUGHTON.nominal_inputs)
    busy = replace(request, probe=replace(request.probe, ordered_moves=moves))
    usual, less = (np.abs(np.diff(make_plan(HAUGHTON, each).probe[:, 0])).sum() for each in (request, busy))
    assert less < 0.8 * usual


def test_a_step_is_never_one_that_the_gate_would_ignore():
    model = Model(changed("haughton", lambda data: data["gate"][1].update(min_move_m=0.04)))
    steps = np.abs(np.diff(make_plan(model, first_request(model)).inputs[:, 1] ** (2 / 3)))
    assert steps[steps > 0].min() > 0.04


def test_the_timing_follows_from_the_secret_and_from_nothing_else():
    one, again, other = (np.vstack([w[:36] for w in waves(HAUGHTON, key, 60)]) for key in (b"a", b"a", b"b"))
    assert np.array_equal(one, again) and abs(np.mean(one * other)) < 0.25
    intervals = np.diff(np.diff(one[:, 0]).nonzero()[0])
    assert intervals.mean() == pytest.approx(mean_interval(HAUGHTON), rel=0.05) and intervals.std() > 1
    # A long look at the wave says nothing of it a window later.
    assert max(abs(np.mean(one[lag:, 0] * one[:-lag, 0])) for lag in range(36, 72)) < 0.2


def test_each_window_takes_up_the_last_and_the_steps_leave_no_water_behind():
    windows = waves(HAUGHTON, b"a", 40)
    for last, following in pairwise(windows):
        assert np.array_equal(last[36:], following[: len(last) - 36])
    wave = np.vstack([each[:36] for each in windows])
    left = np.cumsum(wave[:, :-1] - wave[:, 1:], axis=0) / 2
    assert np.ptp(left, axis=0).min() > 0 and np.ptp(left, axis=0).max() <= 6


def test_gradients_match_finite_differences():
    model = Model(tree(6))
    designer, request = Designer(model, model.nominal_inputs), first_request(model)
    shape = request.probe.wave.T.shape
    probe = np.random.default_rng(0).normal(0, 0.1, shape) * model.nominal_inputs[:, None]
    for function in (
        lambda x: designer.objective(x, 0.1 * probe),
        ProbeConstraints(model, designer.links, request, 0.012).penalty,
    ):
        numeric = approx_fprime(probe.ravel(), lambda x, f=function: f(x.reshape(shape))[0], 1e-8)
        assert function(probe)[1].ravel() == pytest.approx(numeric, abs=1e-3 * np.abs(numeric).max())


def test_level_limits_give_way_in_the_least_probable_modes_and_say_so():
    model = Model(changed(UNBUDGETED, lambda data: data["pool"][0].update(max_level_m=6.608)))
    plan = make_plan(model, first_request(model))
    assert plan.status == "softened" and "P9 with G" in plan.message
    assert plan.probe.any() and np.abs(level_swings(model, plan.probe)[0]).max() <= 0.009


@pytest.mark.parametrize("fault", [lambda *_: 1 / 0, lambda *_: np.full((3, 45), np.nan)])
def test_a_failing_solver_gives_the_safe_plan_and_tells_the_operator(monkeypatch, fault):
    outcome = run("haughton", 75, at={40: lambda _: monkeypatch.setattr(Designer, "design", fault)})
    assert outcome.spells("plan_degraded") == {None: [(72, None)]}
    last, plan = (outcome.decisions[sample].new_plan for sample in (36, 72))
    assert plan.status == "solver_failed" and not np.array_equal(np.sign(plan.probe), np.sign(last.probe))
    assert np.square(plan.probe).mean(axis=0) == pytest.approx(np.square(last.probe).mean(axis=0))


def test_a_plan_outside_the_limits_is_not_used(monkeypatch):
    model = Model(load_site("paper"))
    good = make_plan(model, first_request(model))
    monkeypatch.setattr(PaperFormulation, "plan", lambda *_: replace(good, inputs=good.inputs - 1))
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
    assert np.abs(outcome.errors).max() < 0.05
