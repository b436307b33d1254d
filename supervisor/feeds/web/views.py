"""The site, its present state and its trends, as JSON types."""

import math
import struct
import time
from dataclasses import asdict
from itertools import islice
from typing import Any

from supervisor.alarms.alarm import describe_key, iso_time
from supervisor.errors import InputError
from supervisor.feeds.desk import Desk
from supervisor.journal.encoding import Run, Sample
from supervisor.orders import Orders

MAX_TREND_NAMES = 24
# Data is stale once a sample is half a period overdue, with some slack for sped-up rigs.
STALE_PERIODS = 1.5
STALE_SLACK_S = 3.0

GATE_KEYS = {"name", "nominal_head_m", "min_head_m", "max_head_m", "delivery"}
SENSOR_KEYS = {"name", "setpoint_m", "min_level_m", "max_level_m"}


def site(desk: Desk) -> dict[str, Any]:
    site = desk.site
    flows = {
        pool.name: {"inflow": [f.gate for f in pool.inflow], "outflow": [f.gate for f in pool.outflow]}
        for pool in site.pools
    }
    return {
        "name": site.name,
        "mode": desk.mode,
        "is_channel": site.system is None,
        "sample_time_s": site.sample_time_s,
        "speed": desk.speed,
        "max_shelve_hours": site.feeds.max_shelve_hours,
        "gates": [gate.model_dump(include=GATE_KEYS) for gate in site.gates],
        "pools": [s.model_dump(include=SENSOR_KEYS) | flows.get(s.name, {}) for s in site.sensors],
    }


def revision(desk: Desk) -> str:
    """Differs whenever the picture may, across restarts too."""
    return f"{desk.opened_at:.3f}-{desk.bulletin.revision}"


def pulse(desk: Desk) -> dict[str, Any]:
    """Ages come from the daemon's monotonic clock, so the browser's clock plays no part."""
    age_s = time.monotonic() - (desk.latest.taken_at if desk.latest else desk.opened_at)
    return {
        "revision": revision(desk),
        "site_revision": f"{desk.opened_at:.3f}-{desk.site_revision}",
        "age_s": round(age_s, 3),
        "stale": desk.latest is None or age_s > STALE_PERIODS * desk.period_s + STALE_SLACK_S,
    }


def picture(desk: Desk) -> dict[str, Any]:
    latest = desk.latest
    values = latest.sample.run.unpack(latest.sample.numbers) if latest else {}
    shown = {
        "levels_m": "readings",
        "setpoints_m": "setpoints_m",
        "heads_m": "heads_m",
        "probability": "probability",
    }
    return {
        "sample": latest and latest.sample.number,
        "time": latest and iso_time(latest.sample.time),
        **{
            key: {name: _rounded(value) for name, value in values.get(column, {}).items()}
            for key, column in shown.items()
        },
        "conditions": [describe_key(condition.key) for condition in latest.conditions] if latest else [],
        "orders": asdict(Orders() if desk.mode == "watch" else desk.orders),
        "alarms": [alarm.describe() for alarm in desk.bulletin.standing()],
        "last_event_id": desk.bulletin.last_event_id,
    }


def trend(desk: Desk, gates: list[str], pools: list[str], length: int) -> dict[str, Any]:
    if len(gates) + len(pools) > MAX_TREND_NAMES:
        raise InputError(f"a trend has at most {MAX_TREND_NAMES} gates and pools")
    for noun, names, entries in (("gate", gates, desk.site.gates), ("pool", pools, desk.site.sensors)):
        if unknown := set(names) - {entry.name for entry in entries}:
            raise InputError(f"there is no {noun} {min(unknown)!r}")
    samples = list(islice(reversed(desk.recent), length))[::-1]
    return {
        "samples": [sample.number for sample in samples],
        "times": [iso_time(sample.time) for sample in samples],
        "levels_m": {name: _series(samples, "readings", name) for name in pools},
        "setpoints_m": {name: _series(samples, "setpoints_m", name) for name in pools},
        "heads_m": {name: _series(samples, "heads_m", name) for name in gates},
        "probability": {name: _series(samples, "probability", name) for name in gates},
    }


def _series(samples: list[Sample], column: str, name: str) -> list[float | None]:
    runs: dict[Run, int | None] = {run: run.position(column, name) for run in {s.run for s in samples}}
    return [
        None
        if (at := runs[sample.run]) is None
        else _rounded(struct.unpack_from("<d", sample.numbers, 8 * at)[0])
        for sample in samples
    ]


def _rounded(value: float | None) -> float | None:
    return round(value, 5) if value is not None and math.isfinite(value) else None
