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
        self._unknown_for = np.zeros(heads.size, dtype=int)

    def settle(self, applied: Floats, found: Floats) -> None:
        """The heads in force since the last command, and where the gates are now. NaN is unknown."""
        self._unknown_for = (self._unknown_for + 1) * np.isnan(applied)
        found = np.where(np.isnan(found), applied, found)
        unknown: Flags = np.isnan(found)
        self.known = np.where(unknown, self.known, found)
        self._lowest = np.where(unknown, np.minimum(self._lowest, self.commanded), found)
        self._highest = np.where(unknown, np.maximum(self._highest, self.commanded), found)

    @property
    def lost(self) -> Flags:
        """Where commands keep failing."""
        lost: Flags = self._unknown_for > 1
        return lost

    @property
    def overstepped(self) -> Flags:
        """Where the last command is more than a step away, since the gate stood outside its limits."""
        far: Flags = np.abs(self.commanded - self.known) > self._limits.step
        return far

    def reachable(self) -> tuple[Floats, Floats]:
        low, high = self._limits.reachable(self._highest)[0], self._limits.reachable(self._lowest)[1]
        return np.minimum(low, high), high

    def command(self, heads: Floats) -> Floats:
        """The nearest allowed command. Where `heads` is not a number, the gate stays put."""
        self.commanded = clamp(np.where(np.isfinite(heads), heads, self.known), *self.reachable())
        return self.commanded
