"""The health route and the Prometheus metrics."""

import time
from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from supervisor.alarms import State
from supervisor.conditions import Kind
from supervisor.feeds.notifier import Notifier
from supervisor.feeds.web.views import freshness
from supervisor.operations.operations import Operations

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
STANDING_STATES = (State.UNACKNOWLEDGED, State.ACKNOWLEDGED, State.RETURNED, State.SHELVED)
QUANTITIES = {
    "readings": ("level_meters", "pool", "The last reading. Absent while it is missing."),
    "setpoints_m": ("setpoint_meters", "pool", "The level that the pool is held to."),
    "heads_m": ("head_meters", "gate", "The head, opening or crest last commanded."),
    "tailwaters_m": ("tailwater_meters", "sensor", "The last reading. Absent while it is missing."),
    "second_levels_m": ("second_level_meters", "sensor", "The last reading. Absent while it is missing."),
    "flows_m3s": ("flow_cubic_meters_per_second", "gate", "What the last command should pass."),
    "ordered_m3s": ("ordered_cubic_meters_per_second", "outlet", "The extra flow that is ordered."),
    "probability": ("blocked_probability", "gate", "The probability that the gate is blocked."),
}
BALANCES = {
    "unordered_m3s": ("unordered", "What has lately left the pool beyond its orders."),
    "uncertainty_m3s": ("unordered_uncertainty", "Two standard deviations of that."),
    "tolerance_m3s": ("unordered_tolerance", "What it may be beyond its uncertainty, with no alarm."),
}


def problems(operations: Operations, notifier: Notifier) -> list[str]:
    """What keeps the daemon from doing its job. An attack is not among them: naming it is the job."""
    found = []
    if (beat := freshness(operations))["stale"]:
        found.append(f"no sample for {beat['age_s']:.0f} s" if operations.latest else "no sample yet")
    active = [alarm.condition for alarm in operations.event_bus.alarms.values() if alarm.active]
    found += [c.message for c in active if c.kind in (Kind.LINK_DOWN, Kind.CORE_FAULT, Kind.JOURNAL_FAULT)]
    return found + [
        f"the receiver {name} takes no messages: {cause}" for name, cause in notifier.failing().items()
    ]


def metrics(operations: Operations, notifier: Notifier, streams: int) -> bytes:
    registry = CollectorRegistry()
    ProcessCollector(registry=registry)
    registry.register(_Scrape(operations, notifier, streams))
    return generate_latest(registry)


class _Scrape(Collector):
    """Figures are worked out when they are asked for, so they cost a sample nothing."""

    def __init__(self, operations: Operations, notifier: Notifier, streams: int) -> None:
        self._operations, self._notifier, self._streams = operations, notifier, streams

    def collect(self) -> Iterator[Metric]:
        operations = self._operations
        for name, summary, value in (
            ("healthy", "1 while /health reports no problem.", not problems(operations, self._notifier)),
            ("sample_age_seconds", "Time since the last sample.", freshness(operations)["age_s"]),
            ("sample_period_seconds", "Time between samples, on the wall clock.", operations.period_s),
            ("event_streams", "Clients of /api/events.", self._streams),
        ):
            yield GaugeMetricFamily(f"weirwatch_{name}", summary, value)
        yield CounterMetricFamily("weirwatch_samples", "Samples since the start.", operations.samples_taken)

        raised = CounterMetricFamily("weirwatch_alarms_raised", "Alarms since the start.", labels=["kind"])
        alarms = GaugeMetricFamily("weirwatch_alarms", "Standing alarms.", labels=["kind", "state"])
        standing = Counter((alarm.condition.kind, alarm.state) for alarm in operations.event_bus.standing())
        for kind in Kind:
            raised.add_metric([kind], operations.event_bus.alarms_raised[kind])
            for state in STANDING_STATES:
                alarms.add_metric([kind, state], standing[kind, state])
        yield from (raised, alarms)

        spells, now = operations.unwatched(stale=freshness(operations)["stale"]), time.time()
        blind = {
            g.name: max(now - spells[g.name].since, 1e-3) if g.name in spells else 0.0
            for g in operations.site.gates
        }
        yield _gauge(
            "unwatched_seconds", "gate", "For how long it has not been watched; 0 while it is.", blind
        )
        wear = operations.wear_today()
        travel = {gate.name: wear[gate.name].travel for gate in operations.site.gates if gate.unit == "m"}
        yield _gauge("travel_today_meters", "gate", "How far it has been moved since local midnight.", travel)
        moves = {gate: each.moves for gate, each in wear.items()}
        yield _gauge("moves_today", "gate", "How often it has been moved since local midnight.", moves)
        behind, failing = self._notifier.backlogs(), self._notifier.failing()
        up = {name: name not in failing for name in behind}
        yield _gauge("receiver_up", "receiver", "0 while deliveries fail.", up)
        yield _gauge("receiver_backlog_events", "receiver", "Events not yet dealt with.", behind)
        if operations.latest:
            balances = operations.latest.balances
            for key, (name, summary) in BALANCES.items():
                figures = {pool: getattr(each, key) for pool, each in balances.items()}
                yield _gauge(f"{name}_cubic_meters_per_second", "pool", summary, figures)
            values = operations.latest.sample.run.unpack(operations.latest.sample.numbers)
            for gate in operations.site.gates:
                if gate.takes_flow:
                    values["heads_m"].pop(gate.name, None)
            for column, description in QUANTITIES.items():
                yield _gauge(*description, values[column])


def _gauge(name: str, label: str, summary: str, values: Mapping[str, float | None]) -> Metric:
    family = GaugeMetricFamily(f"weirwatch_{name}", summary, labels=[label])
    for key, value in values.items():
        if value is not None:
            family.add_metric([key], value)
    return family
