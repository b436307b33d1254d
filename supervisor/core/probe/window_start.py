"""The state as planning sees it, taken from the detectors' tracker."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.tracker import TRACKER, DetectorBank, mixed_estimate
from supervisor.core.model.kalman import Filters


def window_start(
    bank: DetectorBank, blocked: Flags, inputs: Floats | None
) -> tuple[list[Floats], list[Floats]]:
    """Each subsystem's mean and covariance before the next reading, once `inputs` (if any) have acted."""
    model = bank.model
    means, covariances = [np.empty(0)] * len(model.subsystems), [np.empty(0)] * len(model.subsystems)
    for filters in bank.filters:
        stack = filters.stack
        ahead = Filters(stack, filters.columns[..., TRACKER], filters.cov[..., TRACKER], 1)
        if inputs is not None:
            ahead.predict(bank.forcing(stack, bank.drive._replace(inputs=inputs, doubt=None, unrest=None)))
        columns, cov = ahead.columns[..., 0], ahead.cov[..., 0]
        if model.holds:
            # Planners take a held gate to stay at its last input, so its flow moves back out of the offtake.
            last = np.zeros(len(blocked)) if inputs is None else inputs - bank.frozen_inputs
            held = columns[..., 1:] + stack.settled * last[stack.gates][:, None]
            mean = columns[..., 0] + (held * blocked[stack.gates][:, None]).sum(axis=2) * (inputs is not None)
        else:
            mean, cov = mixed_estimate(columns, cov, bank.blocked_probability[stack.gates])
        for row, member in enumerate(stack.members.tolist()):
            size = len(model.subsystems[member].A)
            means[member], covariances[member] = mean[row, :size], cov[row, :size, :size]
    return means, covariances
