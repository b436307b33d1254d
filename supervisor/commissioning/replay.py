"""The detectors over recorded data, giving the alarm events that the daemon would."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from supervisor.alarms import AlarmBook
from supervisor.alarms.alarm import Event
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.probe_signs import shows_a_probe
from supervisor.conditions import Kind
from supervisor.core.decision import Finding
from supervisor.core.monitor import Monitor
from supervisor.core.observer import Observer
from supervisor.core.watching import make_monitor
from supervisor.journal import RecordedSample
from supervisor.site import Site


class Replayed(NamedTuple):
    """One sample."""

    time_s: float
    finding: Finding
    events: list[Event]
    monitor: Observer


def was_probed(site: Site, history: History) -> bool:
    """A site that was fitted from an ordinary record is taken to have no probe, whatever its gates do."""
    is_ordinary = any(flow.step_m for pool in site.pools for _, flow in pool.signed_flows)
    return not is_ordinary and shows_a_probe(site, history)


def replay_history(site: Site, history: History, *, probed: bool | None = None) -> Iterator[Replayed]:
    """Across a silence that was left out, the detectors restart as a daemon's would.

    Unless `probed` is given, the site and the history's own moves tell.
    """
    probed = was_probed(site, history) if probed is None else probed
    monitor, book = make_monitor(site, probed=probed), AlarmBook(site)
    readings = history.readings_m(site)
    offtakes = history.offtakes_m3s
    for row, (sample, time_s) in enumerate(
        zip(history.samples.tolist(), history.times_s.tolist(), strict=True)
    ):
        if sample != monitor.next_sample:
            monitor = make_monitor(site, probed=probed, resume=monitor.snapshot() | {"next_sample": sample})
        finding = monitor.observe_arrays(
            readings[row], history.applied_m[row], (), None if offtakes is None else offtakes[row]
        )
        yield Replayed(time_s, finding, book.update(finding.conditions, sample, time_s), monitor)


def replay_journal(site: Site, records: Iterable[RecordedSample]) -> Iterator[Replayed]:
    """With the daemon's own restarts and modes, and what it reported of its link."""
    monitor: Observer = Monitor(site)
    book = AlarmBook(site)
    sensors, gates = list(monitor.reading_index), monitor.model.gate_names
    columns = monitor.model.router.columns
    for count, record in enumerate(records):
        if record.restart:
            # Under another site than the daemon's, its snapshot would bring back alarms that are not ours.
            follows_on = count and record.resume and record.sample == monitor.next_sample
            resume = monitor.snapshot() if follows_on else record.resume
            if not resume and record.sample:
                resume = Monitor(site).snapshot() | {"next_sample": record.sample}
            if record.mode == "watch":
                monitor = make_monitor(site, probed=False, resume=resume)
            else:
                monitor = Monitor(site, resume=resume, isolates=record.mode != "gather")
        finding = monitor.observe(
            {name: record.readings.get(name) for name in sensors},
            {name: record.applied_m.get(name) for name in gates},
            # The daemon reports a sensor itself only when its readings come late.
            [c.pool for c in record.other_conditions if c.kind is Kind.SENSOR_MISSING and c.pool],
            {name: flow for name, flow in record.ordered_m3s.items() if name in columns},
        )
        time_s, conditions = record.time.timestamp(), (*finding.conditions, *record.other_conditions)
        yield Replayed(time_s, finding, book.update(conditions, record.sample, time_s), monitor)
