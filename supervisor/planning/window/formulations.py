"""The three formulations, and what is done when a budget cannot be met."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.model import Model
from supervisor.planning.plan import Plan, PlanRequest, Status
from supervisor.planning.window.control import least_cost
from supervisor.planning.window.gates import Gates
from supervisor.planning.window.goal import Goal
from supervisor.planning.window.levels import Levels
from supervisor.planning.window.objectives import Objectives
from supervisor.planning.window.search import search
from supervisor.planning.window.subproblem import TOLERANCE, Region

# A control cost this many times the least one stands for "at any cost".
ANY_COST = 1e6


class PlanningError(RuntimeError):
    """The solver found no plan that passes its checks."""


def evaluate(model: Model, request: PlanRequest, inputs: Floats) -> tuple[float, float]:
    """Jc and Jd of inputs (window, gates). On a long channel, the worst gate's bound stands for Jd."""
    objectives = Objectives(model, request)
    moves = objectives.to_moves(inputs)
    return objectives.control_cost(moves), objectives.detection_bound(moves)


def plan_window(model: Model, request: PlanRequest) -> Plan:
    """The plan for the site's formulation. Raises PlanningError rather than return one that breaks a limit."""
    settings, objectives = model.site.planner, Objectives(model, request)
    if not np.isfinite(objectives.constant):
        raise PlanningError("the state estimate is not a number")
    region = Region(objectives, Gates(model, request, objectives), Levels(model, objectives))
    rest = least_cost(region)
    if model.holds and settings.feedback:
        region.gates.leave_levels_as(rest)
    moves, unmet = rest, ""
    if settings.formulation == "min_control" and settings.max_detection_bound:
        moves, unmet = _min_control(region, rest, settings.max_detection_bound)
    elif settings.formulation == "min_detection" and settings.max_control_cost:
        moves, unmet = _min_detection(region, rest, settings.max_control_cost)

    inputs = region.gates.enforce(moves)
    moves = objectives.to_moves(inputs)
    cost, bound = objectives.control_cost(moves), objectives.detection_bound(moves)
    if not (region.excess(moves) <= 10 * TOLERANCE and np.isfinite(cost + bound)):
        raise PlanningError("its plan breaks a limit")
    softened = region.levels.breaches(moves, 10 * TOLERANCE)
    status = Status.BUDGET_UNMET if unmet else Status.SOFTENED if softened else Status.OPTIMAL
    return Plan(status, inputs, inputs - region.gates.enforce(rest), cost, bound, f"{unmet} {softened}".strip())


def _min_control(region: Region, rest: Floats, bound: float) -> tuple[Floats, str]:
    objectives = region.objectives
    if objectives.detection_bound(rest) <= bound:
        return rest, ""
    moves = search(region, Goal(log_bound=np.log(bound)), rest)
    if moves is not None:
        return moves, ""
    return rest, "unmet"


def _min_detection(region: Region, rest: Floats, cost: float) -> tuple[Floats, str]:
    least = region.objectives.control_cost(rest)
    if least > cost:
        return rest, (
            f"max_control_cost ({cost:.6g}) cannot be met: control alone costs {least:.6g}. "
            "The gates are not probed in this window."
        )
    moves = search(region, Goal(cost=cost), rest)
    if moves is None:
        raise PlanningError("no start converged")
    return moves, ""
