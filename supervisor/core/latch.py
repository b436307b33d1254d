"""On and off delays, counted in samples, so that conditions do not chatter."""

from collections.abc import Mapping

import numpy as np

from supervisor.arrays import Flags


class Latch:
    """Each flag rises after `rise_after` bad samples in a row, and falls after `fall_after` good ones."""

    def __init__(self, names: list[str], rise_after: int, fall_after: int) -> None:
        self._names = names
        self._rise_after, self._fall_after = rise_after, fall_after
        self._run = np.zeros(len(names), dtype=int)
        self.up: Flags = np.zeros(len(names), dtype=bool)

    def update(self, bad: Flags, good: Flags, known: Flags | None = None) -> None:
        """A sample that is not `known` neither adds to a run nor breaks it."""
        # As on most samples.
        if not (np.count_nonzero(bad) or np.count_nonzero(self.up) or np.count_nonzero(self._run)):
            return
        run = (self._run + 1) * np.where(self.up, good, bad)
        self._run = run if known is None else np.where(known, run, self._run)
        if np.count_nonzero(self._run):
            flips = self._run >= np.where(self.up, self._fall_after, self._rise_after)
            self.up = self.up ^ flips
            self._run[flips] = 0

    def raised(self) -> list[str]:
        return [self._names[index] for index in self.up.nonzero()[0].tolist()]

    def runs(self) -> dict[str, int]:
        """The samples counted so far towards each flag's next change."""
        return {self._names[index]: int(self._run[index]) for index in self._run.nonzero()[0]}

    @property
    def rising(self) -> Flags:
        return ~self.up & (self._run > 0)

    def restore(self, raised: list[str], runs: Mapping[str, int], where: Flags | bool = True) -> None:
        self.up = np.where(where, [name in raised for name in self._names], self.up)
        self._run = np.where(where, [runs.get(name, 0) for name in self._names], self._run)
