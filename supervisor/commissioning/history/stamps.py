"""Time stamps as text. Dates are read together at the end, when all can bear on their order."""

import math
import re
import unicodedata
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd

from supervisor.arrays import Floats
from supervisor.commissioning.history.options import DateOrder
from supervisor.errors import InputError

DAY_S = 86_400
# The date's text, the seconds past its midnight if it has a time of day, and its zone's text.
Stamp = tuple[str, float | None, str]

ISO = re.compile(r"(\d{4}-\d\d-\d\d)[T ]([01]\d|2[0-3]):([0-5]\d):([0-5]\d(?:\.\d+)?)(Z|[+-]\d\d:\d\d|)")
HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)"
SECONDS = r"(?:[:.m](?P<second>\d\d?)(?:[.,:](?P<part>\d+))?s?)?"
# In the order that they are tried: 18:00 anywhere; then 18.00, 1800 or 18 after a date.
CLOCKS = [
    re.compile(pattern)
    for pattern in (
        rf"(?:(?<=\d{{4}}:)|(?<![\d:+]))(?P<hour>\d\d?)[:h](?P<minute>\d\d?)(?!\d){SECONDS}{HALF}?",
        rf"(?<=\d)(?:t|[\s,_-]+|\. )(?P<hour>\d\d?)[.-](?P<minute>\d\d)(?:[.-](?P<second>\d\d)"
        rf"(?:[.,](?P<part>\d+))?)?{HALF}?(?![\d./-]\d)(?=$|[\sz+])",
        r"(?<=\d)(?:t|[\s_-]+)(?P<hour>\d\d)(?P<minute>\d\d)(?P<second>\d\d)?(?:\.(?P<part>\d+))?(?=$|[\sz+-])",
        rf"(?<=\d)(?:t|[\s,_]+)(?P<hour>\d\d?)h?{HALF}?(?=$|z|\s*[a-z+])",
    )
]
ZONE = re.compile(
    r"\[?[a-z]+(?:/[a-z_+\d-]+)+\]?|(?:utc|gmt)?\s*[+-]\d\d?(?::?\d\d)?(?::00)?(?![\d./-])|\(?[a-z]{1,5}\b\)?(?!\.)"
)
NUMBER = re.compile(r"\d+(?:[.,]\d*)?(?:e\+?\d+)?")
# For a count: what it is at the start of 1970, and in a second. From 1973 to 2100 they do not overlap.
COUNTS = [(0, 10**power) for power in (0, 3, 6)] + [
    (116_444_736 * 10**9, 10**7),
    (621_355_968 * 10**9, 10**7),
]
SERIAL_1970 = 25_569
MONTHS = {
    "jan": "jan|ene|gen", "feb": "feb|fev", "mar": "mar|mrz|mrt|maa", "apr": "apr|avr|abr",
    "may": "may|mai|mei|mag", "jun": "jun|juin|giu", "jul": "jul|juil|lug", "aug": "aug|aou|ago",
    "sep": "sep|set", "oct": "oct|okt|ott|out", "nov": "nov", "dec": "dec|dez|dic",
}  # fmt: skip
FILLERS = re.compile(
    r"\b(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|at|of|de|um|uhr|a|t|dt|ldt)\b"
    r"|(?<=\d)(?:st|nd|rd|th|t)\b"
)
PLAIN_DATES = ("%Y %m %d", "%Y%m%d", "%d %b %Y", "%d %b %y", "%b %d %Y", "%b %d %y", "%Y %b %d")
ORDERED_DATES: dict[DateOrder, tuple[str, ...]] = {
    "dmy": ("%d %m %Y", "%d %m %y"),
    "mdy": ("%m %d %Y", "%m %d %y"),
    "ymd": ("%y %m %d",),
}
FIRST = {"dmy": "day", "mdy": "month", "ymd": "year"}


class Stamps:
    """Numbers the dates and the zones that it meets. Number 0 is none."""

    def __init__(self) -> None:
        self._dates, self.zones = {"": 0}, {"": 0}

    def numbered(self, stamps: Iterable[Stamp | None]) -> Floats:
        """(stamps, 3): the date's number, the seconds, and the zone's number."""
        dates, zones = self._dates, self.zones
        parts = [
            (dates.setdefault(date, len(dates)), seconds or 0.0, zones.setdefault(zone, len(zones)))
            for date, seconds, zone in (stamp or ("", 0.0, "") for stamp in stamps)
        ]
        return np.array(parts, dtype=float).reshape(-1, 3)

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


@lru_cache(maxsize=4096)
def read_stamp(text: str, form: str | None = None) -> Stamp | None:
    """None unless it has the shape of a date. `form` is for `strptime`."""
    if form:
        return _formatted(text.strip(), form)
    if iso := ISO.fullmatch(text):
        return iso[1], 3600 * int(iso[2]) + 60 * int(iso[3]) + float(iso[4]), iso[5].lower()
    if not 5 <= len(text) <= 100:
        return None
    text = _tidied(text)
    if NUMBER.fullmatch(text):
        return _counted(text)
    for pattern in CLOCKS:
        for clock in pattern.finditer(text):
            zone, after = _zone_after(text[clock.end() :])
            date = f"{text[: clock.start()]} {after}".strip(" ,_t-:")
            if (seconds := _seconds(clock)) is not None and _date_words(date):
                return date, seconds, zone
    return (text, None, "") if _date_words(text) else None


