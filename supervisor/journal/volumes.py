"""The water ordered and delivered on each day, from the journal's samples."""

from collections import defaultdict
from datetime import date, datetime, time, timedelta, tzinfo
from pathlib import Path
from typing import Any

from supervisor.journal.reading import stored_samples
from supervisor.orders.local_time import local

COLUMNS = ("date", "name", "ordered_m3", "delivered_m3", "hours", "unmetered_hours")


def daily_volumes(state_dir: Path, zone: tzinfo | None, days: int) -> list[dict[str, Any]]:
    """The last `days`, by outlet. Both volumes take in the base flow, and cover the same `hours`.

    Those leave out any time in which no daemon ran, and the `unmetered_hours`, in which the flow was unknown.
    """
    totals: dict[date, dict[str, list[float]]] = defaultdict(lambda: defaultdict(lambda: [0.0] * 4))
    newest = next(stored_samples(state_dir, 1), None)
    most = int((days + 1) * 90_000 / newest.run.sample_time_s) + 1 if newest else 0
    for sample in stored_samples(state_dir, most):
        run, values = sample.run, sample.run.unpack(sample.numbers)
        end_s = sample.time if run.origin_s is None else run.origin_s + sample.number * run.sample_time_s
        day = local(end_s, zone).date()
        today_s = min(end_s - datetime.combine(day, time(), zone).timestamp(), run.sample_time_s)
        for when, seconds in ((day, today_s), (day - timedelta(1), run.sample_time_s - today_s)):
            for name, base in run.outlets.items() if seconds > 0 else ():
                total, delivered = totals[when][name], values["delivered_m3s"][name]
                if delivered is None:
                    total[3] += seconds
                    continue
                total[0] += max(base + (values["ordered_m3s"][name] or 0.0), min(base, 0.0)) * seconds
                total[1] += delivered * seconds
                total[2] += seconds
    return [
        dict(
            zip(
                COLUMNS,
                (day.isoformat(), name, round(a), round(b), round(c / 3600, 2), round(d / 3600, 2)),
                strict=True,
            )
        )
        for day in sorted(totals)[-days:]
        for name, (a, b, c, d) in totals[day].items()
    ]
