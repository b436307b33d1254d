"""Asking one gate again, on its own and harder, where the planned probe has left a doubt.

A test is a pulse one way and then the other, so it leaves the levels as it found them.
"""

from collections.abc import Callable, Mapping

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.model import Model

# The change of a level's rise that a test makes, over the level's noise: as a rule, and at the most.
STRENGTH_SIGMAS = 5.0, 8.0
# The pulses of tests in a row. Waves that the model lacks can hide one length, but not all of them.
PULSE_SAMPLES = np.array([2, 3, 5, 4])
# A pulse moves a level by at most this share of the span between its limits.
SPAN_SHARE = 0.25
# An operator's test lasts so long, or up to twice as long while there is doubt.
REQUESTED_SAMPLES = 10


class GateTester:
    def __init__(self, model: Model, requested: Mapping[str, int]) -> None:
        self._model, limits = model, model.limits
        self._sensor, self._gate, self._gain = _gains(model)
        self._lowest, self._highest = limits.to_input(limits.lowest), limits.to_input(limits.highest)
        span = (model.highest_levels - model.lowest_levels)[self._sensor]
        self._largest = np.minimum(
            (self._highest - self._lowest) / 2, limits.input_span(model.nominal_inputs)
        )
        self._largest = np.minimum(self._largest, STRENGTH_SIGMAS[1] / model.sensitivity)
        # The most input, times samples, that a pulse may have.
        self._area = np.full(len(model.gate_names), np.inf)
        np.minimum.at(self._area, self._gate, SPAN_SHARE * span / np.maximum(np.abs(self._gain), 1e-12))
        self._least = limits.to_input(limits.nominal + 1.5 * limits.least_move) - model.nominal_inputs
        # Over gates: the length of each pulse, the samples left of the test, and how many came just before.
        self._length, self._left, self._rounds = np.zeros((3, len(model.gate_names)), dtype=int)
        self._swing = np.zeros(len(model.gate_names))
        # The samples left of a test that an operator asked for.
        self.requested = np.array([requested.get(name, 0) for name in model.gate_names])
        self.running: Flags = self.requested > 0

    def request(self, gate: int) -> None:
        self.requested[gate] = 2 * REQUESTED_SAMPLES

    def choose(
        self,
        errors: Floats,
        tracked: Callable[[], tuple[Floats, Floats]],
        *,
        needed: Flags,
        in_doubt: Flags,
        free: Flags,
    ) -> None:
        """Once a sample. Only `free` gates are tested at all. `errors` are the levels'.

        `tracked` gives each gate's largest noise ratio and gain.
        """
        # A gate that is in no doubt by then has passed.
        self.requested *= free & (in_doubt | (self.requested > REQUESTED_SAMPLES))
        asked, self._left = self.requested > 0, np.maximum(self._left - 1, 0) * free
        # Once the doubt is gone, the first pulse is cut short, and the second only makes up for that much.
        done = 2 * self._length - self._left
        ends = (self._left > self._length) & ~in_doubt & ~asked
        self._length, self._left = np.where(ends, done, [self._length, self._left])
        begins = (needed & free | asked) & (self._left == 0)
        self._rounds = (self._rounds + begins) * (begins | (self._left > 0))
        if begins.any():
            model, (noise_ratio, gains) = self._model, tracked()
            length = PULSE_SAMPLES[(self._rounds - 1) % PULSE_SAMPLES.size]
            swing = np.where(asked, np.inf, STRENGTH_SIGMAS[0] * np.sqrt(noise_ratio) / model.sensitivity)
            swing = np.minimum(swing, np.minimum(self._largest, self._area / length)) / np.maximum(gains, 1.0)
            swing = np.maximum(swing, self._least)
            # The first pulse goes against the levels' errors, which it then lessens if the gate does follow.
            pull = np.bincount(self._gate, self._gain * errors[self._sensor], swing.size)
            self._swing = np.where(begins, np.copysign(swing, -pull), self._swing)
            self._length = np.where(begins, length, self._length)
            self._left = np.where(begins, 2 * length, self._left)
        self.running, self.requested = self._left > 0, np.maximum(self.requested - 1, 0)

    def offsets(self, inputs: Floats, levels: Floats) -> Floats:
        """What to add to these inputs."""
        model, size = self._model, np.abs(self._swing)
        # At either end of its range, a gate makes the whole swing on the side that is left.
        middle = clamp(inputs, self._lowest + size, self._highest - size)
        offsets = middle + np.where(self._left > self._length, self._swing, -self._swing) - inputs
        # No move is made that would soon take a level past its limit.
        rise = PULSE_SAMPLES[0] * self._gain * offsets[self._gate]
        headroom = np.where(
            rise > 0,
            (model.highest_levels - levels)[self._sensor],
            (levels - model.lowest_levels)[self._sensor],
        )
        offsets[self._gate[(np.abs(rise) > headroom) & (rise != 0)]] = 0.0
        return np.asarray(offsets * self.running)


def _gains(model: Model) -> tuple[Ints, Ints, Floats]:
    """For each pair of a sensor and one of its gates: the peak effect of a unit pulse."""
    pairs = [
        (part.sensors[i], part.gates[j], peak)
        for part in model.subsystems
        for (i, j), peak in np.ndenumerate(part.peaks)
    ]
    sensor, gate, gain = map(np.array, zip(*pairs, strict=True))
    return sensor, gate, gain
