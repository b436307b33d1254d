"""How subsystems answer an input that repeats, once its start has been forgotten."""

import numpy as np
from numpy.typing import NDArray

from supervisor.arrays import Floats
from supervisor.core.model.stack import Stack

Spectrum = NDArray[np.complex128]


def state_response(A: Floats, B: Floats, period: int) -> Spectrum:
    """(zI - A)^-1 B at each harmonic of the period: (harmonics, subsystems, states, gates).

    The mean is left out, since a level has no steady response to it.
    """
    harmonics = np.exp(2j * np.pi * np.arange(1, period // 2 + 1) / period)
    response = np.linalg.solve(harmonics[:, None, None, None] * np.eye(A.shape[1]) - A, B[None])
    return np.concatenate([np.zeros((1, *B.shape), dtype=complex), response])


def periodic_states(stack: Stack, inputs: Floats) -> Floats:
    """Each gate's share of the state, for zero-mean `inputs` (period, subsystems, gates)."""
    period = len(inputs)
    spectrum = state_response(stack.A, stack.B, period) * np.fft.rfft(inputs, axis=0)[:, :, None]
    return np.fft.irfft(spectrum, period, axis=0)
