"""The journal as CSV."""

import csv
import io
import math
import os
from collections.abc import Iterable
from dataclasses import fields
from itertools import chain, pairwise
from pathlib import Path
from typing import Any, TextIO

from supervisor.alarms import Event
from supervisor.journal.instrument_records import StoredRecord, records_of
from supervisor.journal.reading import on_the_plants_clock, read_samples, stored_samples
from supervisor.site.plant import ORDERED_SUFFIX

EVENT_COLUMNS = (
    *("event_id", "time", "sample", "event", "id", "kind", "priority", "state", "gate", "pool", "endpoint"),
    *("candidates", "onset_time", "confidence", "cause", "shelved_until", "order", "value", "previous"),
    *("operator", "comment", "message", "order_id", "start", "end", "reference"),
)


def write_history(state_dir: str | os.PathLike[str], file: TextIO) -> None:
    """The recorded samples as a clean history: time, the levels, and the commands and orders from then on.

    A cell is empty where a reading was missing, or where it is unknown whether a command arrived.
    """
    sensors: dict[str, Any] = {}
    gates: dict[str, Any] = {}
    pools: dict[str, Any] = {}
    for start in filter(lambda record: record.restart, read_samples(state_dir)):
        sensors |= start.readings
        gates |= start.heads_m
        pools |= {name: None for name in start.ordered_m3s if name in start.readings}
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", *map(_as_text, [*sensors, *gates, *(pool + ORDERED_SUFFIX for pool in pools)])])
    for record, following in pairwise(chain(read_samples(state_dir), [None])):
        assert record is not None
        heads = record.heads_m if following is None or following.restart else following.applied_m
        values = [*map(record.readings.get, sensors), *map(heads.get, gates)]
        values += map((following or record).ordered_m3s.get, pools)
        cells = ["" if value is None or not math.isfinite(value) else repr(value) for value in values]
        writer.writerow([record.time.isoformat(), *cells])


def write_instruments(state_dir: str | os.PathLike[str], file: TextIO) -> None:
    """A row for each instrument at each sample, with the times that `write_history` gives."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(["time", "sample", "instrument", *(each.name for each in fields(StoredRecord))])
    for sample, time in on_the_plants_clock(stored_samples(Path(state_dir))):
        when = time.isoformat(), sample.number
        for name, record in records_of(sample).items():
            writer.writerow([*when, *map(_as_text, (name, *vars(record).values()))])


def event_rows(events: Iterable[Event], *, heading: bool) -> str:
    writer = csv.writer(text := io.StringIO())
    if heading:
        writer.writerow(EVENT_COLUMNS)
    for event in events:
        cells = event | {"candidates": " or ".join(event.get("candidates", ()))}
        writer.writerow([_as_text(cells.get(column)) for column in EVENT_COLUMNS])
    return text.getvalue()


def _as_text(cell: object) -> object:
    """A spreadsheet would run text that starts like a formula. An apostrophe stops it."""
    if isinstance(cell, str) and cell.lstrip()[:1] in ("=", "+", "-", "@"):
        return f"'{cell}"
    return cell
