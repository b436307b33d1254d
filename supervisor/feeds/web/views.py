"""The site, its present state and its trends, as JSON types."""

import math
import struct
from dataclasses import asdict
from itertools import islice
from typing import Any

from supervisor.alarms.alarm import describe_key, iso_time
from supervisor.clock import elapsed_s
from supervisor.errors import InputError
from supervisor.journal.encoding import Run, Sample
from supervisor.operations.operations import Operations
from supervisor.orders import Orders
from supervisor.site.gate_law import GateLaws

MAX_TREND_NAMES = 24
# Data is stale once a sample is half a period overdue, with some slack for sped-up rigs.
STALE_PERIODS = 1.5
STALE_SLACK_S = 3.0

GATE_KEYS = {"name", "nominal_head_m", "min_head_m", "max_head_m", "delivery", "command"}
SENSOR_KEYS = {"name", "setpoint_m", "min_level_m", "max_level_m"}


def site(operations: Operations) -> dict[str, Any]:
    site, laws = operations.site, GateLaws(operations.site)
    flows = {
        pool.name: {"inflow": [f.gate for f in pool.inflow], "outflow": [f.gate for f in pool.outflow]}
        for pool in site.pools
    }
    return {
        "name": site.name,
        "mode": operations.mode,
        "is_channel": site.system is None,
        "sample_time_s": site.sample_time_s,
        "speed": operations.speed,
        "max_shelve_hours": site.feeds.max_shelve_hours,
        "max_travel_m_per_day": site.planner.max_travel_m_per_day,
        "max_moves_per_day": site.planner.max_moves_per_day,
        "gates": [
            gate.model_dump(include=GATE_KEYS)
            | {
                "unit": gate.unit,
                "nominal": nominal,
                "min": _rounded(gate.lowest),
                "max": _rounded(gate.highest),
            }
            for gate, nominal in zip(site.gates, laws.turn(laws.nominal).tolist(), strict=True)
        ],
        "pools": [s.model_dump(include=SENSOR_KEYS) | flows.get(s.name, {}) for s in site.sensors],
    }


def revision(operations: Operations) -> str:
    """Differs whenever the state may, across restarts too."""
    return f"{operations.opened_at:.3f}-{operations.event_bus.revision}"


def freshness(operations: Operations) -> dict[str, Any]:
    """Ages come from the daemon's monotonic clock, so the browser's clock plays no part."""
    age_s = elapsed_s() - (operations.latest.taken_at if operations.latest else operations.opened_at)
    return {
        "revision": revision(operations),
        "site_revision": f"{operations.opened_at:.3f}-{operations.site_revision}",
        "age_s": round(age_s, 3),
        "stale": operations.latest is None or age_s > STALE_PERIODS * operations.period_s + STALE_SLACK_S,
    }


def unwatched(operations: Operations, *, stale: bool) -> dict[str, Any]:
    spells = operations.unwatched(stale=stale)
    return {gate: {"since": iso_time(spell.since), "reason": spell.reason} for gate, spell in spells.items()}


def state(operations: Operations) -> dict[str, Any]:
    latest = operations.latest
    values = latest.sample.run.unpack(latest.sample.numbers) if latest else {}
    shown = {
        "levels_m": "readings",
        "setpoints_m": "setpoints_m",
        "heads_m": "heads_m",
        "probability": "probability",
        "tailwaters_m": "tailwaters_m",
        "second_levels_m": "second_levels_m",
        "flows_m3s": "flows_m3s",
        "ordered_m3s": "ordered_m3s",
    }
    return {
        "sample": latest and latest.sample.number,
        "time": latest and iso_time(latest.sample.time),
        **{
            key: {name: _rounded(value) for name, value in values.get(column, {}).items()}
            for key, column in shown.items()
        },
        "balances": {pool: asdict(each) for pool, each in latest.balances.items()} if latest else {},
        "today": {gate: wear._asdict() for gate, wear in operations.wear_today().items()},
        "conditions": [describe_key(condition.key) for condition in latest.conditions] if latest else [],
        "orders": asdict(Orders() if operations.mode == "watch" else operations.orders.standing),
        "alarms": [alarm.describe() for alarm in operations.event_bus.standing()],
        "under_test": sorted({*(latest.under_test if latest else ()), *operations.orders.tests_due}),
        "last_event_id": operations.event_bus.last_event_id,
    }


def trend(operations: Operations, gates: list[str], pools: list[str], length: int) -> dict[str, Any]:
    if len(gates) + len(pools) > MAX_TREND_NAMES:
        raise InputError(f"a trend has at most {MAX_TREND_NAMES} gates and pools")
    for noun, names, entries in (
        ("gate", gates, operations.site.gates),
        ("pool", pools, operations.site.sensors),
    ):
        if unknown := set(names) - {entry.name for entry in entries}:
            raise InputError(f"there is no {noun} {min(unknown)!r}")
    samples = list(islice(reversed(operations.recent), length))[::-1]
    return {
        "samples": [sample.number for sample in samples],
        "times": [iso_time(sample.time) for sample in samples],
        "levels_m": {name: _series(samples, "readings", name) for name in pools},
        "setpoints_m": {name: _series(samples, "setpoints_m", name) for name in pools},
        "heads_m": {name: _series(samples, "heads_m", name) for name in gates},
        "flows_m3s": {name: _series(samples, "flows_m3s", name) for name in gates},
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
