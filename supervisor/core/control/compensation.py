"""How control allows for the gates that follow only in part."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model.following import Manner, part_way
from supervisor.core.types.diagnosis import DegradedGate


class Compensation(NamedTuple):
    """Over gates. A weak gate passes its `share` of each change since it stood at `start`."""

    share: Floats
    start: Floats
    power: Floats
    # Feedback keeps within these inputs. The probe does not, so that a mended gate is seen.
    lowest: Floats
    highest: Floats
    late: Flags

    @classmethod
    def of(cls, degraded: Mapping[int, DegradedGate], by_levels: Floats) -> Self:
        share, start, power, lowest, highest = np.outer([1, 0, 1, -np.inf, np.inf], np.ones(by_levels.size))
        own = cls(share, start, power, lowest, highest, np.zeros(by_levels.size, dtype=bool))
        for gate, each in degraded.items():
            following, followers = each.following, each.followers
            own.share[gate], own.start[gate] = following.share, followers.start + by_levels[gate]
            own.power[gate] = followers.power
            own.late[gate] = following.manner is Manner.LATE
            if following.manner is Manner.CAPPED:
                own.highest[gate] = following.bound + by_levels[gate]
            elif following.manner is Manner.FLOORED:
                own.lowest[gate] = following.bound + by_levels[gate]
            elif following.manner in (Manner.CLOSES_ONLY, Manner.OPENS_ONLY):
                # Any move would be for good.
                own.lowest[gate] = own.highest[gate] = each.reached + by_levels[gate]
        return own

    def command_for(self, inputs: Floats) -> Floats:
        return part_way(self.start, inputs, 1 / self.share, self.power)
