"""From the times on a wall clock, which skips an hour and repeats one, to UTC."""

from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from supervisor.arrays import Floats
from supervisor.errors import InputError

HOUR_S = 3600
# Between them, these change their clocks when nearly every zone with daylight saving does.
USUAL_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/Denver",
    "America/Santiago",
    "Australia/Sydney",
    "Pacific/Auckland",
    "Africa/Cairo",
    "Asia/Jerusalem",
)


def to_utc(wall_s: Floats, values: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    """For one signal's records in the file's order: the earliest and the latest instant of each.

    They differ only in a repeated hour whose two passes the order of the rows does not tell apart.
    """
    sides = _localised(wall_s, zone, True), _localised(wall_s, zone, False)
    if (skipped := np.isnan(sides[0])).any():
        raise InputError(f"{_text(wall_s[skipped][0])} never happened in {zone}; is --timezone right?")
    early, late = np.minimum(*sides), np.maximum(*sides)
    twice = np.flatnonzero(early != late)
    rows = twice[:: int(np.sign(np.sign(np.diff(wall_s)).sum())) or 1]
    for day in np.unique(wall_s[rows] // (24 * HOUR_S)):
        hour = rows[wall_s[rows] // (24 * HOUR_S) == day]
        steps = np.diff(wall_s[hour])
        turns = np.flatnonzero(steps < 0)
        if not turns.size:
            turns = np.flatnonzero((steps == 0) & (np.diff(values[hour]) != 0) & (hour.size == 2))
        if turns.size == 1:
            first, second = np.split(hour, turns + 1)
            late[first], early[second] = early[first], late[second]
    return early, late


def refuse_clock_changes(wall_s: Floats) -> None:
    """Times with no zone are taken as they are, unless they skip or repeat an hour just when clocks do."""
    hours, counts = np.unique(wall_s // HOUR_S, return_counts=True)
    records = dict(zip(hours.tolist(), counts.tolist(), strict=True))
    going_back = np.flatnonzero(np.diff(wall_s) < 0)
    # In a file that is otherwise in order, time turns back only where the clock did.
    turns = set(wall_s[going_back + 1] // HOUR_S) if going_back.size < wall_s.size / 20 else set()
    suspects = {}
    for hour, count in records.items():
        if hour + 1 not in records and hour + 2 in records:
            suspects[hour + 1] = "skips"
        around = records.get(hour - 1, 0), records.get(hour + 1, 0)
        if (min(around) and count > 1.5 * max(around)) or hour in turns:
            suspects[hour] = "repeats"
    middles = (np.array(list(suspects)) + 0.5) * HOUR_S
    for name in USUAL_ZONES if suspects else ():
        summer, winter = (_localised(middles, ZoneInfo(name), side) for side in (True, False))
        for (hour, verb), one, other in zip(suspects.items(), summer, winter, strict=True):
            if one != other and np.isnan(one) == (verb == "skips"):
                raise InputError(
                    f"it {verb} the hour from {_text(hour * HOUR_S)}, as clocks do for daylight saving; name "
                    f"its zone, as in --timezone {name}, or give --timezone UTC if its clock never changes"
                )


def _localised(wall_s: Floats, zone: tzinfo, summer: bool) -> Floats:
    whole = np.floor(wall_s)
    clock = pd.DatetimeIndex(whole.astype("datetime64[s]"))
    instants = clock.tz_localize(zone, ambiguous=np.full(wall_s.size, summer), nonexistent="NaT")
    return np.asarray(np.where(instants.isna(), np.nan, instants.asi8 + (wall_s - whole)))


def _text(wall_s: float) -> str:
    return str(np.datetime64(int(wall_s), "s")).replace("T", " ")[:16]
