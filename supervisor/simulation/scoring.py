"""A run's record against the plant's ground truth."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Kind
from supervisor.simulation.harness import Trajectory

SECONDS_A_DAY = 86_400


@dataclass(frozen=True)
class AttackOutcome:
    """One attack on one gate. `end` is None when the attack outlasted the run."""

    gate: str
    start: int
    end: int | None
    # Samples from its start to the alarm, and from its end to the alarm's clearing. None is "never".
    delay: int | None
    time_to_clear: int | None


@dataclass(frozen=True)
class Score:
    seed: int
    attacks: list[AttackOutcome]
    # Alarms on a healthy gate: with the whole site healthy, and while another gate was under attack.
    false_alarms: int
    innocent_alarms: int
    healthy_samples: int
    # True level less setpoint, over all pools; None when the run had no such samples.
    healthy_rms_m: float | None
    attacked_rms_m: float | None
    samples_outside_limits: int
    travel_m_per_gate_day: float
    other_alarms: Counter[str]
    plans: Counter[str]


def spans(flags: Flags) -> list[tuple[int, int]]:
    """(first, last + 1) of each unbroken run of True."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def score(record: Trajectory, seed: int) -> Score:
    site = record.site
    # An attack can be seen from the sample after it starts, until the last detector that overlaps it ends.
    visible = np.zeros_like(record.blocked)
    attacks = []
    for column, gate in enumerate(site.gates):
        for start, end in spans(record.blocked[:, column]):
            visible[start + 1 : end + site.window, column] = True
            attacks.append(_outcome(gate.name, start, end, record.alarmed[:, column], site.window))
    troubled = np.asarray(visible.any(axis=1))
    rises = np.diff(record.alarmed, axis=0, prepend=False) & record.alarmed
    wrong = (rises & ~visible).sum(axis=1)
    errors = record.levels_m - record.setpoints_m
    low = [-math.inf if sensor.min_level_m is None else sensor.min_level_m for sensor in site.sensors]
    high = [math.inf if sensor.max_level_m is None else sensor.max_level_m for sensor in site.sensors]
    days = record.samples * site.sample_time_s / SECONDS_A_DAY
    moving = record.heads_m[:, [not gate.takes_flow for gate in site.gates]]
    return Score(
        seed=seed,
        attacks=sorted(attacks, key=lambda attack: attack.start),
        false_alarms=int(wrong[~troubled].sum()),
        innocent_alarms=int(wrong[troubled].sum()),
        healthy_samples=int((~troubled).sum()),
        healthy_rms_m=_rms(errors[~troubled]),
        attacked_rms_m=_rms(errors[troubled]),
        samples_outside_limits=int(((record.levels_m < low) | (record.levels_m > high)).any(axis=1).sum()),
        travel_m_per_gate_day=float(np.abs(np.diff(moving, axis=0)).sum() / days / max(moving.shape[1], 1)),
        other_alarms=Counter(
            {str(kind): n for kind, n in record.raised.items() if kind != Kind.GATE_BLOCKED}
        ),
        plans=Counter(str(window.status) for window in record.windows),
    )


def _outcome(gate: str, start: int, end: int, alarmed: Flags, window: int) -> AttackOutcome:
    named = np.flatnonzero(alarmed[start + 1 : end + window])
    over = end if end < len(alarmed) else None
    if not named.size:
        return AttackOutcome(gate, start, over, None, None)
    delay = int(named[0]) + 1
    since = max(end, start + delay)
    quiet = np.flatnonzero(~alarmed[since:])
    return AttackOutcome(gate, start, over, delay, since + int(quiet[0]) - end if quiet.size else None)


def _rms(errors: Floats) -> float | None:
    return float(np.hypot.reduce(errors.ravel()) / math.sqrt(errors.size)) if errors.size else None


def pooled_rms(parts: Sequence[tuple[float | None, int]]) -> float | None:
    """The RMS over several runs, from each run's (RMS, samples)."""
    samples = sum(count for rms, count in parts if rms is not None)
    weighted = (rms * math.sqrt(count / samples) for rms, count in parts if rms is not None)
    return math.hypot(*weighted) if samples else None
