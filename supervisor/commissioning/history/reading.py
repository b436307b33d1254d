"""Reading a HISTORY: files from a historian, a logger or a spreadsheet, or a daemon's state directory."""

import math
from array import array
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np

from supervisor.arrays import Floats
from supervisor.commissioning.history import records, size
from supervisor.commissioning.history.grid import LONGEST_SILENCE, resample
from supervisor.commissioning.history.header import TITLE_ROWS, HeaderFinder
from supervisor.commissioning.history.names import Names, column_names
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.samples import History, Source, from_columns
from supervisor.commissioning.history.sections import Sections
from supervisor.commissioning.history.sources import Table, blaming, files_in, tables
from supervisor.commissioning.history.words import listing
from supervisor.errors import InputError
from supervisor.journal import has_journal, read_samples
from supervisor.site import Site
from supervisor.site.plant import ORDERED_SUFFIX


def read_history(paths: Path | Sequence[Path], site: Site, options: ReadOptions | None = None) -> History:
    """Raises InputError, whose message names the cause and any option that settles it."""
    paths, options = [paths] if isinstance(paths, Path) else paths, options or ReadOptions()
    finder, notes = HeaderFinder(Names(site, options), options.time_format), list[str]()
    if journal := next(filter(has_journal, paths), None):
        if len(paths) > 1 or options.columns or options.units or options.time_format or options.good_quality:
            raise InputError(
                f"{journal}: a state directory is read alone, with no flags for columns or units"
            )
        history = _read_journal(journal, site)
    else:
        try:
            history = _read_files(paths, site, finder, options, notes)
        except MemoryError:
            raise InputError(f"{paths[0]}: needs more memory than there is; give a shorter period") from None
    return replace(history, zone=options.timezone or UTC, notes=tuple(notes))


def _read_files(
    paths: Sequence[Path], site: Site, finder: HeaderFinder, options: ReadOptions, notes: list[str]
) -> History:
    files, everything = files_in(paths, notes), listing([str(path) for path in paths])
    _check_size(list(files), everything, finder, options)
    reader, skipped = records.RecordReader(site, finder.names, options, notes), list[str]()
    for path, is_named in files.items():
        with blaming(path), tables(path, options.encoding, finder) as found:
            faults = {}
            for table in found:
                label = ", ".join(filter(None, [path.name * (len(files) > 1), table.label]))
                with blaming(table.label) if table.label else nullcontext():
                    faults[label] = _read_table(table, label, reader, finder, notes)
            if is_named and all(faults.values()):
                raise InputError(next(iter(faults.values()), "is empty"))
            skipped += [label or path.name for label, fault in faults.items() if fault]
    if skipped:
        notes.append(f"Left out what has no header for this site: {listing(skipped)}.")
    with blaming(everything):
        recorded = reader.finish()
        history = resample(recorded, site, options.sampling, notes)
    sources = {
        name: Source(own.headings, own.unit, _period_s(own.times_s), own.is_position)
        for name, own in zip(column_names(site), recorded, strict=True)
        if own.headings
    }
    return replace(history, sources=sources)


def _read_table(
    table: Table, label: str, reader: records.RecordReader, finder: HeaderFinder, notes: list[str]
) -> str | None:
    """Returns why it has nothing for us, if so."""
    sections, unread = Sections(table, finder), list[int]()
    if sections.layout is None:
        return (
            "is empty"
            if sections.is_empty
            else f"has no header in its first {TITLE_ROWS} rows: one with a column each for "
            f"{listing(finder.names.needed)}, or with time, tag and value; "
            "give other names with --column NAME=HEADING"
        )
    for layout, rows in sections:
        reader.take(label, layout, rows, table.dialect)
        unread += [rows[0][0]] if rows and not layout.series else []
    if unread:
        place = f"line {unread[0]}" + f" of {label}" * bool(label)
        notes.append(f"Left out the rows from {place} on, under a header that names no pool or gate.")
    return None


def _check_size(files: list[Path], everything: str, finder: HeaderFinder, options: ReadOptions) -> None:
    sizes = [path.stat().st_size for path in files if path.is_file()]
    if sum(sizes) <= size.LEAST_BYTES_A_VALUE * records.MAX_VALUES:
        return
    count = 0.0
    for path in files:
        with blaming(path), tables(path, options.encoding, finder) as found:
            for table in (table for table in found if table.dialect):
                if layout := Sections(table, finder).layout:
                    count += size.least_values(path, table, layout, finder.names)
        if count > records.MAX_VALUES:
            raise InputError(
                f"{everything}: has about {round(count, -2):,.0f} values or more, past {records.too_many()}"
            )


def _period_s(times_s: Floats) -> float:
    steps = np.diff(np.unique(times_s))
    return float(np.median(steps)) if steps.size else math.nan


def _read_journal(folder: Path, site: Site) -> History:
    """The daemon's own samples. The time between two of its runs becomes a gap."""
    names, rows, sample, last_s = column_names(site), array("d"), -1, math.nan
    unseen = set(names[: len(site.sensors) + len(site.gates)])
    for record in read_samples(folder):
        ordered = {name + ORDERED_SUFFIX: flow for name, flow in record.ordered_m3s.items()}
        time_s, values = record.time.timestamp(), record.readings | record.applied_m | ordered
        unseen.difference_update(values)
        if record.restart and sample >= 0:
            values = record.readings | ordered
            sample += min(max(round((time_s - last_s) / site.sample_time_s) - 1, 0), LONGEST_SILENCE)
        sample, last_s = sample + 1, time_s
        rows.extend([sample, time_s, *(math.nan if v is None else v for v in map(values.get, names))])
    if sample < 0:
        raise InputError(f"{folder}: its journal holds no samples yet")
    if unseen:
        raise InputError(
            f"{folder}: its journal has nothing of {listing(sorted(unseen))}; is it this site's?"
        )
    recorded = np.frombuffer(rows).reshape(-1, 2 + len(names))
    samples, table = np.arange(sample + 1), np.full((sample + 1, len(names)), np.nan)
    table[recorded[:, 0].astype(np.intp)] = recorded[:, 2:]
    return from_columns(site, np.interp(samples, recorded[:, 0], recorded[:, 1]), samples, table)
