"""What was understood of each tag, for the user to check before anything is made of it."""

import math

import numpy as np

from supervisor.commissioning.history.names import POSITION_SUFFIX, entries
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.history.words import listing
from supervisor.errors import printable
from supervisor.site import Gate, Site

COLUMNS = "Tag", "Column", "Unit", "Range", "Period", "Missing"


def understood(site: Site, history: History) -> list[list[str]]:
    """The range is in the site's units, and what is missing is a share of the samples."""
    # The first sample has no command before it.
    tables = history.levels_m, history.applied_m[1:], history.tailwaters_m, history.seconds_m
    series = [values for table in tables if table is not None for values in table.T]
    rows = []
    for entry, values in zip(entries(site), series, strict=True):
        source, known = history.sources.get(entry.name), values[np.isfinite(values)]
        unit = entry.unit if isinstance(entry, Gate) else "m"
        found = (
            [listing(source.headings), source.unit]
            if source
            else ["none" if history.sources else "journal", ""]
        )
        rows.append(
            [
                entry.name + POSITION_SUFFIX * bool(source and source.is_position),
                *map(printable, found),
                f"{known.min():.3f} to {known.max():.3f} {unit}" if known.size else "no values",
                _duration(source.period_s if source else site.sample_time_s),
                f"{1 - known.size / max(values.size, 1):.1%}",
            ]
        )
    return rows


def _duration(seconds: float) -> str:
    if math.isnan(seconds):
        return "one record"
    return f"{seconds / 60:.4g} min" if seconds >= 60 else f"{seconds:.3g} s"
