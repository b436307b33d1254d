"""The detectors' estimates, which control goes by, and the tracker's, which outlast a failed sensor."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.detection.bank import TRACKER, DetectorBank
from supervisor.core.detection.detectors import Detectors
from supervisor.core.model.forcing import steady_states

# Detectors that start from the tracker doubt its level and offtake by this share of "unknown".
UNKNOWN_SHARE = 0.01


def best_states(bank: DetectorBank, detectors: Detectors, blocked: Flags, failed: Flags) -> list[Floats]:
    """For each stack, in the mode `blocked`. `failed` is over sensors."""
    if bank.slots or bank.sample < 0:
        return bank.tracked_states(blocked)
    stacks, inputs = bank.model.stacks, np.where(blocked, bank.frozen_inputs, bank.drive.inputs)
    states = [
        estimate.states + steady_states(stack, inputs, bank.drive.offtakes_m3s)
        for stack, estimate in zip(stacks, detectors.estimates(blocked), strict=True)
    ]
    if failed.any():
        for stack, state, tracked in zip(stacks, states, bank.tracked_states(blocked), strict=True):
            state[:] = np.where(failed[stack.sensors], tracked, state)
    return states


def restart_from_tracker(bank: DetectorBank, detectors: Detectors, where: Flags, believed: Flags) -> None:
    """These subsystems' readings cannot be taken as evidence."""
    inputs = np.where(believed, bank.frozen_inputs, bank.drive.inputs) * bank.model.holds
    means = [
        state - steady_states(stack, inputs, bank.drive.offtakes_m3s)
        for stack, state in zip(bank.model.stacks, bank.tracked_states(believed), strict=True)
    ]
    covs = [each.cov[..., TRACKER] + UNKNOWN_SHARE * each.stack.unknown_cov for each in bank.filters]
    detectors.restart(where, means, covs)
