"""What is known of where the gates are, and so how far they may be sent."""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.model.limits import GateLimits


class Positions:
    """A command whose outcome is unknown may have landed or not. The next one is a legal step from either."""

    def __init__(self, limits: GateLimits, heads: Floats) -> None:
        self._limits = limits
        self.known = self.commanded = self._lowest = self._highest = heads
        # Over gates: how many commands in a row have had an unknown outcome.
        self.unknown_for = np.zeros(heads.size, dtype=int)

    def settle(self, applied: Floats) -> None:
        """`applied` holds the heads in force since the last command, and NaN where that is unknown."""
        unknown: Flags = np.isnan(applied)
        self.unknown_for = (self.unknown_for + 1) * unknown
        self.known = np.where(unknown, self.known, applied)
        self._lowest = np.where(unknown, np.minimum(self._lowest, self.commanded), applied)
        self._highest = np.where(unknown, np.maximum(self._highest, self.commanded), applied)

    def reachable(self) -> tuple[Floats, Floats]:
        low, high = self._limits.reachable(self._highest)[0], self._limits.reachable(self._lowest)[1]
        return np.minimum(low, high), high

    def command(self, heads: Floats) -> Floats:
        """The nearest allowed command. Where `heads` is not a number, the gate stays put."""
        self.commanded = clamp(np.where(np.isfinite(heads), heads, self.known), *self.reachable())
        return self.commanded
