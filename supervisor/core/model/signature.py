"""How plainly a subsystem's readings show each gate's moves, while offtakes may change."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model.stack import Stack

RICCATI_STEPS = 300
# A random walk of the offtake with this step, as a share of the noise, forgives a missed step of a gate about
# as much as the detectors' jumps do.
WALK_SHARE = 0.35


def steady_filter(stack: Stack) -> tuple[Floats, Floats]:
    """The matrices that carry its prediction's error on, and that turn it into standard innovations."""
    A, C = stack.A, stack.C
    walk = stack.offtake * WALK_SHARE * stack.noise[:, :1]
    noise = stack.calm_cov + walk[:, :, None] * walk[:, None]
    cov, sensor_cov = stack.initial_cov + noise, stack.sensor_var[..., None] * np.eye(C.shape[1])
    for _ in range(RICCATI_STEPS):
        variance = C @ cov @ C.mT + sensor_cov
        closed_loop = A - A @ np.linalg.solve(variance, C @ cov).mT @ C
        previous, cov = cov, closed_loop @ cov @ A.mT + noise
        if np.abs(cov - previous).max() <= 1e-6 * stack.sensor_var.min():
            break
    return closed_loop, np.linalg.solve(np.linalg.cholesky(variance), C)
