"""Choosing a planner for a site, and making sure that whatever it returns can be used."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.model.probe_pace import TRAVEL_SHARE
from supervisor.core.paper.window import evaluate, plan_window
from supervisor.core.probe.plan.constraints import ProbeConstraints
from supervisor.core.probe.plan.design import Designer
from supervisor.core.probe.plan.gathering import broadband
from supervisor.core.probe.plan.levels import keep_levels
from supervisor.core.probe.plan.timing import DEFAULT_SECRET, StepTimes
from supervisor.core.safe_plan import safe_plan, within_limits
from supervisor.core.types.plan import Plan, PlanRequest, ProbeStart, Status

# With no budget in the site file, data is gathered at this many standard deviations of the worst sensor.
GATHER_SIGMAS = 2.5
# Probes are designed for the nearest of a ladder of flows that are this factor apart.
FLOW_STEP = 1.4


class InlinePlanner:
    """Plans in the caller's own time, so a plan is never late and a run is deterministic."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._request: PlanRequest | None = None

    def submit(self, request: PlanRequest) -> None:
        self._request = request

    def collect(self) -> Plan | None:
        return None if self._request is None else make_plan(self._model, self._request)


def first_request(model: Model) -> PlanRequest:
    """The first window, from the site file alone."""
    nobody = np.zeros(len(model.gate_names), dtype=bool)
    wave, rest = StepTimes(model, DEFAULT_SECRET).wave(0), np.zeros(nobody.size)
    travel_m = TRAVEL_SHARE * (model.site.planner.max_travel_m_per_day or np.inf) / model.samples_a_day
    states = [np.zeros(stack.A.shape[:2]) for stack in model.stacks]
    gains = [np.ones(stack.gates.shape) for stack in model.stacks]
    return PlanRequest(
        start_sample=0,
        means=[subsystem.initial_mean for subsystem in model.subsystems],
        covariances=[subsystem.initial_cov for subsystem in model.subsystems],
        reference=model.reference(0, model.window + 1),
        previous_inputs=model.nominal_inputs,
        resting_inputs=model.nominal_inputs,
        ordered_inputs=model.nominal_inputs,
        blocked=nobody,
        fixed=nobody,
        probe=ProbeStart(
            wave, rest, rest, rest, states, gains, 0 * wave, np.where(model.limits.travels, travel_m, np.inf)
        ),
    )


def make_plan(model: Model, request: PlanRequest) -> Plan:
    """Never raises: whatever goes wrong in a solver, the gates get the safe plan and the operator is told."""
    settings = model.site.planner
    try:
        if request.gather or settings.steps:
            plan = _probe_plan(model, request)
        else:
            plan = plan_window(
                model, _at_rest(model, request) if model.holds and settings.feedback else request
            )
        _check(model, request, plan)
    except Exception as error:
        return safe_plan(model, request, Status.SOLVER_FAILED, f"The planner failed ({error}).")
    return plan


def _at_rest(model: Model, request: PlanRequest) -> PlanRequest:
    """The request with nothing left to correct: its reference is where the resting inputs lead.

    Feedback does the correcting, and applies only the plan's probe. A plan that counted on moves of
    its own to reveal an attack would leave the gates unwatched.
    """
    reference = np.empty_like(request.reference)
    for subsystem, state in zip(model.subsystems, request.means, strict=True):
        for step in range(len(reference)):
            reference[step, subsystem.sensors] = subsystem.C @ state
            state = subsystem.A @ state + subsystem.B @ request.resting_inputs[subsystem.gates]
    resting = request.resting_inputs
    return replace(request, reference=reference, ordered_inputs=resting)


def _check(model: Model, request: PlanRequest, plan: Plan) -> None:
    if not (np.isfinite(plan.inputs).all() and np.isfinite(plan.probe).all()):
        raise ValueError("its plan is not a number")
    if not np.allclose(within_limits(model, request, plan.inputs), plan.inputs, rtol=1e-5, atol=1e-5):
        raise ValueError("its plan breaks a gate's limits")


@lru_cache(maxsize=2)
def _designer(model: Model, steps: tuple[float, ...]) -> Designer:
    return Designer(model, FLOW_STEP ** np.array(steps) * _usual_inputs(model))


def _usual_inputs(model: Model) -> Floats:
    return np.maximum(model.nominal_inputs, 1e-3)


@lru_cache(maxsize=2)
def _without_probing(model: Model) -> Model:
    settings = model.site.planner.model_copy(update={"formulation": "pure_control"})
    return Model(model.site.model_copy(update={"planner": settings}))


def _probe_plan(model: Model, request: PlanRequest) -> Plan:
    site, resting = model.site, request.resting_inputs
    steps = np.log(np.maximum(resting / _usual_inputs(model), 0.1)) / np.log(FLOW_STEP)
    designer = _designer(model, tuple(steps.round().tolist()))
    if not site.planner.feedback:
        resting = plan_window(_without_probing(model), request).inputs
        request = replace(request, resting_inputs=resting.mean(axis=0))
    budget = site.planner.probe_level_rms_m or GATHER_SIGMAS * max(pool.sensor_std_m for pool in site.pools)
    constraints = ProbeConstraints(model, designer.links, request, budget)
    probe = (
        broadband(model, constraints, request) if request.gather else designer.design(constraints, request)
    )
    probe, message = keep_levels(model, designer.links, request, probe)
    probe = probe[:, : model.window]
    inputs = within_limits(model, request, resting + probe.T)
    status = Status.SOFTENED if message else Status.OPTIMAL
    control_cost, detection_bound = evaluate(model, request, inputs)
    return Plan(status, inputs, probe.T, control_cost, detection_bound, message, carries_on=True)
