"""What a probe does to each pool's level, and to its detectors' innovations."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supervisor.arrays import Floats, Ints, quickest
from supervisor.core.model import Model, Stack
from supervisor.core.model.signature import steady_filter
from supervisor.core.probe.plan.spectrum import Spectrum, state_response

# Waves travel this much quicker or slower as the level and the flow change. A harmonic whose response that
# changes by the bearable share counts for half, which keeps the probe off resonances and long delays.
PACE_ERROR = 0.15
BEARABLE_ERROR = 0.3


@dataclass(frozen=True)
class Links:
    """One entry for each pair of a pool and one of its gates. Signals are (entries, samples), from rest."""

    samples: int
    gate: Ints
    pool: Ints
    # Each is what a sample's input does by the end of that sample, and of the later ones.
    level: Spectrum
    # In standard deviations of the innovation, so that a signature's energy is its information.
    signature: Spectrum
    # (pools, entries) and (gates, entries): sums over entries.
    over_pools: sparse.csr_array
    over_gates: sparse.csr_array

    def apply(self, response: Spectrum, probe: Floats) -> Floats:
        """Each entry's answer to `probe` (gates, samples)."""
        return np.fft.irfft(response * np.fft.rfft(probe, 2 * self.samples)[self.gate])[:, : self.samples]

    def adjoint(self, response: Spectrum, gradient: Floats) -> Floats:
        """Carries a gradient with respect to `apply`'s answer back to the probe."""
        back = np.fft.irfft(response.conj() * np.fft.rfft(gradient, 2 * self.samples))
        return np.asarray(self.over_gates @ back[:, : self.samples])


def links(model: Model, shares: Floats, samples: int) -> Links:
    """At each pool's share of its high flow."""
    gate = np.concatenate([stack.gates.ravel() for stack in model.stacks])
    pool = np.concatenate([np.repeat(stack.members, stack.gates.shape[1]) for stack in model.stacks])
    level, signature = (
        np.concatenate([own(stack, shares, samples).reshape(samples + 1, -1).T for stack in model.stacks])
        for own in (_level, _signature)
    )
    entries, ones = np.arange(gate.size), np.ones(gate.size)
    over_pools, over_gates = (quickest(sparse.csr_array((ones, (owner, entries)))) for owner in (pool, gate))
    return Links(samples, gate, pool, level, signature, over_pools, over_gates)


def free_levels(model: Model, states: list[Floats], samples: int) -> Floats:
    """(pools, samples): where each stack's `states` lead with no input."""
    levels = np.empty((len(model.subsystems), samples))
    for stack, state in zip(model.stacks, states, strict=True):
        ahead = state[..., None]
        for sample in range(samples):
            ahead = stack.A @ ahead
            levels[stack.members, sample] = ahead[:, 0, 0]
    return levels


def _level(stack: Stack, shares: Floats, samples: int) -> Spectrum:
    by_change = stack.by_change[..., :-1] * shares[stack.members, None, None]
    state, levels = stack.B + by_change, []
    for sample in range(samples):
        levels.append(stack.C @ state)
        state = stack.A @ state - by_change * (sample == 0)
    return np.fft.rfft(levels, 2 * samples, axis=0)


def _signature(stack: Stack, shares: Floats, samples: int) -> Spectrum:
    period, (carry, whiten) = 2 * samples, steady_filter(stack)
    turn = np.exp(2j * np.pi * np.arange(samples + 1) / period)[:, None, None, None]
    rise = stack.C @ state_response(stack.A, stack, shares, period) * (1 - 1 / turn)
    quicker = stack.C @ state_response(stack.A, stack, shares, period, 1 + PACE_ERROR)
    error = np.abs(quicker * (1 - turn ** -(1 + PACE_ERROR)) * turn**PACE_ERROR - rise) / (
        np.abs(rise) + 1e-12
    )
    signature = turn * (whiten @ state_response(carry, stack, shares, period))
    return np.asarray(signature / np.hypot(1.0, error / BEARABLE_ERROR))
