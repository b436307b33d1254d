"""Whether a reading is one that its sensor can give."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.model.limits import ABSURD_READING


def is_usable(readings: Floats) -> Flags:
    usable: Flags = np.abs(readings) <= ABSURD_READING
    return usable


def in_range(model: Model, levels: Floats) -> Flags:
    """Over sensors."""
    limits = model.level_limits
    within = (levels >= limits.lowest_plausible) & (levels <= limits.highest_plausible)
    found: Flags = (within | (not model.withholds_readings)) & is_usable(levels)
    return found
