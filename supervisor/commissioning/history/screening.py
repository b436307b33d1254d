"""Values that cannot be true: codes for no value, and those outside a tag's valid range."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.history.names import entries
from supervisor.errors import InputError
from supervisor.site import Gate, Sensor, Site
from supervisor.site.display import FOOT_M
from supervisor.site.ranges import level_ranges, valid_range

# A level stays further than this from its setpoint, but for so many strays, only in another unit or datum.
FAR_M, STRAY_SHARE = 3.0, 0.01
# Of a tag's numbers, more than this share out of range is no passing fault.
MOST_INVALID_SHARE = 0.25
SENTINELS = [
    *(
        whole + part
        for whole in (99, 999, 9999, 99_999, 999_999, 9_999_999)
        for part in (0, 0.9, 0.99, 0.999)
    ),
    *(99.9, 999.25, 888, 8888, 6999, 7999, 777, 7777, 32_767, 32_768, 65_535, 2**31 - 1, 2**31, 2**32 - 1),
]


def is_sentinel(numbers: Floats) -> Flags:
    """Whether each is a number that loggers write for no value. In millimetres it may be a true one too."""
    size = np.abs(numbers)
    return np.asarray(np.isin(np.round(np.minimum(size, 1e12), 3), np.round(SENTINELS, 3)) | (size > 1e30))


class Screen:
    def __init__(self, site: Site, notes: list[str]) -> None:
        self._site, self._notes, self._entries = site, notes, entries(site)
        self._levels = level_ranges(site)

    def apply(self, column: int, name: str, values: Floats, coded: Flags, *, is_stated: bool) -> None:
        """Sets what cannot be true to NaN. `coded` marks the sentinels, and `is_stated` is of the unit."""
        entry = self._entries[column] if column < len(self._entries) else None
        ordinary = values[np.isfinite(values) & ~coded]
        low, high = valid_range(self._site, entry) if entry else (-np.inf, np.inf)
        # A code is believed only where a true value could well be.
        least, most = np.quantile(ordinary, [0, 1]) if ordinary.size else (np.inf, -np.inf)
        if isinstance(entry, Gate):
            least, most = max(entry.lowest, low), min(entry.highest, high)
        elif isinstance(entry, Sensor):
            limits = self._levels[name]
            least = max(limits.lowest_plausible, entry.setpoint_m - FAR_M)
            most = min(limits.highest_plausible, entry.setpoint_m + FAR_M)
        invalid = (values < low) | (values > high) | coded & ((values < least) | (values > most))
        self._check_unit(
            name, entry, ordinary, float(((ordinary < low) | (ordinary > high)).sum()), is_stated
        )
        if invalid.any():
            self._notes.append(
                f"Took values of {name} as missing that are codes for none, or outside its valid range: "
                f"{invalid.sum():,}, such as {values[invalid][0]:g}."
            )
            values[invalid] = np.nan

    def _check_unit(self, name: str, entry: object, values: Floats, outside: float, is_stated: bool) -> None:
        if not values.size or not self._site.pools:
            return
        # A dead sensor's zeros say nothing of the unit.
        levels = values[values != 0]
        if isinstance(entry, Sensor) and levels.size and self._is_never_near(entry, levels):
            doubt = (
                f"{name} is usually {np.median(levels):g}, far from its setpoint of {entry.setpoint_m:g} m"
            )
        elif isinstance(entry, Gate) and outside > MOST_INVALID_SHARE * values.size:
            doubt = f"{outside / values.size:.0%} of the commands of {name} are far outside its limits"
        else:
            return
        if not is_stated:
            raise InputError(f"{doubt}; say which unit it is in, as in --unit {name}=ft")
        self._notes.append(f"{doubt}: is it from the site's datum?")

    def _is_never_near(self, sensor: Sensor, levels: Floats) -> bool:
        """A shallow pool is not far off in feet, but it is then always past its limits."""
        limits = self._levels[sensor.name]
        could_be_feet = (
            limits.low < FOOT_M * np.median(levels) < limits.high < np.quantile(levels, STRAY_SHARE)
        )
        return bool(could_be_feet or np.quantile(np.abs(levels - sensor.setpoint_m), STRAY_SHARE) > FAR_M)
