"""How subsystems answer a sine, once its start has been forgotten."""

import numpy as np
from numpy.typing import NDArray

from supervisor.arrays import Floats
from supervisor.core.model.stack import Stack

Spectrum = NDArray[np.complex128]


def state_response(A: Floats, stack: Stack, shares: Floats, period: int, pace: float = 1.0) -> Spectrum:
    """(zI - A)^-1 B at each harmonic of the period: (harmonics, subsystems, states, gates).

    `shares` is each subsystem's share of its high flow. The mean is left out, since a level has no steady
    response to it. With a `pace`, each harmonic is that much quicker.
    """
    harmonics = np.exp(2j * np.pi * pace * np.arange(1, period // 2 + 1) / period)[:, None, None, None]
    B = stack.B + (1 - 1 / harmonics) * stack.by_change[..., :-1] * shares[stack.members, None, None]
    response = np.linalg.solve(harmonics * np.eye(A.shape[1]) - A, B)
    return np.concatenate([np.zeros((1, *stack.B.shape), dtype=complex), response])
