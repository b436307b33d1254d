"""The tracker's latest samples, kept so that a filter can be run through them again."""

from dataclasses import dataclass, field
from typing import NamedTuple

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.model.forcing import Drive, Forcing


@dataclass
class Sample:
    """Only the tracker writes to it: at later samples, it may add a reading or take one back."""

    # For each stack: the columns and covariance of a filter that starts here.
    starts: list[tuple[Floats, Floats]]
    readings: Floats
    used: Flags
    # Whether an unknown time had passed since the sample before.
    after_gap: bool
    # What acted until the next sample, and the same for each stack.
    drive: Drive | None = None
    forcings: list[Forcing] = field(default_factory=list)


class History(NamedTuple):
    # Oldest first, and ending with the latest.
    samples: tuple[Sample, ...]
    # Over subsystems: no detector holds evidence from before this sample.
    valid_from: Ints
