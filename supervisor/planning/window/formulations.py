"""The three formulations."""

from supervisor.arrays import Floats
from supervisor.model import Model
from supervisor.planning.plan import Plan, PlanRequest
from supervisor.planning.window.objectives import Objectives


class PlanningError(RuntimeError):
    """The solver found no plan that passes its checks."""


def evaluate(model: Model, request: PlanRequest, inputs: Floats) -> tuple[float, float]:
    """Jc and Jd of inputs (window, gates). On a long channel, the worst gate's bound stands for Jd."""
    objectives = Objectives(model, request)
    moves = objectives.to_moves(inputs)
    return objectives.control_cost(moves), objectives.detection_bound(moves)


def plan_window(model: Model, request: PlanRequest) -> Plan:
    raise PlanningError("not ready")
