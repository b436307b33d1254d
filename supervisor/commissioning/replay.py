"""The detectors over recorded data, giving the alarm events that the daemon would."""

from collections.abc import Iterable, Iterator

import numpy as np

from supervisor.alarms import AlarmBook
from supervisor.alarms.alarm import Event
from supervisor.commissioning.history.samples import History
from supervisor.conditions import Kind
from supervisor.core.monitor import Monitor
from supervisor.journal import RecordedSample
from supervisor.site import Site


def replay_history(site: Site, history: History) -> Iterator[list[Event]]:
    """Each row's events. Across a silence that was left out, the detectors restart as a daemon's would."""
    monitor, book = Monitor(site), AlarmBook(site)
    others = (history.tailwaters_m, site.tailwaters), (history.seconds_m, site.second_sensors)
    readings = np.hstack(
        [history.levels_m]
        + [np.full((len(history), len(sensors)), np.nan) if own is None else own for own, sensors in others]
    )
    offtakes = history.offtakes_m3s
    for row, (sample, time_s) in enumerate(
        zip(history.samples.tolist(), history.times_s.tolist(), strict=True)
    ):
        if sample != monitor.next_sample:
            monitor = Monitor(site, resume=monitor.snapshot() | {"next_sample": sample})
        finding = monitor.observe_arrays(
            readings[row], history.applied_m[row], (), None if offtakes is None else offtakes[row]
        )
        yield book.update(finding.conditions, sample, time_s)


def replay_journal(site: Site, records: Iterable[RecordedSample]) -> Iterator[list[Event]]:
    """Each record's events, with the daemon's own restarts and modes, and what it reported of its link."""
    monitor, book = Monitor(site), AlarmBook(site)
    sensors, gates = list(monitor.reading_index), monitor.model.gate_names
    columns = monitor.model.router.columns
    for count, record in enumerate(records):
        if record.restart:
            # Under another site than the daemon's, its snapshot would bring back alarms that are not ours.
            follows_on = count and record.resume and record.sample == monitor.next_sample
            resume = monitor.snapshot() if follows_on else record.resume
            if not resume and record.sample:
                resume = Monitor(site).snapshot() | {"next_sample": record.sample}
            monitor = Monitor(site, resume=resume, isolates=record.mode != "gather")
        finding = monitor.observe(
            {name: record.readings.get(name) for name in sensors},
            {name: record.applied_m.get(name) for name in gates},
            # The daemon reports a sensor itself only when its readings come late.
            [c.pool for c in record.other_conditions if c.kind is Kind.SENSOR_MISSING and c.pool],
            {name: flow for name, flow in record.ordered_m3s.items() if name in columns},
        )
        yield book.update(
            (*finding.conditions, *record.other_conditions), record.sample, record.time.timestamp()
        )
