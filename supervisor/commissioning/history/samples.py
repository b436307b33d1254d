"""A history once it has been read."""

from dataclasses import dataclass, replace
from datetime import UTC, datetime, tzinfo

import numpy as np

from supervisor.arrays import Floats, Ints


@dataclass(frozen=True)
class History:
    """One row for each sample, with columns in the site's order. NaN is missing or unknown."""

    # Seconds since 1970, UTC.
    times_s: Floats
    # Counted from the first row. A long silence is left out, and the numbers jump across it.
    samples: Ints
    levels_m: Floats
    # The heads in force since the previous sample.
    applied_m: Floats
    # The zone to show times in.
    zone: tzinfo = UTC
    # What was assumed or left out while reading, for the user to check.
    notes: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice) -> "History":
        return replace(
            self,
            times_s=self.times_s[rows],
            samples=self.samples[rows],
            levels_m=self.levels_m[rows],
            applied_m=self.applied_m[rows],
        )

    def between(self, start_s: float, end_s: float) -> "History":
        inside = np.flatnonzero((self.times_s >= start_s) & (self.times_s <= end_s))
        return self[inside[0] : inside[-1] + 1] if inside.size else self[:0]

    def time_text(self, row: int) -> str:
        return datetime.fromtimestamp(self.times_s[row], self.zone).isoformat(" ", "seconds")
