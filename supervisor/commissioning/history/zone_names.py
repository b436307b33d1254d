"""Time zones as files name them: an offset, a place, or an abbreviation."""

import re
from collections import defaultdict
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from supervisor.commissioning.history.words import REMARK, plain
from supervisor.errors import InputError

OFFSET = re.compile(r"(?:utc|gmt)?\s*([+-]?)\s*(\d\d?)(?::?(\d\d)(?::00)?|(\.\d+))?\s*h?")
UNIVERSAL = ("z", "utc", "gmt", "ut", "zulu")
LOCAL = ("", "local", "local time", "lt")
# A summer and a winter, in years whose zones' names a file may use.
SEASONS = [datetime(year, month, 15) for year in (2000, 2025) for month in (1, 7)]


def named_zone(text: str) -> tzinfo | None:
    """From an offset or a place."""
    text = plain(text).replace("\u2212", "-").strip("()[] ")
    if text in UNIVERSAL:
        return UTC
    if re.fullmatch(r"[+-]?[1-9]\d\d?", text) and 30 <= abs(int(text)) <= 840 and int(text) % 15 == 0:
        return timezone(timedelta(minutes=int(text)))
    offset = OFFSET.fullmatch(text)
    if offset and (hours := int(offset[2]) + int(offset[3] or 0) / 60 + float(offset[4] or 0)) <= 14:
        return timezone(timedelta(hours=-hours if offset[1] == "-" else hours))
    return ZoneInfo(_places()[text]) if text in _places() else None


def resolve_zone(text: str, given: tzinfo | None) -> tzinfo | None:
    """The zone that a file states. Where it states none, or no certain one, the `given` one counts."""
    if text in LOCAL:
        return given
    if (not text.isalpha() or text in UNIVERSAL) and (zone := named_zone(text)):
        return zone
    own = _abbreviations(given) if given else {}
    offsets = own.get(text) or _all_abbreviations().get(text, set())
    if len(offsets) == 1 and (text in own or not given):
        return timezone(min(offsets))
    if given and not offsets:
        return given
    if given:
        raise InputError(f"its times are in {text.upper()}, which --timezone {given} never is")
    raise InputError(f"its time zone {text!r:.60} is unknown, or means several; name it with --timezone")


def is_zone(text: str) -> bool:
    """Whether a cell by itself can only be a zone."""
    text = text.strip()
    if re.fullmatch(r"[A-Z]{2,4}T|UTC", text):
        return text.lower() in _all_abbreviations()
    return bool(re.match(r"[A-Z][a-z]+/|(UTC|GMT)?[+-]\d\d?:\d\d$", text) and named_zone(text))


def zone_in_heading(heading: str) -> str:
    """`Timestamp (UTC+10:00)`, `Date Time, GMT-06:00` and `time_utc` all state one."""
    if stated := re.search(r"(?:utc|gmt)\s*[+\u2212-]\s*\d[\d:.]*|[+-]\d\d:\d\d", plain(heading)):
        return stated[0]
    for word in re.findall(r"[A-Za-z]+/[\w/]+|[A-Za-z]+", heading):
        if word.lower().endswith(("utc", "gmt")) or word.lower().startswith(("utc", "gmt")):
            return "utc"
        if is_zone(word):
            return str(word.lower())
    return next((plain(r) for r in REMARK.findall(heading) if re.search(r"(?i)standard|daylight", r)), "")


def zone_in_title(title: str) -> str:
    """`Time zone: AEST`, `# UTC offset: (UTC+10:00)` and `All times are in UTC` all state one."""
    stated = re.search(
        r"(?i)(?:time[ _]?zone|\btz\b|(?:utc|gmt)[ _]offset|zeitzone)(?: is)?[\s:=]+(\S.*)", title
    )
    if stated:
        return plain(stated[1]).strip(" .")
    said = re.search(r"(?i)\btime(?:stamp)?s(?: are| shown| given| in)*\s+(.+)", title)
    return zone_in_heading(said[1]) if said else ""


@cache
def _places() -> dict[str, str]:
    return {name.casefold(): name for name in available_timezones()}


def _abbreviations(zone: tzinfo) -> dict[str, set[timedelta]]:
    found = defaultdict(set)
    for season in SEASONS:
        found[str(zone.tzname(season)).lower()].add(zone.utcoffset(season) or timedelta())
    return found


@cache
def _all_abbreviations() -> dict[str, set[timedelta]]:
    found: dict[str, set[timedelta]] = defaultdict(set)
    for name in _places().values():
        for word, offsets in _abbreviations(ZoneInfo(name)).items():
            found[word] |= offsets
    return found
