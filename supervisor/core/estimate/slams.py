"""A gate that may have been slammed shut or wide open: each of its pools leaps at the pace that this gives.

Between two pools that is enough to name it, since one gains what the other loses. At either end of the
channel it might be a breach or a sensor, so the gate must also fail a test.
"""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.gate_effects import KEPT_SAMPLES, GateEffects
from supervisor.core.model import Model
from supervisor.site.tables import MAX_MAGNITUDE

# For each pool: about the chance that an attack begins so, over that of a harmless leap of this size.
LOG_BAYES_FACTOR = 7.5
# As shares of what the gate law gives. The levels soon check the flow, and waves may overshoot it.
PACE_SHARES = 0.35, 2.0
# A pool shows it for so many samples in a row, and the other within so many more.
SHOWING_SAMPLES, TRAVEL_SAMPLES = 2, 4
# A wrong gain cannot explain a flow that is off by this many times the gate's own recent moves.
MOVE_RATIO = 2.0


class SlamDetector:
    """Arrays are (shut and open, flows), over the flows of `GateEffects`."""

    def __init__(self, model: Model, effects: GateEffects) -> None:
        self._effects, self._samples, limits = effects, 0, model.limits
        ends = limits.to_input(np.array([limits.lowest, limits.highest]))
        self._ends = np.minimum(ends, MAX_MAGNITUDE)[:, effects.gate] * effects.gains
        self._pools = np.bincount(effects.gate, minlength=len(model.gate_names))
        self._run, self._left = np.zeros((2, *self._ends.shape), dtype=int)
        self.slammed: Flags = np.zeros(self._pools.size, dtype=bool)

    def update(self, gained: Floats, least: Floats) -> None:
        """Over pools: the level gained beyond the balance, or 0, and the least that is no offtake."""
        effects, self._left = self._effects, np.maximum(self._left - 1, 0)
        self.slammed = np.zeros(self._pools.size, dtype=bool)
        self._samples += 1
        # At first, the site's flows are only taken to be in balance.
        if self._samples <= KEPT_SAMPLES or not (far := np.abs(gained) > least).any():
            self._run[:] = 0
            return
        own, expected = gained[effects.sensor], self._ends - effects.now
        fits = (own * expected > PACE_SHARES[0] * expected**2) & (
            np.abs(own) < PACE_SHARES[1] * np.abs(expected)
        )
        unmoved = np.abs(own) > MOVE_RATIO * np.ptp(effects.lately, axis=0)
        self._run = (self._run + 1) * (fits & unmoved & far[effects.sensor])
        self._left[self._run == SHOWING_SAMPLES] = TRAVEL_SAMPLES
        for left in self._left:
            self.slammed |= np.bincount(effects.gate, left > 0, self._pools.size) == self._pools
        self._left[:, self.slammed[effects.gate]] = 0
