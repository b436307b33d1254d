"""Histories whose truth is known, and files made from them."""

import csv
import io
from contextlib import closing
from datetime import UTC, datetime, timedelta

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.commissioning.history.samples import History
from supervisor.site import load_site, site_from_dict, site_to_dict
from tests.support.seeds import shifted

START = datetime(2026, 6, 13, 18, tzinfo=UTC)


def haughton(**changes):
    """The shipped site, with `P9={...}` or `G8={...}` merged into those entries."""
    keys = site_to_dict(load_site("haughton"))
    for entry in keys["pool"] + keys["gate"]:
        entry.update(changes.pop(entry["name"], {}))
    return site_from_dict(keys | changes)


def record(site, samples, seed=0, moves=None, **scenario):
    """Closed-loop data with no part of the supervisor in the loop: each pool's inflow corrects its level.

    `moves(sample, random)` gives each gate's dither, as a share of its nominal head.
    """
    random = np.random.default_rng(shifted(seed))
    nominal = np.array([gate.nominal_head_m for gate in site.gates])
    names = [gate.name for gate in site.gates]
    levels, applied = np.empty((samples, len(site.pools))), np.full((samples + 1, len(names)), np.nan)
    errors, dither = np.zeros(len(site.pools)), np.zeros(len(names))
    with closing(make_plant(site, scenario_from_dict(scenario, site), seed)) as plant:
        for sample in range(samples):
            levels[sample] = list(plant.read().values())
            seen = np.clip([pool.setpoint_m for pool in site.pools] - levels[sample], -0.2, 0.2)
            errors = np.where(np.isnan(seen), errors, seen)
            dither = 0.5 * dither + random.uniform(-0.15, 0.15, len(names))
            flows = (nominal * (1 + (moves(sample, random) if moves else dither))) ** 1.5
            for pool, error in zip(site.pools, errors, strict=True):
                inflow = pool.inflow[0]
                flows[names.index(inflow.gate)] += 0.1 * error / (inflow.alpha * site.sample_time_s / 60)
            applied[sample + 1] = np.round(np.maximum(flows, 0) ** (2 / 3), 5)
            plant.advance(dict(zip(names, applied[sample + 1].tolist(), strict=True)))
    times = START.timestamp() + site.sample_time_s * np.arange(samples)
    return History(times, np.arange(samples), np.round(levels, 5), applied[:-1])


def table(site, history, start=START):
    """The header and rows of the clean file, with times as datetimes. The last row's commands are unknown."""
    heads = np.vstack([history.applied_m[1:], history.applied_m[:1]])
    rows = [
        [start + timedelta(seconds=k * site.sample_time_s), *("" if np.isnan(v) else repr(v) for v in values)]
        for k, values in enumerate(np.hstack([history.levels_m, heads]).tolist())
    ]
    return ["time", *(entry.name for entry in (*site.pools, *site.gates))], rows


def lengthened(header, rows):
    rows = [
        [row[0], tag, cell, "Good"]
        for row in rows
        for tag, cell in zip(header[1:], row[1:], strict=True)
        if cell
    ]
    return ["Timestamp", "Tag", "Value", "Quality"], rows


def text(header, rows, stamp=datetime.isoformat, **dialect):
    writer = csv.writer(out := io.StringIO(), **{"lineterminator": "\n"} | dialect)
    writer.writerow(header)
    writer.writerows([stamp(cell) if isinstance(cell, datetime) else cell for cell in row] for row in rows)
    return out.getvalue()
