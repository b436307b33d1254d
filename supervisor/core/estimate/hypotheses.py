"""The hypotheses that compete for a subsystem's readings: each mode, and the ways to be in it."""

from enum import IntEnum

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core import tuning
from supervisor.core.graph import assignments
from supervisor.core.model import Model, Stack

# Beside 1 for each way to freeze. A late gate shows so plainly that it needs little.
WEAK_PRIOR, LATE_PRIOR = 0.2, 0.03


class Way(IntEnum):
    # Healthy gates have about the site's gains, and the others have frozen with their setpoints.
    PLAIN = 0
    UNFITTED = 1
    CREST = 2
    # One gate passes half of each change, or obeys about three samples late.
    WEAK = 3
    LATE = 4
    # The readings answer no gate. They move as a controlled pool's do, or only by their noise.
    REPLAYED = 5
    CALM = 6


class Hypotheses:
    """For one stack. The first hypotheses are the modes' plain ones. One more mode, `forged`, comes last."""

    def __init__(self, model: Model, stack: Stack) -> None:
        limits, gates = model.limits, stack.gates.shape[1]
        self.forged = modes = 2**gates
        self.digits: Ints = 2 ** np.arange(gates)[::-1]
        rows = [(mode, Way.PLAIN, 1.0) for mode in range(modes)]
        if stack.gain_std.any():
            rows.append((0, Way.UNFITTED, tuning.UNFITTED_CHANCE))
        if model.holds and (limits.holds_head & (limits.upstream >= 0))[stack.gates].any():
            rows += [(mode, Way.CREST, 1.0) for mode in range(1, modes)]
        if model.is_working_channel:
            shares = {Way.WEAK: WEAK_PRIOR, Way.LATE: LATE_PRIOR}
            rows += [(mode, way, share) for way, share in shares.items() for mode in self.digits]
            rows += [(modes, Way.REPLAYED, 1.0), (modes, Way.CALM, 1.0)]
        self.mode, self.way, prior = (np.array(column) for column in zip(*rows, strict=True))
        # Whether gates may follow in part, and readings be forged.
        self.has_tampering = bool((self.mode == self.forged).any())
        # (modes, hypotheses)
        self.of_mode: Floats = (self.mode == np.arange(modes + 1)[:, None]) * 1.0
        self.prior: Floats = prior / (self.of_mode @ prior)[self.mode]
        # (hypotheses, gates): where the gate does not simply follow.
        self.blocked: Flags = assignments(gates)[np.minimum(self.mode, modes - 1)].astype(bool)
        self.is_partial: Flags = (self.way == Way.WEAK) | (self.way == Way.LATE)
        # (gates, hypotheses); and for each subsystem, where a gate's flow is that of a frozen leaf or crest.
        self.healthy = 1.0 - self.blocked.T
        self.weak, self.late = (1.0 * self.blocked.T * (self.way == way) for way in (Way.WEAK, Way.LATE))
        follows = (model.frozen_follows > 0)[stack.gates][..., None] | (self.way == Way.CREST)
        self.follows = 1.0 * (self.blocked.T & follows & (self.mode < modes))
        # (subsystems, hypotheses)
        unfitted = (self.way == Way.UNFITTED) & (stack.gain_std[:, None] > 0)
        self.gain_std = np.where(unfitted, tuning.UNFITTED_GAIN_STD, stack.gain_std[:, None])
