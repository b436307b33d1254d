"""The plans are the best known."""

import numpy as np
import pytest

from benchmarks.channels import chain, tree
from supervisor.core.paper.window import evaluate, plan_window
from supervisor.core.paper.window.objectives import Objectives
from supervisor.core.paper.window.qp import Program as QuadraticProgram
from supervisor.core.paper.window.qp import solve_exactly, solve_with_osqp
from supervisor.core.types.plan import Status
from supervisor.site import site_to_dict
from tests.core.paper.window.sites import channel, posed, problem, shipped
from tests.core.paper.window.slsqp import Program


@pytest.mark.parametrize(
    ("settings", "cost", "bound"),
    [
        ({"formulation": "pure_control"}, 151.2, 3.5),
        ({"formulation": "min_control"}, 250.271, 1.0),
        ({"formulation": "min_control", "max_detection_bound": 0.05}, 852.934, 0.05),
        ({"formulation": "min_detection"}, 2000.0, 6.3656e-4),
    ],
)
def test_the_papers_first_window(settings, cost, bound, capfd):
    model, request = posed(shipped("paper", **settings))
    plan = plan_window(model, request)
    assert (plan.status, plan.message) == (Status.OPTIMAL, "")
    assert (plan.control_cost, plan.detection_bound) == pytest.approx((cost, bound), rel=1e-4)
    assert (plan.control_cost, plan.detection_bound) == pytest.approx(evaluate(model, request, plan.inputs))
    assert np.array_equal(plan_window(model, request).inputs, plan.inputs)
    # Standard output carries the JSON of `weirwatch plan` and of the daemon's log.
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize("seed", [2, 3, 29, 34, 36, 1022])
def test_no_slsqp_start_does_better(seed):
    model, request = posed(problem(seed))
    plan, program = plan_window(model, request), Program(model, request)
    best = program.best_of(40)
    assert plan.status == Status.OPTIMAL
    assert program.score(plan.inputs.ravel()) <= 1.01 * best < np.inf


def test_seven_gates_reach_a_point_that_slsqp_cannot_improve():
    data = channel(np.random.default_rng(3), 7, 4)
    data["planner"] |= {"formulation": "min_control", "max_detection_bound": 3.0}
    model, request = posed(data)
    plan, program = plan_window(model, request), Program(model, request)
    assert plan.detection_bound == pytest.approx(3.0, rel=1e-4)
    assert (
        program.score(plan.inputs.ravel())
        <= 1.001 * program.score(program.slsqp(plan.inputs.ravel()))
        < np.inf
    )


def test_pure_control_follows_a_curved_step_limit():
    data = shipped("paper", formulation="min_control", max_detection_bound=10.0) | {"window": 8}
    data["pool"][0] |= {"initial_level_m": 3.0, "weight": 30.0}
    for gate in data["gate"]:
        gate["max_step_m"] = 0.3
    model, request = posed(data)
    plan, program = plan_window(model, request), Program(model, request)
    assert np.diff(model.limits.to_position(plan.inputs), axis=0).min() == pytest.approx(-0.3)
    assert not plan.probe.any()
    assert program.score(plan.inputs.ravel()) == pytest.approx(program.best_of(3), rel=1e-6)


def gate_bounds(model, request, plan):
    objectives = Objectives(model, request)
    information, _ = objectives.information(objectives.to_moves(plan.inputs)[:, None])
    return np.exp(objectives.terms.log_bounds(information)[0][:, 0])


@pytest.mark.parametrize("shape", [chain, tree])
def test_every_gate_of_a_long_channel_gets_the_bound_at_the_price_of_a_short_one(shape):
    per_gate = []
    for gates in (12, 36):
        data = site_to_dict(shape(gates)) | {
            "planner": {"formulation": "min_control", "max_detection_bound": 0.01}
        }
        model, request = posed(data)
        plan = plan_window(model, request)
        bounds = gate_bounds(model, request, plan)
        assert (plan.status, bounds.size) == (Status.OPTIMAL, gates)
        assert 0.009 < bounds.max() == plan.detection_bound <= 0.01
        per_gate.append((plan.control_cost - evaluate(model, request, plan.inputs - plan.probe)[0]) / gates)
    assert per_gate[1] < 1.25 * per_gate[0]


def test_a_long_channel_shares_its_budget_between_all_gates():
    data = site_to_dict(chain(12)) | {"window": 8, "planner": {"formulation": "pure_control"}}
    budget = plan_window(*posed(data)).control_cost + 0.3
    model, request = posed(data | {"planner": {"formulation": "min_detection", "max_control_cost": budget}})
    plan = plan_window(model, request)
    assert budget - 0.003 < plan.control_cost <= budget
    assert gate_bounds(model, request, plan).max() < 0.02
    assert plan.inputs[:, -1].mean() == pytest.approx(request.ordered_inputs[-1])


@pytest.mark.parametrize("seed", range(5))
def test_the_two_quadratic_solvers_agree(seed):
    rng = np.random.default_rng(seed)
    root, rows = rng.normal(size=(8, 8)), rng.normal(size=(12, 8))
    lower, upper = np.append(-rng.random(9), [-np.inf, -np.inf, 0.0]), np.append(rng.random(11), 0.0)
    program = QuadraticProgram(
        root @ root.T + np.eye(8), 9 * rng.normal(size=8), rows, lower, upper, np.zeros(12)
    )
    for exact, iterated in zip(solve_exactly(program), solve_with_osqp(program), strict=True):
        np.testing.assert_allclose(exact, iterated, atol=1e-5)
    rows[0], lower[0], upper[0] = rows[-1], 1.0, 2.0
    assert solve_exactly(program) is None
    assert solve_with_osqp(program) is None
