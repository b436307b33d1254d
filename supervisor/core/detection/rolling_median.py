"""The last few values of a figure that detectors give, for medians that attacks cannot move."""

import numpy as np

from supervisor.arrays import Floats, Ints

LEAST_VALUES = 3
# A change's estimated start may be off by this many samples.
ONSET_SLACK = 2


class RollingMedian:
    """Values are (subsystems, ...), with NaN for none. The newest comes first."""

    def __init__(self, length: int, shape: tuple[int, ...]) -> None:
        self.values = np.full((length, *shape), np.nan)
        self._spans = np.zeros((length, 2), dtype=np.intp)

    def add(self, values: Floats, first_sample: int, last_sample: int, changed_at: Ints) -> None:
        """Also drops every value whose detector saw a subsystem's last known change of mode."""
        self.values[1:], self._spans[1:] = self.values[:-1], self._spans[:-1]
        self.values[0], self._spans[0] = values, (first_sample, last_sample)
        first, last = self._spans.T[..., None]
        self.values[(changed_at > 0) & (first < changed_at + ONSET_SLACK) & (last >= changed_at)] = np.nan

    def median(self, otherwise: Floats | float) -> tuple[Floats, Ints]:
        """The lower median, and how many values it rests on."""
        count = np.count_nonzero(~np.isnan(self.values), axis=0)
        middle = np.take_along_axis(np.sort(self.values, axis=0), (count[None] - 1) // 2, axis=0)[0]
        return np.where(count >= LEAST_VALUES, middle, otherwise), count
