"""The plan of last resort. It needs no solver, so it cannot fail."""

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.types.plan import Plan, PlanRequest, Status


def safe_plan(model: Model, request: PlanRequest, status: Status, cause: str) -> Plan:
    """Rest the gates, or under feedback go on with steps of the last window's size."""
    settings, start = model.site.planner, request.probe
    goes_on = settings.feedback and (settings.steps or request.gather) and bool(start.size.any())
    probe = start.wave[: model.window] * start.size * ~request.fixed * goes_on
    remedy = "The probe goes on at its last size" if goes_on else "The gates are not probed in this window"
    inputs = within_limits(model, request, request.resting_inputs + probe)
    return Plan(status, inputs, probe, None, None, f"{cause} {remedy}.", carries_on=goes_on)


def within_limits(model: Model, request: PlanRequest, inputs: Floats) -> Floats:
    """The inputs as the gates' head and step limits would let them through."""
    limits = model.limits
    return limits.to_input(
        limits.follow(limits.to_position(inputs), limits.to_position(request.previous_inputs))
    )
