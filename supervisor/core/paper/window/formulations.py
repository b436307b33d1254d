"""The three formulations, and what is done when a budget cannot be met."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.paper.window.control import least_cost
from supervisor.core.paper.window.goal import Goal
from supervisor.core.paper.window.objectives import Objectives
from supervisor.core.paper.window.qp import PlanningError
from supervisor.core.paper.window.search import Search
from supervisor.core.paper.window.subproblem import TOLERANCE, Region
from supervisor.core.types.plan import Plan, PlanRequest, Status

# To find the least bound that the limits allow, these multiples of the least control cost are tried.
RISING_BUDGETS = (1e1, 1e2, 1e3, 1e4, 1e6, 1e8)
NO_PROBE = "The gates are not probed in this window."

# From the moves of least cost to those that also probe, and what to say if a budget cannot be met.
AddProbe = Callable[[Region, Floats], tuple[Floats, str]]


def evaluate(model: Model, request: PlanRequest, inputs: Floats) -> tuple[float, float]:
    """Jc and Jd of inputs (window, gates). On a long channel, the worst gate's bound stands for Jd."""
    objectives = Objectives(model, request)
    moves = objectives.to_moves(inputs)
    return objectives.control_cost(moves), objectives.detection_bound(moves)


def plan_window(model: Model, request: PlanRequest) -> Plan:
    """The plan for the site's formulation. Raises PlanningError if none passes the checks."""
    return PaperFormulation(model).solve(request)


class PaperFormulation:
    """The `Formulation` for whichever of the three the site names."""

    def __init__(self, model: Model) -> None:
        self._model, self._add_probe = model, _chosen(model)
        # Feedback does the correcting, and applies only the plan's probe.
        self._only_probes = model.holds and model.site.planner.feedback

    def plan(self, request: PlanRequest) -> Plan:
        return self.solve(_at_rest(self._model, request) if self._only_probes else request)

    def solve(self, request: PlanRequest) -> Plan:
        """For the request just as it is."""
        given = [request.reference, request.previous_inputs, request.resting_inputs, request.ordered_inputs]
        if not all(np.isfinite(part).all() for part in [*given, *request.means, *request.covariances]):
            raise PlanningError("the request holds a value that is not a number")
        region = Region(self._model, request)
        rest = least_cost(region)
        if self._only_probes:
            region.gates.leave_levels_as(rest)
        moves, unmet = self._add_probe(region, rest)
        return _checked_plan(region, rest, moves, unmet)


def _at_rest(model: Model, request: PlanRequest) -> PlanRequest:
    """The request with nothing left to correct: its reference is where the resting inputs lead.

    Under feedback, a plan that counted on its own corrections to reveal an attack would leave the gates
    unwatched.
    """
    reference = np.empty_like(request.reference)
    for subsystem, state in zip(model.subsystems, request.means, strict=True):
        for step in range(len(reference)):
            reference[step, subsystem.sensors] = subsystem.C @ state
            state = subsystem.A @ state + subsystem.B @ request.resting_inputs[subsystem.gates]
    resting = request.resting_inputs
    return replace(request, reference=reference, ordered_inputs=resting)


def _checked_plan(region: Region, rest: Floats, moves: Floats, unmet: str) -> Plan:
    objectives, inputs = region.objectives, region.gates.enforce(moves)
    moves = objectives.to_moves(inputs)
    cost, bound = objectives.control_cost(moves), objectives.detection_bound(moves)
    if not (region.excess(moves) <= 10 * TOLERANCE and np.isfinite(cost + bound)):
        raise PlanningError("no plan was found that keeps the limits")
    softened = region.levels.breaches(moves, 10 * TOLERANCE)
    status = Status.BUDGET_UNMET if unmet else Status.SOFTENED if softened else Status.OPTIMAL
    return Plan(
        status, inputs, inputs - region.gates.enforce(rest), cost, bound, f"{unmet} {softened}".strip()
    )


def _chosen(model: Model) -> AddProbe:
    settings = model.site.planner
    if settings.formulation == "min_control" and settings.max_detection_bound:
        return partial(_min_control, model, bound=settings.max_detection_bound)
    if settings.formulation == "min_detection" and settings.max_control_cost:
        return partial(_min_detection, cost=settings.max_control_cost)
    return _pure_control


def _pure_control(region: Region, rest: Floats) -> tuple[Floats, str]:
    return rest, ""


def _min_control(model: Model, region: Region, rest: Floats, bound: float) -> tuple[Floats, str]:
    objectives = region.objectives
    if objectives.detection_bound(rest) <= bound:
        return rest, ""
    search = Search(region, Goal(objectives, rest, log_bound=np.log(bound))).begin()
    if search.best is None:
        utmost = _least_bound(region, rest, bound)
        if (least := objectives.detection_bound(utmost)) > bound:
            gate = objectives.worst_gate(utmost)
            whose = "" if gate is None else f" for {model.gate_names[gate]}"
            return rest, (
                f"max_detection_bound ({bound:.6g}) cannot be met: the least bound found{whose} is "
                f"{least:.4g}, at a control cost of {objectives.control_cost(utmost):.4g}. {NO_PROBE}"
            )
        search.adopt(utmost)
    return _found(search.deepen()), ""


def _least_bound(region: Region, rest: Floats, enough: float) -> Floats:
    """The moves of least bound at any cost, or the first found with a bound that is `enough`."""
    objectives, best = region.objectives, rest
    for multiple in RISING_BUDGETS:
        budget = multiple * max(objectives.control_cost(rest), TOLERANCE)
        search = Search(region, Goal(objectives, rest, cost=budget)).begin()
        # More budget is of no use once the limits keep this one from being spent.
        last = search.best is not None and objectives.control_cost(search.best) < 0.9 * budget
        found = (search.deepen() if last else search).best
        best = best if found is None else min(best, found, key=objectives.detection_bound)
        if last or objectives.detection_bound(best) <= enough:
            break
    return best


def _min_detection(region: Region, rest: Floats, cost: float) -> tuple[Floats, str]:
    objectives = region.objectives
    if (least := objectives.control_cost(rest)) > cost * (1 + 1e-9):
        return (
            rest,
            f"max_control_cost ({cost:.6g}) cannot be met: control alone costs {least:.6g}. {NO_PROBE}",
        )
    if least > cost * (1 - 1e-9) or not objectives.terms.count:
        return rest, ""
    moves = _found(Search(region, Goal(objectives, rest, cost=cost)).begin().deepen())
    return min(moves, rest, key=objectives.detection_bound), ""


def _found(search: Search) -> Floats:
    if search.best is None:
        raise PlanningError("no start led to a plan within the limits and the budget")
    return search.best
