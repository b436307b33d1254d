"""From a filter's Gram matrix to the likelihood of each mode of its subsystem."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.graph import assignments


def mode_log_likelihoods(gram: Floats, gain_std: Floats) -> Floats:
    """(subsystems, modes), for `gram` (subsystems, columns, columns).

    A blocked gate loses all of its gain. A healthy one loses a normal share, which is integrated out.
    """
    blocked = assignments(gram.shape[1] - 1)
    modes = np.hstack([np.ones((len(blocked), 1)), blocked])
    pulls = modes @ gram
    cost = (pulls * modes).sum(axis=2)
    if gain_std.any():
        spread = gain_std[:, None, None] * (1 - blocked)
        information = (
            np.eye(blocked.shape[1]) + spread[..., None] * gram[:, None, 1:, 1:] * spread[:, :, None]
        )
        pull = spread * pulls[..., 1:]
        cost += np.linalg.slogdet(information)[1]
        cost -= (pull * np.linalg.solve(information, pull[..., None])[..., 0]).sum(axis=2)
    return np.asarray(-cost / 2)
