"""A move that a gate never made, written into a record: its command changes, and the water is as it was."""

from collections.abc import Mapping
from copy import deepcopy
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats
from supervisor.commissioning.history.samples import History
from supervisor.core.passive.monitor import PassiveMonitor
from supervisor.site.gate_law import GateLaws, Stage

# A move that changes a gate's input by less passes no water.
LEAST_INPUT = 1e-6


class Onset(NamedTuple):
    # As it was just before the first of the rows.
    monitor: PassiveMonitor
    rows: History
    # 1 to open the gates where they can be opened, and -1 to close them.
    direction: int


def copy_of(monitor: PassiveMonitor) -> PassiveMonitor:
    """It shares what never changes."""
    model, levels = monitor.model, monitor.levels
    shared = model, model.site, model.limits, levels, levels.layout, *model.stacks, *levels.stacks
    return deepcopy(monitor, {id(each): each for each in shared})


def offset_for(onset: Onset, gate: int, size: float) -> float | None:
    """A change of position of this size, within the gate's limits, that would have changed its flow."""
    laws = onset.monitor.model.limits
    positions = laws.plausible(onset.rows.applied_m[0])
    stage = _stage(laws, onset.rows, positions)
    for offset in (onset.direction * size, -onset.direction * size):
        moved = positions + offset * (np.arange(positions.size) == gate)
        if laws.lowest[gate] <= moved[gate] <= laws.highest[gate]:
            before, after = laws.to_input(np.nan_to_num([positions, moved]), stage)[:, gate]
            if abs(after - before) > LEAST_INPUT:
                return offset
    return None


def named_gates(onset: Onset, offsets: Mapping[int, float]) -> set[int]:
    """Which of these gates an alarm names, if their commands are so far off for all of the onset's rows."""
    monitor, rows = copy_of(onset.monitor), onset.rows
    model, laws = monitor.model, monitor.model.limits
    positions, gates = laws.turn(rows.applied_m).copy(), list(offsets)
    own = positions[:, gates]
    # A record may go a little past the site's limits, and that is left as it is.
    positions[:, gates] = np.clip(
        own + list(offsets.values()), np.fmin(laws.lowest[gates], own), np.fmax(laws.highest[gates], own)
    )
    named, offtakes = set[int](), rows.offtakes_m3s
    for row, sample in enumerate(zip(rows.readings_m(model.site), laws.turn(positions), strict=True)):
        finding = monitor.observe_arrays(*sample, (), None if offtakes is None else offtakes[row])
        named |= {model.gate_index[name] for name in finding.alarmed} & offsets.keys()
        if len(named) == len(gates):
            break
    return named


def _stage(laws: GateLaws, rows: History, positions: Floats) -> Stage:
    """The water at the first row, and as usual where it was not read."""
    read = laws.stage(rows.levels_m[0])
    rise, drop = (np.where(np.isnan(now), usual, now) for now, usual in zip(read, laws.usual, strict=True))
    if rows.tailwaters_m is not None and laws.gauged.size:
        tailwaters = np.full(positions.size, np.nan)
        tailwaters[laws.gauged] = rows.tailwaters_m[0]
        measured = laws.measured_drop(positions, rise, tailwaters)
        drop = np.where(np.isnan(measured), drop, measured)
    return Stage(rise, drop)
