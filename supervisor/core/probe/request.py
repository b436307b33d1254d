"""The request for a window's plan. Its state comes from the tracker."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.model.forcing import forcing
from supervisor.core.model.kalman import Filters, mixed_estimate
from supervisor.core.types.belief import Belief
from supervisor.core.types.commands import Outlook
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.plan import PlanRequest, ProbeStart


def plan_request(
    model: Model,
    belief: Belief,
    diagnosis: Diagnosis,
    outlook: Outlook,
    probe: ProbeStart,
    last_inputs: Floats,
    *,
    gather: bool,
) -> PlanRequest:
    # Before the first reading, no sample lies between the estimate and the window.
    means, covariances = _window_start(model, belief, diagnosis, last_inputs if belief.sample >= 0 else None)
    return PlanRequest(
        start_sample=belief.next_sample,
        means=means,
        covariances=covariances,
        reference=outlook.reference,
        previous_inputs=last_inputs,
        resting_inputs=outlook.resting,
        ordered_inputs=outlook.ordered,
        # In the paper, whose plans run open loop, the priors never change.
        blocked=diagnosis.believed & model.site.planner.feedback,
        fixed=outlook.fixed,
        probe=probe,
        gather=gather,
    )


def _window_start(
    model: Model, belief: Belief, diagnosis: Diagnosis, inputs: Floats | None
) -> tuple[list[Floats], list[Floats]]:
    """Each subsystem's mean and covariance before the next reading, once `inputs` (if any) have acted."""
    blocked, estimates = diagnosis.believed, belief.estimates
    means, covariances = [np.empty(0)] * len(model.subsystems), [np.empty(0)] * len(model.subsystems)
    for stack, tracked in zip(model.stacks, estimates.tracked, strict=True):
        ahead = Filters(stack, tracked.columns, tracked.cov, 1)
        if inputs is not None:
            drive = belief.drive._replace(inputs=inputs, doubt=None, model_error=None)
            ahead.predict(forcing(stack, drive, belief.drive, model.frozen_follows))
        columns, cov = ahead.columns[..., 0], ahead.cov[..., 0]
        if model.holds:
            # Planners take a held gate to stay at its last input, so its flow moves back out of the offtake.
            last = np.zeros(len(blocked)) if inputs is None else inputs - estimates.frozen_inputs
            held = columns[..., 1:] + stack.settled * last[stack.gates][:, None]
            mean = columns[..., 0] + (held * blocked[stack.gates][:, None]).sum(axis=2) * (inputs is not None)
        else:
            mean, cov = mixed_estimate(columns, cov, diagnosis.blocked_probability[stack.gates])
        for row, member in enumerate(stack.members.tolist()):
            size = len(model.subsystems[member].A)
            means[member], covariances[member] = mean[row, :size], cov[row, :size, :size]
    return means, covariances
