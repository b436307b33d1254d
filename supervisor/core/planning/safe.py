"""The plan of last resort. It needs no solver, so it cannot fail."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.planning.plan import Plan, PlanRequest, Status


def safe_plan(model: Model, request: PlanRequest, status: Status, cause: str) -> Plan:
    """Rest the gates, or under feedback repeat the last probe if it was made to be repeated."""
    repeats = request.previous_probe is not None and model.site.planner.feedback
    probe = np.zeros((model.window, len(model.gate_names)))
    if repeats and request.previous_probe is not None:
        probe = request.previous_probe * ~request.fixed
    remedy = "The last probe is repeated" if repeats else "The gates are not probed in this window"
    inputs = within_limits(model, request, request.resting_inputs + probe)
    return Plan(status, inputs, probe, None, None, f"{cause} {remedy}.", periodic=repeats)


def within_limits(model: Model, request: PlanRequest, inputs: Floats) -> Floats:
    """The inputs as the gates' head and step limits would let them through."""
    limits = model.limits
    return limits.to_input(
        limits.follow(limits.to_position(inputs), limits.to_position(request.previous_inputs))
    )
