"""A test of one gate on its own, where the planned probe cannot settle whether it follows.

The planned probe moves neighbours in step, so a blocked gate can pass for a weak one beside a strong one;
and it leaves a gate that is shut alone, so that gate's alarm could never clear.
"""

from collections.abc import Mapping

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.model import Model

# It has zero mean and two periods, so no repeating probe of a neighbour can stand in for it.
PATTERN = np.array([1, 1, -1, -1, 1, 1, 1, -1, -1, -1])
# The level change that one sample of the test makes, in standard deviations of the level's noise.
STRENGTH_SIGMAS = 8.0
# A suspicion that has been neither confirmed nor dispelled for so long calls for a test.
UNSETTLED_SAMPLES = 6
# So does an alarm on a gate whose planned probe is below this share of the test.
WEAK_PROBE_SHARE = 0.4
# No move is made that would take a level past its limit within so many samples.
LOOK_AHEAD_SAMPLES = 2


class GateTester:
    def __init__(self, model: Model, requested: Mapping[str, int]) -> None:
        self._model, limits = model, model.limits
        self._sensor, self._gate, self._gain, noise = _gains(model)
        self._lowest, self._highest = limits.to_input(limits.lowest), limits.to_input(limits.highest)
        span = (model.highest_levels - model.lowest_levels)[self._sensor]
        change = np.minimum(STRENGTH_SIGMAS * noise, span / (4 * LOOK_AHEAD_SAMPLES))
        self._swing = np.minimum((self._highest - self._lowest) / 2, limits.input_span(model.nominal_inputs))
        np.minimum.at(self._swing, self._gate, change / np.maximum(np.abs(self._gain), 1e-12))
        self._unsettled_for, self._phase = np.zeros((2, len(model.gate_names)), dtype=int)
        # Over gates: the samples left of a test that an operator asked for.
        self.requested = np.array([requested.get(name, 0) for name in model.gate_names])
        self.running: Flags = self.requested > 0

    def request(self, gate: int) -> None:
        self.requested[gate], self._phase[gate] = 2 * len(PATTERN), 0

    def choose(self, probe: Floats, alarmed: Flags, suspected: Flags, *, probed: Flags, free: Flags) -> None:
        """Once a sample. Only `probed` gates are tested unasked, and only `free` ones at all."""
        self._unsettled_for = (self._unsettled_for + 1) * (suspected & ~alarmed)
        needed = self._unsettled_for > UNSETTLED_SAMPLES
        if alarmed.any():
            needed |= alarmed & (np.abs(probe).max(axis=0) < WEAK_PROBE_SHARE * self._swing)
        # A gate that is in no doubt after one round of the pattern has passed.
        self.requested *= free & (alarmed | suspected | (self.requested > len(PATTERN)))
        self.running = needed & probed & free | (self.requested > 0)
        self.requested = np.maximum(self.requested - 1, 0)
        self._phase = (self._phase + 1) * self.running

    def offsets(self, resting: Floats, levels: Floats) -> Floats:
        """What to add to the `resting` inputs in place of the probe; NaN for a gate not under test."""
        model, swing = self._model, self._swing
        # At either end of its range, a gate makes the whole swing on the side that is left.
        middle = clamp(resting, self._lowest + swing, self._highest - swing)
        offsets = middle + swing * PATTERN[(self._phase - 1) % len(PATTERN)] - resting
        rise = LOOK_AHEAD_SAMPLES * self._gain * offsets[self._gate]
        headroom = np.where(
            rise > 0,
            (model.highest_levels - levels)[self._sensor],
            (levels - model.lowest_levels)[self._sensor],
        )
        offsets[self._gate[(np.abs(rise) > headroom) & (rise != 0)]] = 0.0
        return np.where(self.running, offsets, np.nan)


def _gains(model: Model) -> tuple[Ints, Ints, Floats, Floats]:
    """For each pair of a sensor and one of its gates: the peak effect of a unit pulse, and the noise."""
    pairs = []
    for part in model.subsystems:
        pulses = np.array([part.C @ np.linalg.matrix_power(part.A, k) @ part.B for k in range(len(part.A))])
        peak = np.take_along_axis(pulses, np.abs(pulses).argmax(axis=0)[None], axis=0)[0]
        noise = part.noise
        pairs += [(part.sensors[i], part.gates[j], peak[i, j], noise[i]) for i, j in np.ndindex(peak.shape)]
    sensor, gate, gain, noise = map(np.array, zip(*pairs, strict=True))
    return sensor, gate, gain, noise
