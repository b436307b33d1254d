"""A history once it has been read."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo

import numpy as np
import pandas as pd

from supervisor.arrays import Floats, Ints
from supervisor.site import Site


@dataclass(frozen=True)
class Source:
    """Where in the files a pool's or a gate's values were found."""

    headings: list[str]
    unit: str
    # The usual time between its records.
    period_s: float
    # Whether a gate's measured positions stand in for its commands.
    is_position: bool = False


@dataclass(frozen=True)
class History:
    """One row for each sample, with columns in the site's order. NaN is missing or unknown."""

    # Seconds since 1970, UTC.
    times_s: Floats
    # Counted from the first row. A long silence is left out, and the numbers jump across it.
    samples: Ints
    levels_m: Floats
    # The commands in force since the previous sample.
    applied_m: Floats
    # The zone to show times in.
    zone: tzinfo = UTC
    # What was assumed or left out while reading, for the user to check.
    notes: tuple[str, ...] = ()
    # Where the history has any: the tailwaters, and each pool's ordered offtake since the previous sample.
    tailwaters_m: Floats | None = None
    offtakes_m3s: Floats | None = None
    # The readings of the pools' second sensors.
    seconds_m: Floats | None = None
    # By name, for a history that was read from files.
    sources: Mapping[str, Source] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, rows: slice) -> "History":
        return replace(
            self,
            times_s=self.times_s[rows],
            samples=self.samples[rows],
            levels_m=self.levels_m[rows],
            applied_m=self.applied_m[rows],
            tailwaters_m=None if self.tailwaters_m is None else self.tailwaters_m[rows],
            offtakes_m3s=None if self.offtakes_m3s is None else self.offtakes_m3s[rows],
            seconds_m=None if self.seconds_m is None else self.seconds_m[rows],
        )

    def readings_m(self, site: Site) -> Floats:
        """(samples, the site's instruments)"""
        others = (self.tailwaters_m, site.tailwaters), (self.seconds_m, site.second_sensors)
        columns = [
            np.full((len(self), len(sensors)), np.nan) if own is None else own for own, sensors in others
        ]
        return np.hstack([self.levels_m, *columns])

    def between(self, start_s: float, end_s: float) -> "History":
        inside = np.flatnonzero((self.times_s >= start_s) & (self.times_s <= end_s))
        return self[inside[0] : inside[-1] + 1] if inside.size else self[:0]

    def time_text(self, row: int) -> str:
        return datetime.fromtimestamp(self.times_s[row], self.zone).isoformat(" ", "seconds")


def from_columns(site: Site, times_s: Floats, samples: Ints, table: Floats) -> History:
    """`table` has the `column_names`. An order that is not known is taken to stay as it was."""
    levels, applied, tailwaters, seconds, ordered = np.hsplit(
        table, np.cumsum([len(site.sensors), len(site.gates), len(site.tailwaters), len(site.second_sensors)])
    )
    # A sensor that serves several gates needs a column under only one of their names.
    sources = np.array(site.tailwater_sources)
    for place in np.flatnonzero(np.isnan(tailwaters).all(axis=0)):
        tailwaters[:, place] = np.fmax.reduce(tailwaters[:, sources == sources[place]], axis=1)
    offtakes = None
    if np.isfinite(ordered).any():
        offtakes = np.zeros(levels.shape)
        offtakes[:, [bool(pool.area_m2) for pool in site.pools]] = (
            pd.DataFrame(ordered).ffill().bfill().fillna(0.0)
        )
    return History(
        times_s, samples, levels, applied, tailwaters_m=tailwaters, offtakes_m3s=offtakes, seconds_m=seconds
    )
