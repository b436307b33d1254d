"""Times, shares and lists as the page writes them."""

from collections.abc import Sequence
from datetime import datetime, tzinfo

MOST_NAMED = 8


def moment(time_s: float, zone: tzinfo) -> str:
    return datetime.fromtimestamp(time_s, zone).strftime("%Y-%m-%d %H:%M")


def duration(seconds: float) -> str:
    for unit, size, below in (("s", 1, 120), ("min", 60, 120), ("h", 3600, 72)):
        if seconds < below * size:
            return f"{round(seconds / size, 1):g} {unit}"
    return f"{round(seconds / 86_400, 1):g} days"


def percent(share: float) -> str:
    """Never rounded to all or to nothing."""
    return "under 1%" if 0 < share < 0.01 else "over 99%" if 0.99 < share < 1 else f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}" if count else f"no {noun}s"


def listed(names: Sequence[str]) -> str:
    if len(names) > MOST_NAMED:
        names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
