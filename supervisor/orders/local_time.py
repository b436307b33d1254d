"""Times as people give them: on the canal's own clock, which skips an hour and repeats one."""

from datetime import UTC, datetime, tzinfo

from supervisor.errors import InputError

YEARS = 2000, 2200


def parse_time(text: str, zone: tzinfo | None) -> float:
    """Seconds since 1970, from ISO 8601. With no offset it is in `zone`, or with none in the host's."""
    try:
        moment = datetime.fromisoformat(text.strip())
    except ValueError:
        moment = None
    if moment is None or not YEARS[0] <= moment.year < YEARS[1]:
        raise InputError(f"{text!r:.60} is not a time such as 2026-12-24T06:30")
    if moment.tzinfo:
        return moment.timestamp()
    first, second = (moment.replace(tzinfo=zone, fold=fold).timestamp() for fold in (0, 1))
    if first > second:
        raise InputError(f"the clock skips {moment:%Y-%m-%d %H:%M}, as daylight saving begins")
    if first < second:
        both = " or ".join(time_text(each, zone) for each in (first, second))
        raise InputError(f"the clock shows {moment:%Y-%m-%d %H:%M} twice; write {both}")
    return first


def local(seconds: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(seconds, UTC).astimezone(zone)


def time_text(seconds: float, zone: tzinfo | None) -> str:
    return local(round(seconds), zone).isoformat()
