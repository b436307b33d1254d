"""Whether a value that a server calls Good can be used."""

from datetime import datetime

from asyncua import ua

from supervisor.link.faults import explain_status
from supervisor.link.numbers import is_good, number_in
from supervisor.site import Gate, Sensor, Site

# With no valid range in the site file, no level or head in a channel is this far from its usual value.
PLAUSIBLE_M = 50.0
LARGEST_VALUE = 1e12
STALE_AFTER_SAMPLES = 3


def judge(site: Site, entry: Gate | Sensor, data: ua.DataValue) -> float | str:
    """The value in metres, or the reason why there is none."""
    raw, tag = number_in(data), entry.tag
    if raw is None:
        if data.StatusCode and not is_good(data.StatusCode):
            return explain_status(data.StatusCode)
        return "the tag does not hold one finite number"
    metres = tag.to_metres(raw)
    usual = entry.nominal_head_m if isinstance(entry, Gate) else entry.setpoint_m
    unbounded = (tag.valid_max_m if metres > usual else tag.valid_min_m) is None
    reach = PLAUSIBLE_M if unbounded and site.pools else LARGEST_VALUE
    if abs(metres - usual) > reach or not tag.is_valid(metres):
        return "out of range; check the instrument, and scale, offset, valid_min_m and valid_max_m"
    return metres


class Freshness:
    """One sensor's readings, once a sample. Ages go by the server's own clock, so ours plays no part.

    With `max_age_s`, timestamps are believed. Without, they may be absent, constant or from a clock that
    is wrong, and are believed only as far as they have shown themselves to work.
    """

    def __init__(self, sample_time_s: float, max_age_s: float | None) -> None:
        self._max_age_s = max_age_s or STALE_AFTER_SAMPLES * sample_time_s
        # Counted in samples too, for servers with no clock and for rigs that run faster than theirs.
        self._most_repeats = self._max_age_s / sample_time_s
        self._believed = max_age_s is not None
        self._value: float | None = None
        self._stamp: datetime | None = None
        self._repeats = 0
        # None until the timestamps have shown whether they follow the value.
        self._stamps_move: bool | None = None

    def is_stale(self, value: float, stamp: datetime | None, server_time: datetime | None) -> bool:
        last, changed = self._stamp, value != self._value
        self._value, self._stamp = value, stamp
        if stamp is None:
            return False
        old = server_time is not None and (server_time - stamp).total_seconds() > self._max_age_s
        if last is not None and (stamp != last or changed):
            self._stamps_move, self._repeats = stamp != last, 0
            self._believed |= stamp > last and not old
        elif last is not None:
            self._repeats += 1
        if old and (self._believed or (self._repeats > 0 and self._stamps_move is not False)):
            return True
        return bool(self._stamps_move) and self._repeats > self._most_repeats
