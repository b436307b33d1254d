"""From records at any times to samples on the site's period."""

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.commissioning.history.names import column_names
from supervisor.commissioning.history.options import Sampling
from supervisor.commissioning.history.records import MAX_VALUES, Recorded
from supervisor.commissioning.history.samples import History, from_columns
from supervisor.commissioning.history.words import listing
from supervisor.errors import InputError
from supervisor.site import Site

# Times and spans below are in samples. A record this near to a sample belongs to it.
NEAR = 0.1
LONGEST_BRIDGE = 2.0
# A silence of more samples than this is cut out. The detectors start afresh after it.
LONGEST_SILENCE = 500
# A level that is recorded on change is held for as long as it could stay put with this chance.
HOLD_CHANCE = 1e-6
# Two records of one instant agree if they are this near, as they may be in different units.
ROUNDING = 1e-5

Series = tuple[Floats, Floats]


def resample(records: list[Recorded], site: Site, sampling: Sampling | None, notes: list[str]) -> History:
    period, count, names = site.sample_time_s, len(site.sensors), column_names(site)
    series = _series(records, notes)
    # Where each kind of column ends. Orders are read as commands are.
    gates, readings = count + len(site.gates), count + len(site.gates) + len(site.auxiliaries)
    if empty := [
        name for name, (_, values) in zip(names[:readings], series, strict=False) if np.isnan(values).all()
    ]:
        notes.append(f"Found no usable value of {listing(empty)}.")
    commands = [series[column] for column in range(count, gates) if not records[column].is_position]
    origin = _origin(series[:count], commands, period)
    series = [((times - origin) / period, values) for times, values in series]
    samples = _samples(series)
    if samples.size * len(names) > MAX_VALUES:
        raise InputError(f"spans {samples.size:,} samples, past the limit of {MAX_VALUES:,} values")

    table, held = np.full((len(names), samples.size), np.nan), []
    for column in (*range(count), *range(gates, readings)):
        times, values = series[column]
        hold = {"periodic": 0.0, "on-change": np.inf}[sampling] if sampling else _level_hold(values)
        if times.size:
            table[column] = _levels(times, values, samples, hold)
            held += [names[column]] * bool(hold and _has_silences(times))
    alive = np.isfinite(table[:count]).any(axis=0)
    if np.mean(alive[1:] & alive[:-1] if alive.size > 1 else alive) < 0.1 * alive.mean():
        spacing = np.median(np.diff(samples[alive])) * period
        raise InputError(
            f"its levels are about {spacing:g} s apart, and the site's sample_time_s is {period:g}; "
            "if they were recorded only when they changed, give --sampling on-change"
        )
    for column in (*range(count, gates), *range(readings, len(names))):
        times, values = series[column]
        exponent = site.mean_exponent(site.gates[column - count]) if column < gates else 1.0
        if times.size:
            on_change = (
                sampling == "on-change"
                if sampling
                else _commands_on_change(times, values, samples[alive], records[column].has_own_rows)
            )
            starts = times - _lead(times) if records[column].is_position else times
            table[column] = _applied(starts, values, samples, alive if on_change else None, exponent)
            held += [names[column]] * bool(on_change and _has_silences(times))
    if held and not sampling:
        notes.append(f"Took {listing(held)} as recorded on change; if not, give --sampling periodic.")
    return from_columns(site, origin + period * samples.astype(float), samples - samples[0], table.T)


def _series(records: list[Recorded], notes: list[str]) -> list[Series]:
    """Each column's records in order of time, one for each instant. Values that disagree cancel out."""
    series, conflicts = [], 0
    for own in records:
        order = np.argsort(own.times_s, kind="stable")
        times, values = own.times_s[order], own.values[order]
        starts = np.flatnonzero(np.diff(times, prepend=-np.inf))
        if starts.size:
            low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
            times, values = times[starts], np.where(high - low > ROUNDING, np.nan, low)
            conflicts += int((high - low > ROUNDING).sum())
        series.append((times, values))
    if conflicts > max(sum(times.size for times, _ in series) / 10, len(records)):
        raise InputError(
            f"has {conflicts:,} times with two different values; "
            "were the seconds, or AM and PM, lost in saving?"
        )
    if conflicts:
        notes.append(f"Left out {conflicts} values that another row contradicts at the same time.")
    return series


def _origin(levels: list[Series], commands: list[Series], period: float) -> float:
    """A sample's time. Samples fall when the commands change, or else when the levels are read."""
    changes = np.concatenate([[], *(times[1:][np.abs(np.diff(values)) > 0] for times, values in commands)])
    readings = np.concatenate([times for times, _ in levels])
    if not readings.size:
        raise InputError("has no levels")
    start, phase = float(readings.min()), 0.0
    for times in (changes, readings):
        turns = np.exp(2j * np.pi * (times - start) / period)
        if times.size and abs(turns.mean()) > 0.5:
            rough = np.angle(turns.mean())
            phase = (rough + np.median(np.angle(turns * np.exp(-1j * rough)))) / (2 * np.pi) * period
            # Where levels are read once a sample, just before the commands go out, their times count.
            lead = (readings - start - phase + period / 2) % period - period / 2
            if (near := np.abs(lead) <= NEAR * period).mean() > 0.5:
                phase += np.median(lead[near])
            break
    return round(start + float(phase), 3)


