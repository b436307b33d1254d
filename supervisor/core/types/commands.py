"""What control decides at a sample. Arrays are over gates unless they say otherwise."""

from collections.abc import Mapping
from dataclasses import dataclass

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Condition


@dataclass(frozen=True)
class Commands:
    # The positions to command, and the same without the probe, within one step of those.
    positions: Floats
    resting_positions: Floats
    # The inputs that the commands should give.
    inputs: Floats
    # Over sensors: the level that each is being held to.
    reference: Floats
    # Why each gate that has no probe has none; and of those, the gates that an order keeps still.
    unprobed: Mapping[str, str]
    fixed_by_order: tuple[str, ...]
    conditions: tuple[Condition, ...]


@dataclass(frozen=True)
class Outlook:
    """What control expects of the next window, for its plan."""

    # (window + 1, sensors)
    reference: Floats
    resting: Floats
    ordered: Floats
    # Set by hand, or ordered shut.
    fixed: Flags
    # (samples, gates): how far orders will move each input, if there are any.
    ordered_moves: Floats | None
    # What the probe may take of the budget, in metres a sample.
    probe_travel: Floats
