"""What an active formulation asks for."""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats, Ints


@dataclass(frozen=True)
class Goal:
    """The least Jc with every log bound under `log_bound`, or else the least Jd with Jc under `cost`."""

    cost: float = np.inf
    log_bound: float = -np.inf

    @property
    def minimises_cost(self) -> bool:
        return self.log_bound > -np.inf


@dataclass(frozen=True)
class Candidate:
    """Moves near a local optimum, with estimates of its value and multipliers."""

    moves: Floats
    # Jc, or log Jd.
    value: float
    # The budget's multiplier, then the limits' in the order of `Region.linearise` for `keys`.
    price: float
    duals: Floats
    keys: Ints
