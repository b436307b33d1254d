"""From a filter's Gram matrix to the likelihood of each mode of its subsystem."""

from functools import cache

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.graph import assignments


@cache
def _mode_products(gates: int) -> Floats:
    modes = np.hstack([np.ones((2**gates, 1)), assignments(gates)])
    products: Floats = (modes[:, :, None] * modes[:, None, :]).reshape(2**gates, -1)
    return products


def mode_fits(gram: Floats, gain_std: Floats, gain_loss: Floats | None = None) -> tuple[Floats, Floats]:
    """Each mode's chi-square and log-likelihood, both (subsystems, modes, slots).

    A blocked gate loses exactly all of its gain. A healthy one loses a share that is Gaussian, with
    mean `gain_loss` (subsystems, gates) and spread `gain_std`; that share is integrated out.
    """
    count, width, _, slots = gram.shape
    if not gain_std.any():
        chi_square = _mode_products(width - 1) @ gram.reshape(count, -1, slots)
        return chi_square, -chi_square / 2
    # Take the gates from the last to the first. Each doubles the modes and removes a column.
    variance = np.square(gain_std)[:, None, None]
    rest, log_det = gram[:, :, :, None], np.zeros((count, 1, slots))
    for gate in reversed(range(width - 1)):
        own, cross, rest = rest[:, -1, -1], rest[:, -1, :-1], rest[:, :-1, :-1]
        blocked = _fold(rest, cross, own, np.ones((1, 1, 1)))
        if gain_loss is not None:
            loss = gain_loss[:, gate, None, None]
            rest, cross = _fold(rest, cross, own, loss), cross.copy()
            cross[:, 0] += loss * own
        spread = 1 + variance * own
        healthy = rest - cross[:, :, None] * (cross * (variance / spread)[:, None])[:, None]
        rest = np.concatenate([healthy, blocked], axis=3)
        log_det = np.concatenate([log_det + np.log(spread), log_det], axis=1)
    return rest[:, 0, 0], -(rest[:, 0, 0] + log_det) / 2


def _fold(rest: Floats, cross: Floats, own: Floats, share: Floats) -> Floats:
    """The Gram matrix after `share` of the removed column is added to column 0."""
    folded, part = rest.copy(), cross * share[:, None]
    folded[:, 0] += part
    folded[:, :, 0] += part
    folded[:, 0, 0] += share * share * own
    return folded


def free_gain_fit(gram: Floats, blocked: Floats, spread: float) -> tuple[Floats, Floats]:
    """Each gate's lost share of gain, and the chi-square, when gains may differ from a mode's by `spread`.

    `gram` is (subsystems, columns, columns) and `blocked` (subsystems, gates).
    """
    information, pull = gram[:, 1:, 1:], gram[:, 1:, 0]
    slope = pull + (information @ blocked[..., None])[..., 0]
    change = -np.linalg.solve(information + np.eye(pull.shape[1]) / spread**2, slope[..., None])[..., 0]
    chi_square = gram[:, 0, 0] + ((pull + slope) * blocked + slope * change).sum(axis=1)
    return blocked + change, chi_square
