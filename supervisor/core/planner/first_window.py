"""The request for a plan where no controller has run yet."""

import numpy as np

from supervisor.core.model import Model
from supervisor.core.model.probe_pace import TRAVEL_SHARE
from supervisor.core.probe.plan.timing import DEFAULT_SECRET, StepTimes
from supervisor.core.types.plan import PlanRequest, ProbeStart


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
