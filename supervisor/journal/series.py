"""A few of the samples' quantities over time, with the gaps in which no daemon took any."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np

from supervisor.arrays import Floats
from supervisor.journal.encoding import Sample
from supervisor.journal.reading import open_journal, stored_run

# Samples this far apart have a gap between them. The slack is for sped-up rigs.
GAP_PERIODS = 1.5
GAP_SLACK_S = 1.0
# Beside the stored columns: all that should leave an outlet, its base flow included.
DUE = "due_m3s"

# A column, and a name in it.
Quantity = tuple[str, str]


@dataclass(frozen=True)
class Series:
    times: Floats
    # (times, quantities). NaN is missing.
    values: Floats
    # The times of the samples on both sides of each.
    gaps: list[tuple[float, float]]


def series_of(samples: Iterable[Sample], quantities: Sequence[Quantity]) -> Series:
    """Only what is asked for is held in memory."""
    times, periods, rows = [], [], []
    for run, own in groupby(samples, lambda sample: sample.run):
        places = [
            run.position("ordered_m3s" if column == DUE else column, name) for column, name in quantities
        ]
        taken = [place or 0 for place in places]
        offsets = np.array([np.nan if place is None else 0.0 for place in places])
        floors = np.full(len(places), -np.inf)
        for index, (column, name) in enumerate(quantities):
            if column == DUE and name in run.outlets:
                offsets[index], floors[index] = run.outlets[name], min(run.outlets[name], 0.0)
        for sample in own:
            times.append(sample.time)
            periods.append(run.sample_time_s / run.speed)
            rows.append(np.maximum(np.frombuffer(sample.numbers, "<f8")[taken] + offsets, floors))
    gaps = [
        (before, after)
        for (before, after), period in zip(pairwise(times), periods, strict=False)
        if after - before > GAP_PERIODS * period + GAP_SLACK_S
    ]
    return Series(np.array(times), np.reshape(rows, (len(times), len(quantities))), gaps)


def stored_series(state_dir: Path, quantities: Sequence[Quantity], start: float, end: float) -> Series:
    """Takes in one sample beyond each end, so that a gap across it shows."""
    query = """
        SELECT run, sample, time, numbers FROM samples
        WHERE time >= coalesce((SELECT max(time) FROM samples WHERE time <= :start), :start)
        AND time <= coalesce((SELECT min(time) FROM samples WHERE time >= :end), :end) ORDER BY time
    """
    with open_journal(state_dir) as connection:
        # One transaction, so that no run is pruned between its samples and itself.
        connection.execute("BEGIN")

        def samples() -> Iterable[Sample]:
            for id, rows in groupby(
                connection.execute(query, {"start": start, "end": end}), lambda row: row[0]
            ):
                run = stored_run(connection, id)
                yield from (Sample(run, number, time, numbers, ()) for _, number, time, numbers in rows)

        return series_of(samples(), quantities)


def first_time(state_dir: Path) -> float | None:
    with open_journal(state_dir) as connection:
        time: float | None = connection.execute("SELECT min(time) FROM samples").fetchone()[0]
        return time


def thinned(series: Series, most: int) -> Series:
    """Each stretch becomes its lowest and its highest value, in their order, so that no peak is lost."""
    if (count := series.times.size) <= most:
        return series
    longest = sorted(sorted(series.gaps, key=lambda gap: gap[0] - gap[1])[: most // 4])
    breaks = np.searchsorted(series.times, [after for _, after in longest])
    edges = np.union1d(np.linspace(0, count, most // 2 - len(longest) + 1).astype(int), breaks)
    times, values, columns = [], [], np.arange(series.values.shape[1])
    for first, last in pairwise(edges):
        block = series.values[first:last]
        lowest = np.where(np.isnan(block), np.inf, block).argmin(axis=0)
        highest = np.where(np.isnan(block), -np.inf, block).argmax(axis=0)
        values += [block[np.minimum(lowest, highest), columns], block[np.maximum(lowest, highest), columns]]
        times += [series.times[first], series.times[last - 1]]
    return Series(np.array(times), np.array(values), longest)
