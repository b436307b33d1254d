"""What the diagnosis hands back to the estimator within a sample, for a new belief.

Likelihoods are over the believed mode's, so they must be weighed again once a verdict has changed that.
"""

from collections.abc import Callable
from dataclasses import dataclass

from supervisor.arrays import Flags, Floats
from supervisor.core.types.belief import Belief


@dataclass(frozen=True)
class Assume:
    """From now on, these gates are believed blocked, and these subsystems' readings forged."""

    blocked: Flags
    forged: Flags


@dataclass(frozen=True)
class StartOver:
    """This gate's pools drop their evidence, and learn its gain anew."""

    gate: int
    model_changed: bool


@dataclass(frozen=True)
class NewShortfall:
    """The degraded gates fell this far short over the last sample, as in `Drive.shortfall`."""

    shortfall: Floats | None


Revision = Assume | StartOver | NewShortfall
Revise = Callable[[Revision], Belief]