def _samples(series: list[Series]) -> Ints:
    times = np.unique(np.concatenate([times for times, _ in series]))
    breaks = np.flatnonzero(np.diff(times) > LONGEST_SILENCE)
    firsts, lasts = (
        np.ceil(times[np.append(0, breaks + 1)] - NEAR),
        np.floor(times[np.append(breaks, -1)] + NEAR),
    )
    if not 0 < (lasts - firsts + 1).sum() <= MAX_VALUES:
        raise InputError(f"spans less than one sample, or more than the limit of {MAX_VALUES:,} values")
    return np.concatenate([np.arange(a, b + 1, dtype=np.intp) for a, b in zip(firsts, lasts, strict=True)])


def _has_silences(times: Floats) -> bool:
    return times.size == 1 or bool((np.diff(times) > 1 + 2 * NEAR).any())


def _least_steps(values: Floats) -> float:
    """The share of the changes that are the smallest possible, if repeats are missing beside them; else 0.

    A sensor that often moves by one step of its resolution, or by just its deadband, also stays put.
    """
    steps = np.abs(np.diff(values))
    steps = steps[np.isfinite(steps)]
    moves = steps[steps > 0]
    least = int((moves < 1.5 * moves.min()).sum()) if moves.size else 0
    return least / moves.size if least >= 8 and steps.size - moves.size < least / 10 else 0.0


def _level_hold(values: Floats) -> float:
    share = _least_steps(values)
    return float(np.log(HOLD_CHANCE) / np.log(min(share, 0.99))) if share else 0.0


def _levels(times: Floats, values: Floats, samples: Ints, hold: float) -> Floats:
    """The nearest reading if it is near; else the last one if it holds; else a line over a short span."""
    following = np.searchsorted(times, samples)
    before, after = np.maximum(following - 1, 0), np.minimum(following, times.size - 1)
    since, until = samples - times[before], times[after] - samples
    nearest = np.where(np.abs(since) <= np.abs(until), before, after)
    span = times[after] - times[before]
    # A span of just two samples is a reading that is missing, which the detectors handle exactly.
    bridged = (span > 0) & (span < LONGEST_BRIDGE - 2 * NEAR)
    line = values[before] + (values[after] - values[before]) * since / np.where(bridged, span, 1.0)
    holds = (since > 0) & (np.maximum(span - 1, since) <= hold)
    between = np.where(holds, values[before], np.where(bridged, line, np.nan))
    return np.where(np.abs(times[nearest] - samples) <= NEAR, values[nearest], between)


def _commands_on_change(times: Floats, values: Floats, alive: Ints, has_own_rows: bool) -> bool:
    """A column that never repeats itself from one sample to the next, and often falls silent."""
    waits = np.diff(times, append=np.inf)
    repeats = (np.diff(values) == 0) & (waits[:-1] <= 1 + 2 * NEAR)
    if repeats.sum() > 0.02 * times.size:
        return False
    silent = (waits > 1 + 2 * NEAR) & np.isin(np.round(times) + 1, alive)
    return has_own_rows or silent.mean() > 0.2 or _least_steps(values) > 0


def _lead(times: Floats) -> float:
    """How long before its record a position is taken to hold: it has acted on the levels in its own row.

    That is one scan of the historian: a sample if its records fall on the samples, or else their shortest
    spacing. Sparse records at odd times were made as the gate moved.
    """
    if np.mean(np.abs(times - np.round(times)) <= NEAR) > 0.8:
        return 1.0
    scan = float(np.diff(times).min(initial=1.0))
    return scan if scan < 1 - 2 * NEAR else 0.0


def _applied(times: Floats, values: Floats, samples: Ints, alive: Flags | None, exponent: float) -> Floats:
    """The head that passes the same water as the commands did since the previous sample.

    A command holds until the next. With no next for a whole sample it is unknown, unless the column is
    recorded on change and the historian was `alive`.
    """
    # Commands logged far more often than once a sample keep their own times.
    snaps = np.abs(times - np.round(times)) <= NEAR
    if times.size > 1 and np.median(np.diff(times)) < 0.5:
        snaps &= np.abs(times - np.round(times)) <= np.median(np.diff(times)) / 2
    times = np.where(snaps, np.round(times), times)
    first = np.searchsorted(times, samples - 1, side="right") - 1
    last = np.maximum(np.searchsorted(times, samples, side="left") - 1, 0)
    inputs = values if exponent == 1 else np.maximum(values, 0.0) ** exponent
    volumes = np.append(0.0, np.cumsum(np.nan_to_num(inputs[:-1]) * np.diff(times)))
    mean = volumes[last] - volumes[first] + inputs[last] * (samples - times[last])
    mean -= inputs[first] * (samples - 1 - times[first])
    mean = mean if exponent == 1 else np.maximum(mean, 0.0) ** (1 / exponent)
    changes, bad = np.append(0, np.cumsum(np.diff(values) != 0)), np.cumsum(np.isnan(values))
    heads = np.where(changes[last] == changes[first], values[first], mean)
    known = samples - 1 - times[first] < 1 - NEAR
    if alive is not None:
        known[1:] |= alive[:-1]
    return np.where(known & (first >= 0) & (bad[last] == bad[first]), heads, np.nan)