@lru_cache(maxsize=4096)
def read_clock(text: str) -> tuple[float, str] | None:
    """A time of day that stands alone, or on a spreadsheet's day 0: its seconds, and its zone's text."""
    text = re.sub(r"^\S*(?:1899|190[04])\S*[ t]", "", _tidied(text[:100]))
    clock = CLOCKS[0].match(re.sub(r"^(\d\d?)\.(\d\d\.)", r"\1:\2", text))
    if not clock or (seconds := _seconds(clock)) is None:
        return None
    zone, after = _zone_after(text[clock.end() :])
    return None if after.strip() else (seconds, zone)


def _tidied(text: str) -> str:
    text = text.strip().strip("'=\"#").lower()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("\u2212", "-").replace("\ufeff", "")
        text = re.sub(r"[上午오]([午前전])\s*([\d:]+)", r"\2 am", text)
        text = re.sub(r"[下午오]([午後후])\s*([\d:]+)", r"\2 pm", text)
        text = re.sub("[年月日년월일分秒]", " ", re.sub(r"[時时]\s*", ":", text))
        text = "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    return re.sub(r"^/date\((\d+).*", r"\1", text)


def _seconds(clock: re.Match[str]) -> float | None:
    parts = clock.groupdict("")
    hour, minute, second = (int(parts.get(name) or 0) for name in ("hour", "minute", "second"))
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half == "p") if hour <= 12 else hour
    seconds = 3600 * hour + 60 * minute + second + float(f"0.{parts.get('part', '')}0")
    return seconds if seconds <= DAY_S and minute < 60 and second <= 60 else None


def _zone_after(rest: str) -> tuple[str, str]:
    """From what follows a time of day: its zone, and what is left for the date."""
    rest = re.sub(r"^\s*(uhr|hrs|h)\b", "", rest).strip()
    if not (zone := ZONE.match(rest)) or FILLERS.fullmatch(zone[0]) or _month(zone[0]):
        return "", rest
    # After an offset, the zone's name adds nothing.
    left = rest[zone.end() :]
    if re.search(r"\d$", zone[0]):
        left = re.sub(r"^\s*(\(.*\)|\[.*\]|[a-z][\w/]*$)", "", left)
    return zone[0].strip("()[] "), left


def _counted(text: str) -> Stamp | None:
    """Digits run together, a spreadsheet's days, or a count since 1970, 1601 or the year 1."""
    if packed := re.fullmatch(
        r"((?:19[7-9]|20\d)\d[01]\d[0-3]\d)(?:([0-2]\d)([0-5]\d)?([0-5]\d)?(\d{3})?)?", text
    ):
        hour, minute, second = (int(part) for part in packed.groups("0")[1:4])
        # Ten digits are seconds since 1970 as well, but only from 2032 on.
        if len(text) != 13:
            return packed[1], None if packed[2] is None else 3600 * hour + 60 * minute + second, ""
    number = float(text.replace(",", "."))
    if 27_000 < number < 73_000:
        return "1970-01-01", round((number - SERIAL_1970) * DAY_S), ""
    for origin, per_second in (*COUNTS, (0, 10**9)):
        if 1e8 < (seconds := (number - origin) / per_second) < 4.1e9:
            # .NET's ticks are on no stated clock.
            return "1970-01-01", round(seconds, 3), "" if origin == COUNTS[-1][0] else "z"
    return None


def _formatted(text: str, form: str) -> Stamp | None:
    zone = ""
    if form.endswith("%Z"):
        # `strptime` would read a zone's name and forget it.
        (text, _, zone), form = text.rpartition(" "), form[:-2].rstrip()
    with suppress(ValueError, re.error):
        time = datetime.strptime(text, form)
        seconds = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
        return f"{time.date()}", seconds, zone.lower() or f"{time:%z}"
    return None


def _month(word: str) -> str | None:
    return next((month for month, forms in MONTHS.items() if re.match(forms, word)), None)


@lru_cache(maxsize=4096)
def _date_words(text: str) -> str:
    """`Fri, 18-December-2026` becomes `18 dec 2026`. Empty unless it has the shape of a date."""
    if ordinal := re.fullmatch(r"(19[7-9]\d|20\d\d)[-/ ](\d{3})", text):
        return str(np.datetime64(ordinal[1], "D") + int(ordinal[2]) - 1).replace("-", " ")
    words = [
        w if w.isdigit() else _month(w) or "?" for w in re.findall(r"[^\W\d_]+|\d+", FILLERS.sub(" ", text))
    ]
    packed = len(words) == 1 and len(words[0]) == 8
    return " ".join(words) if "?" not in words and (packed or len(words) == 3) else ""


def _read(words: pd.Series, formats: tuple[str, ...]) -> Floats:
    midnights = np.full(len(words), math.nan)
    for form in formats:
        dates = pd.to_datetime(words, format=form, errors="coerce")
        dates = dates.where(dates.dt.year.between(1970, 2200))
        seconds = (dates - pd.Timestamp(0)).dt.total_seconds().to_numpy()
        midnights = np.where(np.isnan(midnights), seconds, midnights)
    return midnights
