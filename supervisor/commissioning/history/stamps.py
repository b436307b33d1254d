"""Time stamps as text. A file's dates are read together at its end, when all can bear on their order."""

import math
import re
from functools import lru_cache

import numpy as np
import pandas as pd

from supervisor.arrays import Floats
from supervisor.commissioning.history.options import DateOrder
from supervisor.errors import InputError

DAY_S = 86_400
STAMP = re.compile(
    r"(.*?\d)(?:(?:t|[\s,_]+|\. )(\d\d?[:.]\d\d.*|\d{4}(?:\d\d)?(?:[.z+-].*)))?|(\d{8})t(\d{4,6})"
)
CLOCK = re.compile(
    r"(\d\d?)[:.]?(\d\d)(?:[:.]?(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?\s?m\.?)?"
    r"\s*(z|utc|gmt)?\s*(?:([+-])(\d\d?):?(\d\d)?)?"
)
NUMBER = re.compile(r"\d+(?:[.,]\d*)?")
# Days from the spreadsheets' day 0 to 1970.
SERIAL_1970 = 25_569
PLAIN_DATES = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d")
ORDERED_DATES: dict[DateOrder, tuple[str, ...]] = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}
FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}
UNREADABLE = "", math.nan, math.nan


class Stamps:
    def __init__(self) -> None:
        self._dates: dict[str, int] = {}

    def split(self, cells: pd.Series) -> Floats:
        """(cells, 3): a number for the date's text, the seconds past its midnight, and the offset if any."""
        codes, texts = pd.factorize(cells)
        parts = [
            (self._dates.setdefault(date, len(self._dates)), seconds, offset)
            for date, seconds, offset in map(_split, texts)
        ]
        return np.array(parts, dtype=float).reshape(-1, 3).take(np.asarray(codes), axis=0)

    def midnights_s(self, order: DateOrder | None) -> Floats:
        """For each date's number, its seconds since 1970; NaN if it is no date."""
        texts = list(self._dates)
        words = pd.Series([_date_words(text) for text in texts], dtype=object)
        readings = {
            name: _read(words, PLAIN_DATES + formats)
            for name, formats in ORDERED_DATES.items()
            if order in (name, None)
        }
        most = max(np.isfinite(days).sum() for days in readings.values())
        (name, days), *rivals = (item for item in readings.items() if np.isfinite(item[1]).sum() == most)
        for rival, other in rivals:
            if (differ := np.flatnonzero(np.isfinite(days) & (days != other))).size:
                raise InputError(
                    f"the date {texts[differ[0]]!r:.40} could have the {FIRST[name]} or the {FIRST[rival]} "
                    f"first; say which with --date-order {name} or --date-order {rival}"
                )
        return days


def _split(text: str) -> tuple[str, float, float]:
    text = text.strip().strip("'=\"\ufeff").lower()
    if (NUMBER.fullmatch(text) and len(text) != 8) or re.fullmatch(r"\d{5}[.,]\d\d", text):
        return _counted(float(text.replace(",", ".")))
    if not (stamp := STAMP.fullmatch(text)):
        return UNREADABLE
    return stamp[1] or stamp[3], *_clock(stamp[2] or stamp[4] or "0:00")


def _counted(number: float) -> tuple[str, float, float]:
    """A spreadsheet's days, or seconds or milliseconds since 1970. From 1973 to 2100 they do not overlap."""
    if 27_000 < number < 73_000:
        return "1970-01-01", round((number - SERIAL_1970) * DAY_S), math.nan
    for per_second in (1, 1000):
        if 1e8 < number / per_second < 4.1e9:
            return "1970-01-01", number / per_second, 0.0
    return UNREADABLE


@lru_cache(maxsize=DAY_S)
def _clock(text: str) -> tuple[float, float]:
    if not (clock := CLOCK.fullmatch(text)):
        return math.nan, math.nan
    hours, minutes, seconds, half, utc, sign, ahead_hours, ahead_minutes = clock.groups("")
    hour = int(hours) % 12 + 12 * (half == "p") if half else int(hours)
    time = 3600 * hour + 60 * int(minutes) + float(seconds.replace(",", ".") or 0)
    offset = 3600 * int(sign + ahead_hours) + 60 * int(sign + (ahead_minutes or "0")) if sign else 0
    return time if time <= DAY_S and int(minutes) < 60 else math.nan, offset if sign or utc else math.nan


def _date_words(text: str) -> str:
    """`Fri, 18-December-2026` becomes `18 dec 2026`."""
    text = re.sub(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th)\b", "", text)
    return " ".join(word if word.isdigit() else word[:3] for word in re.findall(r"[a-z]+|\d+", text))


def _read(words: pd.Series, formats: tuple[str, ...]) -> Floats:
    midnights = np.full(len(words), np.nan)
    for form in formats:
        dates = pd.to_datetime(words, format=form, errors="coerce")
        dates = dates.where(dates.dt.year.between(1970, 2200))
        seconds = (dates - pd.Timestamp(0)).dt.total_seconds().to_numpy()
        midnights = np.where(np.isnan(midnights), seconds, midnights)
    return midnights
