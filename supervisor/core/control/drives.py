"""From the flow that a gate should pass to the position to command, past its least move and its backlash."""

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.core.model import Model
from supervisor.site.gate_law import Stage

# Just over the least move, so that rounding cannot bring a command under it.
MOVE_MARGIN = 1.001
# A reversal takes up all the slack, so it is not made for less than this share of that.
REVERSAL_SHARE = 0.25
# What a delivery's least move has withheld is made up over about so many samples.
REPAYMENT_SAMPLES = 8


class Drives:
    def __init__(self, model: Model) -> None:
        self._limits = limits = model.limits
        self._least = MOVE_MARGIN * limits.least_move
        self._deadband = np.maximum(self._least, REVERSAL_SHARE * limits.backlash)
        self._repays = model.delivery * self._deadband
        # Over gates, in positions times samples. The levels show any other gate's shortfall to feedback.
        self._owed = np.zeros(self._least.size)

    def positions(
        self, inputs: Floats, stage: Stage, known: Floats, standing: Floats, reachable: tuple[Floats, Floats]
    ) -> Floats:
        """`known` is each drive's position, and `standing` the gate's own, or NaN."""
        limits = self._limits
        wanted = clamp(limits.to_position(inputs, stage), limits.lowest, limits.highest)
        if not self._deadband.any():
            return clamp(wanted, *reachable)
        standing = limits.play(np.where(np.isnan(standing), known, standing), known)
        shut = (wanted <= limits.lowest) | (inputs <= 0)
        move = wanted + self._owed / REPAYMENT_SAMPLES * ~shut - standing
        driven = np.where(shut, wanted, standing + move + np.sign(move) * limits.backlash / 2)
        # From within a least move of its seat, a gate could not be shut.
        gap = np.minimum(driven - limits.lowest, self._least)
        driven = clamp(
            np.where(gap < self._least, driven - gap + self._least * (gap > self._least / 2), driven),
            *reachable,
        )
        worth = (shut | (np.abs(move) >= self._deadband)) & (np.abs(driven - known) >= limits.least_move)
        return np.where(worth, driven, clamp(known, *reachable))

    def worth(self, positions: Floats, known: Floats) -> Floats:
        """As near as one more command can come from `known`."""
        allowed = self._limits.enforce(positions, known)
        return np.where(np.abs(allowed - known) >= self._limits.least_move, allowed, known)

    def settle(self, inputs: Floats, stage: Stage, standing: Floats, commanded: Floats) -> Floats:
        """Once the command is final. Returns the inputs that it should give."""
        limits = self._limits
        standing = limits.play(np.where(np.isnan(standing), commanded, standing), commanded)
        if self._repays.any():
            short = clamp(
                np.nan_to_num(limits.to_position(inputs, stage) - standing), -self._repays, self._repays
            )
            most = 2 * REPAYMENT_SAMPLES * self._repays * (inputs > 0)
            self._owed = clamp(self._owed + short, -most, most)
        return limits.to_input(standing, stage)
