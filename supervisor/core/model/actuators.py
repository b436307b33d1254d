"""Where each gate stands if it follows: its drive's least move and backlash keep it from its command."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model.limits import GateLimits

# A PLC may round a least move down a little.
LEAST_MOVE_SHARE = 0.9


class Actuators:
    """Positions are NaN where they are not known."""

    def __init__(self, limits: GateLimits) -> None:
        self._limits = limits
        self.positions = self._driven = np.full(limits.nominal.size, np.nan)
        self._is_exact = not (limits.least_move.any() or limits.backlash.any())

    def drive(self, commanded: Floats) -> Floats:
        if self._is_exact:
            self.positions = commanded
            return commanded
        ignored = np.abs(commanded - self._driven) < LEAST_MOVE_SHARE * self._limits.least_move
        self._driven = np.where(ignored, self._driven, commanded)
        self.positions = self._limits.play(
            np.where(np.isnan(self.positions), self._driven, self.positions), self._driven
        )
        return self.positions
