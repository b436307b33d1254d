"""Which way a gate that takes a head would have frozen: with its setpoint, or with its crest."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.detection.bank import TRACKER, DetectorBank

# The log-likelihood by which the other way must beat both the present one and health.
MARGIN = 2.0


def better_frozen_otherwise(
    bank: DetectorBank, believed: Flags, gain_loss: list[Floats], noise_ratio: Floats
) -> Flags:
    """Over gates, by the detector that speaks most for each way. The other gates are as `believed`."""
    gains = np.zeros((believed.size, 2, bank.slots))
    for filters, loss in zip(bank.filters, gain_loss, strict=True):
        stack, gram = filters.stack, filters.all_gram[..., :TRACKER]
        own = np.arange(1, 1 + stack.gates.shape[1])
        spare, weights = own + own.size, np.where(believed[stack.gates], 1.0, loss)[..., None]
        slope = gram[:, :, 0] + (gram[:, :, own] * weights[:, None]).sum(axis=2)
        lost, energy = 1 - loss[..., None], gram[:, own, own]
        present = lost * (2 * (slope[:, own] + (1 - lost - weights) * energy) + lost * energy)
        turn = (1 - 2 * bank.follows[stack.gates])[..., None]
        other = (
            present
            + 2 * turn * (slope[:, spare] + (1 - weights) * gram[:, spare, own])
            + gram[:, spare, spare]
        )
        np.add.at(
            gains,
            stack.gates,
            np.stack([present, other], axis=2) / -2 / noise_ratio[stack.members, None, None, None],
        )
    present, other = gains.max(axis=2).T
    better: Flags = bank.freezes_either_way & (other > np.maximum(present, 0.0) + MARGIN)
    return better
