"""What a plan keeps to, and what it says when it cannot."""

import re
from dataclasses import replace

import numpy as np
import osqp
import pytest

from benchmarks.channels import chain
from supervisor.core.paper.window import PlanningError, evaluate, plan_window
from supervisor.core.planner import make_plan
from supervisor.core.types.plan import Status
from supervisor.site import site_to_dict
from tests.core.paper.window.dense import Dense
from tests.core.paper.window.sites import channel, disturbed, general, posed, shipped
from tests.support.closed_loop import UNBUDGETED

HEALTHY = [[0, 0, 0]]


def haughton(bound=0.05, **changes):
    return (
        shipped(UNBUDGETED, formulation="min_control", max_detection_bound=bound) | {"window": 10} | changes
    )


def awkward(seed):
    """A small site in a later window, with limits and budgets that often cannot hold."""
    rng = np.random.default_rng(seed)
    kind, gates = general if seed % 3 == 0 else channel, int(rng.integers(2, 5))
    data = kind(rng, gates, int(rng.integers(1, 9)), str(rng.choice(["closed", "hold"])))
    data["gate"][-1]["delivery"] = bool(rng.random() < 0.4)
    for sensor in data["pool"]:
        if rng.random() < 0.5:
            sensor["max_level_m"] = sensor["setpoint_m"] + rng.uniform(0.02, 0.5)
    data["planner"] = {
        "formulation": str(rng.choice(["pure_control", "min_control", "min_detection"], p=[0.2, 0.4, 0.4])),
        "max_detection_bound": 10 ** rng.uniform(-3, 0.5),
        "max_control_cost": 10 ** rng.uniform(0, 3),
        "feedback": bool(rng.random() < 0.5),
    }
    model, request = posed(data)
    blocked, fixed = rng.random((2, gates)) < 0.15
    return model, replace(disturbed(model, request, rng), blocked=blocked, fixed=fixed & ~model.delivery)


@pytest.mark.parametrize("seed", range(12))
def test_every_plan_keeps_the_gates_limits_and_tells_the_truth(seed):
    model, request = awkward(seed)
    plan, dense, settings = plan_window(model, request), Dense(model, request), model.site.planner
    assert dense.gate_excess(plan.inputs.ravel(), orders=False) <= 1e-9
    assert (plan.control_cost, plan.detection_bound) == pytest.approx(evaluate(model, request, plan.inputs))
    assert ("gave way" in plan.message) == (dense.level_excess(plan.inputs.ravel()) > 1e-5)
    assert (plan.status == Status.OPTIMAL) == (plan.message == "")
    assert not plan.probe[:, request.fixed].any()
    spent = {
        "pure_control": 0.0,
        "min_control": plan.detection_bound / settings.max_detection_bound,
        "min_detection": plan.control_cost / settings.max_control_cost,
    }[settings.formulation]
    assert (plan.status == Status.BUDGET_UNMET) == (spent > 1)
    if plan.status == Status.BUDGET_UNMET:
        assert not plan.probe.any()


def test_the_probe_is_what_is_added_to_pure_control_and_leaves_the_levels_where_they_were():
    model, request = posed(haughton())
    request = replace(request, means=[mean + 0.05 * np.eye(mean.size)[0] for mean in request.means])
    plan = plan_window(model, request)
    pure = plan_window(posed(haughton(planner={"formulation": "pure_control"}))[0], request)
    np.testing.assert_allclose(plan.inputs - plan.probe, pure.inputs, atol=1e-12)
    assert np.ptp(pure.inputs, axis=0).max() > 1e-3

    dense = Dense(model, request)
    state, levels = 0 * dense.x0, []
    for step in [*plan.probe, *np.zeros((5, 3))]:
        state = dense.A @ state + dense.B @ step
        levels.append(dense.C @ state)
    assert np.abs(levels).max() > 1e-3
    assert np.abs(levels[9:]).max() < 1e-6


@pytest.mark.parametrize("order", [0.7, 1.3])
def test_a_delivery_gate_follows_its_order_as_far_as_it_can(order):
    model, request = posed(haughton(planner={"formulation": "pure_control"}))
    plan = plan_window(model, replace(request, ordered_inputs=np.append(request.ordered_inputs[:2], order)))
    fastest = np.minimum(0.7114 + 0.25 * np.arange(1, 11), 1.2) ** 1.5
    assert plan.inputs[:, 2].mean() == pytest.approx(min(order, fastest.mean()), abs=1e-6)


def test_a_gate_in_manual_rests_while_the_others_are_probed():
    model, request = posed(haughton())
    resting = request.resting_inputs * [1.1, 1, 1]
    plan = plan_window(model, replace(request, fixed=np.array([True, False, False]), resting_inputs=resting))
    assert plan.status == Status.OPTIMAL
    assert plan.inputs[:, 0] == pytest.approx(resting[0])
    assert plan.detection_bound == pytest.approx(0.05, rel=1e-3)


@pytest.mark.parametrize("formulation", ["min_control", "min_detection"])
def test_with_every_gate_in_manual_there_is_nothing_to_plan(formulation):
    data = shipped(UNBUDGETED, formulation=formulation, max_detection_bound=0.1, max_control_cost=50.0)
    model, request = posed(data)
    plan = plan_window(model, replace(request, fixed=np.ones(3, bool)))
    assert (plan.status, plan.detection_bound, plan.probe.any()) == (Status.OPTIMAL, 0.0, False)


