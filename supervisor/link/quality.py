"""Whether a value that a server calls Good can be used."""

import math
from datetime import datetime

from asyncua import ua

from supervisor.link.faults import ARRAY, EMPTY, STRUCTURE, explain_status
from supervisor.link.numbers import code_of, is_good, number_in
from supervisor.link.session import value_of
from supervisor.site import Gate, Instrument, Sensor, Site
from supervisor.site.ranges import FURTHEST_LEVEL_M, valid_range

# A level this little past its valid range is water beyond the sensor, and no code for a fault.
OVER_RANGE_M = 0.5
STALE_AFTER_SAMPLES = 3
LATE_SHARE_OF_PERIOD = 0.5
OUT_OF_RANGE = "out of range; check the instrument, and scale, offset, valid_min_m and valid_max_m"

Codes = ua.StatusCodes
LIMIT_BITS = 0x300
# Good, yet not what the sensor measures (Part 8).
UNMEASURED = {Codes.GoodLocalOverride, Codes.GoodClamped, Codes.GoodNoData, Codes.GoodEdited}
AT_END_OF_RANGE = {Codes.UncertainEngineeringUnitsExceeded, Codes.UncertainSensorNotAccurate}


def judge(site: Site, entry: Gate | Instrument, data: ua.DataValue) -> float | str:
    """The value in the site's units, or the reason why there is none."""
    raw, tag, status = number_in(data), entry.tag, data.StatusCode
    if status and not is_good(status):
        return explain_status(status)
    if raw is None:
        return _no_number(data)
    if not isinstance(entry, Gate) and code_of(status) in UNMEASURED:
        return explain_status(status)
    if not isinstance(entry, Gate) and status and status.value & LIMIT_BITS:
        return "the value is held at a limit of its range; check the instrument"
    metres, (low, high) = tag.to_metres(raw), valid_range(site, entry)
    return metres if low <= metres <= high else OUT_OF_RANGE


def _no_number(data: ua.DataValue) -> str:
    value = value_of(data)
    if isinstance(value, list):
        return ARRAY
    if value is None:
        return EMPTY
    if data.Value.VariantType is ua.VariantType.ExtensionObject:
        return STRUCTURE
    if isinstance(value, float):
        return "the tag holds no finite number; check the instrument"
    return f"the tag holds {value!r:.30}, which is not a number; check the node key, and the instrument"


def end_of_range(sensor: Sensor, data: ua.DataValue) -> float | None:
    """For a level that is no measurement: the end of its sensor's range, if it says that it is past that."""
    raw, tag, status = number_in(data), sensor.tag, data.StatusCode
    if raw is None or code_of(status) == Codes.GoodLocalOverride or (status and status.is_bad()):
        return None
    metres = tag.to_metres(raw)
    low, high = tag.valid_min_m, tag.valid_max_m
    end = min(max(metres, metres if low is None else low), metres if high is None else high)
    flagged = bool(status and status.value & LIMIT_BITS) or code_of(status) in AT_END_OF_RANGE
    if abs(metres - end) > OVER_RANGE_M or abs(end - sensor.setpoint_m) > FURTHEST_LEVEL_M:
        return None
    return end if flagged or (end != metres and is_good(status)) else None


class Lateness:
    """Notices a server that answers from a cache: a new value is stamped before the read that missed it.

    A value that has merely stayed the same for long is not late.
    """

    def __init__(self, period_s: float, stale_after_s: float) -> None:
        self._least_age_s, self._stale_after_s = LATE_SHARE_OF_PERIOD * period_s, stale_after_s
        # The server's clock less ours. Some servers renew their time only once a second.
        self._offset_s = -math.inf
        # By tag: its last stamp, when that read was sent, how many values in a row were late, and the age.
        self._seen: dict[str, tuple[datetime, float, int, float]] = {}

    def note_clock(self, server_time: datetime, now_s: float) -> None:
        offset_s = server_time.timestamp() - now_s
        self._offset_s = offset_s if offset_s < self._offset_s - 2 else max(offset_s, self._offset_s)

    def age_s(self, name: str, stamp: datetime, asked_s: float, *, in_a_row: int) -> float | None:
        """How old this tag's values are when they come, if that many in a row have been late."""
        last, last_asked_s, late, age_s = self._seen.get(name, (stamp, asked_s, 0, 0.0))
        if stamp != last:
            stamped_s = stamp.timestamp() - self._offset_s
            age_s = asked_s - stamped_s
            # A stamp that is older still is stale, or from another clock.
            is_late = stamped_s < last_asked_s and self._least_age_s < age_s <= self._stale_after_s
            late = (late + 1) * is_late
        self._seen[name] = stamp, asked_s, late, age_s
        return age_s if late >= in_a_row else None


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
