"""What the screen makes of a scan, with no model of the water."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from supervisor.arrays import Flags, Floats, Ints
from supervisor.conditions import Kind
from supervisor.core.types.scan import Scan
from supervisor.instruments import Use


class Repeats(NamedTuple):
    """Over sensors: readings that equal the one before."""

    # How many times each has just repeated itself.
    run: Ints
    # Whether that is too often to be chance, so that nothing should rely on it.
    held: Flags
    # Whether it often repeats itself in good health.
    is_coarse: Flags
    # Whether it was stuck, and has just moved.
    came_unstuck: Flags


class SensorHealth(NamedTuple):
    """Over sensors: what the later stages made of each at the last sample."""

    # They do without it; and perhaps why.
    out: Flags
    distrusted: Flags
    forged: Flags
    # The variance of its noise, over the site's.
    noise_ratio: Floats


class Pair(NamedTuple):
    """A pool with two sensors. Its level is the reading of the one in use."""

    pool: int
    in_use: str
    spare: str
    spare_reading: float
    spare_use: Use
    disagrees: bool


@dataclass(frozen=True)
class Observations:
    scan: Scan
    # Over sensors: one reading for each pool, or NaN.
    levels: Floats
    # Over the gates that have a sensor behind them.
    tailwaters: Floats
    # Over gates: the scan's commands, with NaN too for those that cannot be.
    applied: Floats
    # Over sensors: the ordered offtakes.
    offtakes_m3s: Floats

    # Over sensors. A reading is usable if it is a number of any earthly size.
    usable: Flags
    unusable_for: Ints
    # Within what the sensor can measure; and at the top of that, over the level's limit.
    in_range: Flags
    at_top: Flags
    late: Flags
    repeats: Repeats
    # Where a level alarm stands.
    past_a_limit: Flags
    # Where the reading comes from the other sensor than at the last sample.
    switched: Flags

    pairs: tuple[Pair, ...]
    # The names that each of the screen's alarms stands on: for the pools, and for the sensors of a pair.
    alarms: Mapping[Kind, list[str]]
    pair_alarms: tuple[tuple[Kind, str], ...]
