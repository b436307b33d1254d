"""The detectors' estimates, which control goes by, and the tracker's, which outlast a failed sensor."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.detectors import Detectors
from supervisor.core.estimate.stack_detectors import UNKNOWN_SHARE
from supervisor.core.estimate.tracker import TRACKER, DetectorBank
from supervisor.core.model.forcing import steady_states


def best_states(bank: DetectorBank, detectors: Detectors, blocked: Flags, failed: Flags) -> list[Floats]:
    """For each stack, in the mode `blocked`. `failed` is over sensors.

    An offtake stands for what a degraded gate falls short of its command.
    """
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
    if bank.drive.shortfall is not None:
        for stack, state in zip(stacks, states, strict=True):
            state += steady_states(stack, np.nan_to_num(bank.drive.shortfall) * ~blocked, None)
    return states


def restart_from_tracker(
    bank: DetectorBank, detectors: Detectors, where: Flags, believed: Flags, unheeded: Floats
) -> None:
    """These subsystems' readings cannot be taken as evidence. The tracker has left some `unheeded`."""
    inputs = np.where(believed, bank.frozen_inputs, bank.drive.inputs) * bank.model.holds
    means = [
        state - steady_states(stack, inputs, bank.drive.offtakes_m3s)
        for stack, state in zip(bank.model.stacks, bank.tracked_states(believed), strict=True)
    ]
    covs = []
    for filters, mean in zip(bank.filters, means, strict=True):
        stack, own = filters.stack, unheeded[filters.stack.sensors[:, 0]]
        apart = np.nan_to_num(own - mean[:, 0]) * bank.model.is_working_channel
        mean[:, 0] += apart
        # The level may have come all that way in one sample, and be going on so.
        by_offtake = stack.offtake[:, None] * stack.offtake[..., None] * np.square(apart)[:, None, None]
        covs.append(filters.cov[..., TRACKER] + UNKNOWN_SHARE * stack.unknown_cov + by_offtake)
    detectors.restart(where, means, covs)