def test_an_alarmed_gate_is_not_relied_on_but_is_still_probed():
    model, request = posed(haughton())
    low = replace(
        request, means=[request.means[0] - 0.1 * np.eye(request.means[0].size)[0], request.means[1]]
    )
    trusting, wary = (
        plan_window(model, replace(low, blocked=np.array([b, False, False]))) for b in (False, True)
    )
    opened = [
        np.mean(plan.inputs - plan.probe - request.previous_inputs, axis=0) for plan in (trusting, wary)
    ]
    assert 0 < opened[1][0] < opened[0][0] / 2
    assert wary.probe[:, 0].std() >= trusting.probe[:, 0].std() > 0


def test_the_papers_priors_never_change():
    model, request = posed(shipped("paper", formulation="min_control"))
    alarmed = plan_window(model, replace(request, blocked=np.ones(3, bool)))
    assert np.array_equal(alarmed.inputs, plan_window(model, request).inputs)


def test_level_limits_give_way_in_the_least_probable_modes():
    model, request = posed(haughton(detector={"blocked": "closed"}))
    plan, dense = plan_window(model, request), Dense(model, request)
    assert plan.status == Status.SOFTENED
    assert re.search(r"P10's min_level_m by up to [\d.]+ with G9 blocked", plan.message)
    assert dense.level_excess(plan.inputs.ravel(), HEALTHY) <= 1e-5
    assert dense.level_excess(plan.inputs.ravel()) > 0.1
    assert dense.gate_excess(plan.inputs.ravel()) <= 1e-6


@pytest.mark.parametrize(("priors", "kept", "lost"), [((0.3, 0.1), [1, 0], "G1"), ((0.1, 0.3), [0, 1], "G0")])
def test_of_two_modes_that_conflict_the_more_probable_keeps_its_limits(priors, kept, lost):
    # The gates must take 1 to 1.5 between them, so only one can be ready to do it alone.
    data = general(np.random.default_rng(0), 2, 1) | {"detector": {"blocked": "closed"}}
    data["planner"] = {"formulation": "pure_control"}
    data["sensor"] = data["sensor"][:1]
    data["system"] = {key: [[1.0]] for key in ("C", "process_cov", "sensor_cov", "initial_cov")} | {
        "A": [[2.0]],
        "B": [[-1.0, -1.0]],
        "initial_mean": [1.0],
        "Gx": [[1.0], [-1.0]],
        "g": [1.0, -0.5],
    }
    for gate, prior in zip(data["gate"], priors, strict=True):
        gate |= {"prior": prior, "min_head_m": 0.0, "max_head_m": 5.0, "max_step_m": 5.0}
    model, request = posed(data)
    plan = plan_window(model, request)
    assert plan.status == Status.SOFTENED
    assert re.search(f"row 1 of system.g by up to [0-9.]+ with {lost} blocked", plan.message)
    assert Dense(model, request).level_excess(plan.inputs.ravel(), [[0, 0], kept]) <= 1e-5


def test_a_level_that_starts_beyond_its_limit_is_brought_back():
    data = haughton()
    data["pool"][0]["initial_level_m"] = 7.0
    model, request = posed(data)
    plan = plan_window(model, request)
    assert plan.status == Status.SOFTENED
    assert "P9's max_level_m by up to 0.1 with no gate blocked" in plan.message
    assert Dense(model, request).means(plan.inputs.ravel())[0, -2] < 6.9
    assert plan.detection_bound <= 0.05


@pytest.mark.parametrize("levels", [(11.0, 16.6), (14.0, 16.6), (16.0, 15.2), (19.0, 15.8)])
def test_the_papers_pools_get_a_plan_when_they_start_above_their_limit(levels):
    model, request = posed(shipped("paper", formulation="pure_control"))
    plan = plan_window(model, replace(request, means=[np.array([level, 0.0]) for level in levels]))
    assert plan.status == Status.SOFTENED and "max_level_m" in plan.message


def test_a_cost_budget_below_pure_control_is_reported():
    plan = plan_window(*posed(shipped("paper", max_control_cost=100.0)))
    assert plan.status == Status.BUDGET_UNMET
    assert "max_control_cost (100) cannot be met: control alone costs 151.2" in plan.message
    assert (plan.control_cost, plan.probe.any()) == (pytest.approx(151.2), False)


def test_the_least_bound_that_a_message_offers_can_be_had():
    data = shipped("paper", formulation="min_control", max_detection_bound=1e-3) | {"window": 8}
    for gate in data["gate"]:
        gate["max_head_m"] = 2.0
    plan = plan_window(*posed(data))
    assert (plan.status, plan.probe.any()) == (Status.BUDGET_UNMET, False)
    data["planner"]["max_detection_bound"] = 1.002 * float(re.search(r"found is ([\d.]+)", plan.message)[1])
    assert plan_window(*posed(data)).status == Status.OPTIMAL


def test_a_long_channel_names_the_gate_that_cannot_be_watched():
    data = site_to_dict(chain(12)) | {"window": 6}
    data["planner"] = {"formulation": "min_control", "max_detection_bound": 0.1}
    data["gate"][4]["max_step_m"] = 1e-4
    plan = plan_window(*posed(data))
    assert plan.status == Status.BUDGET_UNMET
    assert "the least bound found for G5" in plan.message


def test_a_request_that_is_not_a_number_is_refused():
    model, request = posed(haughton())
    with pytest.raises(PlanningError, match="not a number"):
        plan_window(model, replace(request, means=[mean * np.nan for mean in request.means]))


def test_a_solver_that_fails_leads_to_the_safe_plan(monkeypatch):
    solve = osqp.OSQP.solve

    def failing(self, **options):
        result = solve(self, **options)
        result.x = result.x * np.nan
        return result

    monkeypatch.setattr(osqp.OSQP, "solve", failing)
    model, request = posed(haughton())
    plan = make_plan(model, request)
    assert plan.status == Status.SOLVER_FAILED
    np.testing.assert_allclose(plan.inputs, np.tile(request.resting_inputs, (10, 1)))
