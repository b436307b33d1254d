"""The regulator's horizon, and how the levels answer over it.

A correction is a straight line between knots that lie ever further apart, and levels are looked at ever
less often. A long horizon then takes few variables.
"""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model, Stack

SHORTEST_HORIZON = 60
# Water must have time to travel the channel, and the slowest mode of a chain spans all its pools.
HORIZON_PER_SUBSYSTEM = 2
LONGEST_HORIZON = 512
GREATEST_GROWTH = 1e3
SETTLING_SAMPLES = 4
KNOT_GROWTH = 1.65
# Levels are looked at about this many times for each doubling of the time ahead.
LOOKS_PER_OCTAVE = 12


class Horizon:
    def __init__(self, model: Model) -> None:
        lags = max(len(subsystem.A) for subsystem in model.subsystems)
        wanted = min(
            max(SHORTEST_HORIZON, 8 * lags, HORIZON_PER_SUBSYSTEM * len(model.subsystems)), LONGEST_HORIZON
        )
        growth = np.log(max(1.0, *(np.abs(np.linalg.eigvals(stack.A)).max() for stack in model.stacks)))
        knots = [0, 1, 2, 3]
        while knots[-1] + 1 < wanted and (KNOT_GROWTH * knots[-1] + 1) * growth < np.log(GREATEST_GROWTH):
            knots.append(round(KNOT_GROWTH * knots[-1]))
        self.knots, self.samples = np.array(knots), knots[-1] + 1
        # (samples, knots)
        self.basis = np.array(
            [np.interp(np.arange(self.samples), knots, unit) for unit in np.eye(len(knots))]
        ).T
        looks = [0]
        while (look := looks[-1] + 1 + looks[-1] // LOOKS_PER_OCTAVE) < self.samples:
            looks.append(look)
        # The samples at whose ends the levels are looked at, and how many each look stands for.
        self.looks, self.spans = np.array(looks), np.diff(looks, prepend=-1)


class Response:
    """One stack's levels. They are (subsystems, looks, outputs)."""

    def __init__(self, stack: Stack, horizon: Horizon) -> None:
        self._horizon, gates = horizon, stack.gates.shape[1]
        seen = [stack.C]
        for _ in range(max(horizon.samples, stack.A.shape[1], SETTLING_SAMPLES)):
            seen.append(seen[-1] @ stack.A)
        powers = np.stack(seen, axis=1)
        self._by_state = powers[:, horizon.looks + 1]
        # (subsystems, samples, outputs, gates and the ordered offtake), after a unit step of each.
        pulses = powers @ np.dstack([stack.B, stack.by_offtake])[:, None]
        steps = pulses.cumsum(axis=1)[:, : horizon.samples]
        high = (powers @ stack.by_change[:, None])[:, : horizon.samples]
        self._by_input = steps[:, horizon.looks]
        self._spectra = np.fft.rfft([steps, high], 2 * horizon.samples, axis=2)
        # (subsystems, outputs, gates): the largest effect of one sample's unit input.
        self.peak = np.abs(pulses[:, : max(stack.A.shape[1], SETTLING_SAMPLES), :, :gates]).max(axis=1)
        moves = np.diff(horizon.basis, axis=0, prepend=0.0)
        self._by_knot = [
            np.stack(
                [np.moveaxis(each[:, t::-1, :, :gates], 1, 3) @ moves[: t + 1] for t in horizon.looks], axis=1
            )
            for each in (steps, high)[: 1 + bool(stack.by_change.any())]
        ]

    def by_correction(self, shares: Floats) -> Floats:
        """(subsystems, looks, outputs, gates, knots), at each subsystem's share of its high flow."""
        usual, *high = self._by_knot
        return usual + shares[:, None, None, None, None] * high[0] if high else usual

    def held(self, states: Floats, inputs: Floats) -> Floats:
        """With `inputs` (subsystems, gates and offtake) held throughout."""
        levels = self._by_state @ states[:, None, :, None] + self._by_input @ inputs[:, None, :, None]
        return levels[..., 0]

    def of_changes(self, changes: Floats, shares: Floats | float) -> Floats:
        """Both are (subsystems, samples, gates and offtake)."""
        samples = self._horizon.samples
        spectra = np.fft.rfft([changes, changes * shares], 2 * samples, axis=2)
        levels = np.fft.irfft((self._spectra * spectra[:, :, :, None]).sum(axis=(0, 4)), 2 * samples, axis=1)
        return levels[:, self._horizon.looks]
