"""Reading a HISTORY: a text file from a historian or a spreadsheet, or a daemon's state directory."""

import io
import math
from array import array
from dataclasses import replace
from datetime import UTC
from pathlib import Path

import numpy as np

from supervisor.commissioning.history.grid import LONGEST_SILENCE, resample
from supervisor.commissioning.history.layout import HEAD_BYTES, find_encoding, find_layout
from supervisor.commissioning.history.names import Names, column_names, listing
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.records import RecordReader
from supervisor.commissioning.history.samples import History, from_columns
from supervisor.errors import InputError
from supervisor.journal import read_samples
from supervisor.site import Site
from supervisor.site.plant import ORDERED_SUFFIX

# A pool's usual level is further than this from its setpoint only in another unit, or from another datum.
FAR_M = 3.0


def read_history(path: Path, site: Site, options: ReadOptions | None = None) -> History:
    """Raises InputError, whose message names the cause and any option that settles it."""
    options, notes = options or ReadOptions(), list[str]()
    names = Names(site, options)
    if path.is_dir():
        history = _read_journal(path, site)
    else:
        try:
            history = _read_file(path, site, names, options, notes)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        _check_sizes(history, site, notes)
    return replace(history, zone=options.timezone or UTC, notes=tuple(notes))


def _read_file(path: Path, site: Site, names: Names, options: ReadOptions, notes: list[str]) -> History:
    with path.open("rb") as raw:
        if not raw.seekable():
            raise InputError("is a pipe; save it to a file first")
        if not (head := raw.read(HEAD_BYTES)).strip():
            raise InputError("is empty")
        raw.seek(0)
        encoding = options.encoding or find_encoding(head, names.count_in)
        # A byte that cannot be decoded spoils one cell at most.
        with io.TextIOWrapper(raw, encoding, errors="replace") as file:
            layout = find_layout(file.read(HEAD_BYTES), names)
            file.seek(0)
            records = RecordReader(layout, names, options, notes).read(file)
    return resample(records, site, options.sampling, layout.tag is not None, notes)


def _check_sizes(history: History, site: Site, notes: list[str]) -> None:
    """Catches other units, and the codes that stand for no value, such as -9999."""
    for pool, levels in zip(site.pools, history.levels_m.T, strict=False):
        usual = np.nanmedian(levels) if np.isfinite(levels).any() else pool.setpoint_m
        if abs(usual - pool.setpoint_m) > FAR_M + 30 * pool.sensor_std_m:
            notes.append(
                f"{pool.name} is usually {usual:g}, far from its setpoint of {pool.setpoint_m:g} m: "
                "is it in metres? A heading may give its unit, as in (cm)."
            )
    for gate, heads in zip(site.gates, history.applied_m.T, strict=True):
        low, high = gate.lowest, gate.highest
        absurd = (heads < low - min(high - low, 1000)) | (heads > high + (high - low))
        if absurd.any():
            notes.append(
                f"Left out the commands of {gate.name} that are far outside its limits ({absurd.sum()}, such "
                f"as {heads[absurd][0]:g}): are they in {'m³/s' if gate.command == 'flow' else 'metres'}?"
            )
            heads[absurd] = np.nan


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
