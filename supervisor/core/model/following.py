"""The ways in which a gate may follow its commands, and the input that each would make of them."""

from copy import copy
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats, clamp


class Manner(StrEnum):
    SOUND = "sound"
    FROZEN = "frozen"
    WEAK = "weak"
    LATE = "late"
    CAPPED = "capped"
    FLOORED = "floored"
    CLOSES_ONLY = "closes_only"
    OPENS_ONLY = "opens_only"


class Following(NamedTuple):
    manner: Manner
    # Of each change.
    share: float = 1.0
    lag: int = 0
    # The input that a capped or floored gate does not pass.
    bound: float = 0.0
    # Whether a gate that takes a head has frozen with its crest.
    crest: bool = False

    @property
    def is_degraded(self) -> bool:
        return self.manner not in (Manner.SOUND, Manner.FROZEN)


# A gate that follows this well has drifted, and one that follows this little is as good as frozen.
SOUND_SHARES, FROZEN_SHARES = (0.82, 0.9, 1.0, 1.15, 1.35), (0.0, 0.1)
WEAK_SHARES = {0.25: "a quarter", 0.33: "a third", 0.5: "half", 0.67: "two thirds"}
LAGS = (2, 3, 4, 5, 6, 8, 10)
# Bounds are tried at these shares of the usual input from it.
BOUNDS = np.linspace(-0.45, 0.45, 31)


def candidates(usual: float, scale: float) -> list[Following]:
    return [
        *(Following(Manner.SOUND, share) for share in SOUND_SHARES),
        Following(Manner.SOUND, lag=1),
        *(Following(Manner.FROZEN, share) for share in FROZEN_SHARES),
        Following(Manner.FROZEN, 0.0, crest=True),
        *(Following(Manner.WEAK, share) for share in WEAK_SHARES),
        *(Following(Manner.LATE, lag=lag) for lag in LAGS),
        Following(Manner.CLOSES_ONLY),
        Following(Manner.OPENS_ONLY),
        *(
            Following(manner, bound=usual + scale * offset)
            for manner in (Manner.CAPPED, Manner.FLOORED)
            for offset in BOUNDS.tolist()
        ),
    ]


def part_way(start: Floats | float, inputs: Floats, shares: Floats, power: Floats | float) -> Floats:
    """The inputs after these shares of the commands' changes."""
    first, last = (np.sign(each) * np.abs(each) ** (1 / power) for each in (start, inputs))
    commands = first + shares * (last - first)
    return np.asarray(np.sign(commands) * np.abs(commands) ** power)


class Followers:
    """One gate under each of some `followings`, from where it stood at the `start`.

    Its input goes as this `power` of its command. It never changes, so it can be handed from stage to stage.
    """

    def __init__(self, followings: list[Following], start: float, power: float) -> None:
        manners, self._shares, self._lags, bounds, self.crest = map(np.array, zip(*followings, strict=True))
        self._lowest = np.where(manners == Manner.FLOORED, bounds, -np.inf)
        self._highest = np.where(manners == Manner.CAPPED, bounds, np.inf)
        self._closes, self._opens = manners == Manner.CLOSES_ONLY, manners == Manner.OPENS_ONLY
        # Getting to a bound is not scored, or a gate that was slammed would seem to have one.
        self.start, self.reached = start, clamp(np.full(len(followings), start), self._lowest, self._highest)
        self.power = power
        # Newest first.
        self._commanded = (start,) * (max(LAGS) + 1)

    def after(self, commanded: float) -> "Followers":
        """One sample on."""
        later = copy(self)
        later._commanded = (commanded, *self._commanded[:-1])
        later.reached = clamp(
            part_way(self.start, np.array(later._commanded)[self._lags], self._shares, self.power),
            np.where(self._opens, self.reached, self._lowest),
            np.where(self._closes, self.reached, self._highest),
        )
        return later
