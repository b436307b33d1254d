"""The site and its present state, as JSON types."""

import math
import os
from dataclasses import asdict
from datetime import datetime
from pathlib import Path
from typing import Any

from supervisor.alarms.alarm import Alarm, describe_key, iso_time
from supervisor.alarms.kinds import RESPONSES
from supervisor.clock import elapsed_s
from supervisor.conditions import Kind
from supervisor.instruments import Use
from supervisor.journal.encoding import finite
from supervisor.journal.instrument_records import REASONS, records_of
from supervisor.operations.operations import Operations
from supervisor.orders import Orders
from supervisor.site import Site
from supervisor.site.gate import TAILWATER_SUFFIX
from supervisor.site.gate_law import GateLaws
from supervisor.site.plant import SECOND_SUFFIX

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
        "timezone": site.timezone or _host_zone(),
        "utc_offset": f"{datetime.now().astimezone(site.zone):%z}",
        "units": units(site),
        "titles": {kind: response.title for kind, response in RESPONSES.items()},
        "max_shelve_hours": site.feeds.max_shelve_hours,
        "max_travel_m_per_day": site.planner.max_travel_m_per_day,
        "max_moves_per_day": site.planner.max_moves_per_day,
        "gates": [
            gate.model_dump(include=GATE_KEYS)
            | {
                "unit": gate.unit,
                "quantity": gate.structure.quantity,
                "is_elevation": gate.structure.is_elevation,
                "takes_head_orders": gate.delivery and not gate.structure.input_is_flow,
                "nominal": nominal,
                "min": rounded(gate.lowest),
                "max": rounded(gate.highest),
            }
            for gate, nominal in zip(site.gates, laws.turn(laws.nominal).tolist(), strict=True)
        ],
        "pools": [s.model_dump(include=SENSOR_KEYS) | flows.get(s.name, {}) for s in site.sensors],
        "instruments": [
            *({"name": each.name, "pool": each.name} for each in site.sensors),
            *(
                {"name": each.name, "gate": each.name.removesuffix(TAILWATER_SUFFIX)}
                for each in site.tailwaters
            ),
            *(
                {"name": each.name, "pool": each.name.removesuffix(SECOND_SUFFIX)}
                for each in site.second_sensors
            ),
        ],
        "uses": REASONS,
    }


def units(site: Site) -> dict[str, Any]:
    """In which people want to see the figures, all of which are sent in SI units."""
    return {quantity: getattr(site.display, quantity)._asdict() for quantity in ("length", "flow", "volume")}


def _host_zone() -> str | None:
    name = os.environ.get("TZ", "").lstrip(":") or str(Path("/etc/localtime").resolve())
    name = name.rpartition("zoneinfo/")[2]
    return None if name.startswith("/") else name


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


def live_levels(operations: Operations) -> dict[str, Any]:
    """The newest readings. A sensor that the last sample could not use waits for the next."""
    latest, poll = operations.latest, operations.interim.poll
    if not (latest and poll):
        return {"live": None}
    sampled = latest.sample.run.unpack(latest.sample.numbers)["readings"]
    levels = {
        name: None if level is None else rounded(poll.levels_m.get(name)) for name, level in sampled.items()
    }
    return {"live": {"time": iso_time(poll.time), "levels_m": levels}}


def state(operations: Operations) -> dict[str, Any]:
    latest = operations.latest
    values = latest.sample.run.unpack(latest.sample.numbers) if latest else {}
    if values:
        values["heads_m"] |= operations.interim.moved_m
        values["flows_m3s"] |= dict.fromkeys(operations.interim.moved_m.keys() & values["flows_m3s"].keys())
    unconfirmed = {c.gate for c in (latest.conditions if latest else ()) if c.kind is Kind.GATE_UNREACHABLE}
    confirmed = {
        gate: head for gate, head in (latest.asked_m if latest else {}).items() if gate not in unconfirmed
    }
    records = records_of(latest.sample) if latest else {}
    commands = operations.mode != "watch"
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
            key: {name: rounded(value) for name, value in values.get(column, {}).items()}
            for key, column in shown.items()
        },
        "balances": {pool: asdict(each) for pool, each in latest.balances.items()} if latest else {},
        "ignored": {name: record.use for name, record in records.items() if record.use != Use.USED},
        "today": {gate: wear._asdict() for gate, wear in operations.wear_today().items()},
        "conditions": [describe_key(condition.key) for condition in latest.conditions] if latest else [],
        "resting_m": {gate: rounded(head) for gate, head in latest.resting_m.items()} if latest else {},
        "orders": asdict(operations.orders.standing if commands else Orders()),
        "orders_given": operations.orders.listed() if commands else [],
        "pending": operations.orders.pending(confirmed | operations.interim.moved_m) if commands else [],
        "alarms": [alarm.describe() for alarm in operations.event_bus.standing()],
        "under_test": sorted({*(latest.under_test if latest else ()), *operations.orders.tests_due}),
        "last_event_id": operations.event_bus.last_event_id,
    }


def evidence(alarm: Alarm, period_s: float) -> list[dict[str, Any]]:
    traces = []
    for trace in alarm.condition.evidence:
        ages = [trace.first_sample + row - alarm.raised_sample for row in range(len(trace.healthy_m))]
        fields = {
            key: finite(each) if isinstance(each, tuple) else each for key, each in asdict(trace).items()
        }
        traces.append(fields | {"times": [iso_time(alarm.raised_at + age * period_s) for age in ages]})
    return traces


def rounded(value: float | None) -> float | None:
    return round(value, 5) if value is not None and math.isfinite(value) else None
