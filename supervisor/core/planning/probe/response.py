"""What a repeating probe does to each pool's level, and to its detectors' innovations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supervisor.arrays import Floats, Ints, quickest
from supervisor.core.model import Model, Stack
from supervisor.core.model.periodic import Spectrum, state_response

RICCATI_STEPS = 300
# Waves travel this much quicker or slower as the level and the flow change. A harmonic whose response that
# changes by the bearable share counts for half, which keeps the probe off resonances and long delays.
PACE_ERROR = 0.15
BEARABLE_ERROR = 0.3


@dataclass(frozen=True)
class Links:
    """One entry for each pair of a pool and one of its gates. Signals are (entries, samples)."""

    window: int
    gate: Ints
    pool: Ints
    level: Spectrum
    # In standard deviations of the innovation, so that a signature's energy is its information.
    signature: Spectrum
    # (pools, entries) and (gates, entries): sums over entries.
    over_pools: sparse.csr_array
    over_gates: sparse.csr_array

    def apply(self, response: Spectrum, probe: Floats) -> Floats:
        """Each entry's answer to `probe` (gates, samples)."""
        return np.fft.irfft(response * np.fft.rfft(probe)[self.gate], self.window)

    def adjoint(self, response: Spectrum, gradient: Floats) -> Floats:
        """Carries a gradient with respect to `apply`'s answer back to the probe."""
        back: Floats = self.over_gates @ np.fft.irfft(response.conj() * np.fft.rfft(gradient), self.window)
        return back


def links(model: Model, shares: Floats) -> Links:
    """At each pool's share of its high flow."""
    gate = np.concatenate([stack.gates.ravel() for stack in model.stacks])
    pool = np.concatenate([np.repeat(stack.members, stack.gates.shape[1]) for stack in model.stacks])
    level, signature = (
        np.concatenate(parts)
        for parts in zip(*(_responses(s, shares, model.window) for s in model.stacks), strict=True)
    )
    entries, ones = np.arange(gate.size), np.ones(gate.size)
    over_pools, over_gates = (quickest(sparse.csr_array((ones, (owner, entries)))) for owner in (pool, gate))
    return Links(model.window, gate, pool, level, signature, over_pools, over_gates)


def _responses(stack: Stack, shares: Floats, window: int) -> tuple[Spectrum, Spectrum]:
    A, C = stack.A, stack.C
    cov = stack.initial_cov + stack.process_cov
    for _ in range(RICCATI_STEPS):
        cross = cov @ C.transpose(0, 2, 1)
        variance = C @ cross + stack.sensor_var[..., None]
        closed_loop = A - A @ (cross / variance) @ C
        previous, cov = cov, closed_loop @ cov @ A.transpose(0, 2, 1) + stack.process_cov
        if np.abs(cov - previous).max() <= 1e-6 * variance.min():
            break
    level = C @ state_response(A, stack, shares, window)
    signature = C @ state_response(closed_loop, stack, shares, window) / np.sqrt(variance)
    turn = np.exp(2j * np.pi * np.arange(len(level)) / window)[:, None, None, None]
    quicker = C @ state_response(A, stack, shares, window, 1 + PACE_ERROR)
    rise = level * (1 - 1 / turn)
    error = np.abs(quicker * (1 - turn ** -(1 + PACE_ERROR)) * turn**PACE_ERROR - rise) / (
        np.abs(rise) + 1e-12
    )
    signature = signature / np.hypot(1.0, error / BEARABLE_ERROR)
    return level.reshape(len(level), -1).T, signature.reshape(len(level), -1).T
