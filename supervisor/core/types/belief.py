"""What the estimator makes of the observations so far. It holds every mode, and chooses none."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.conditions import Kind
from supervisor.core.model.forcing import Changes, Drive
from supervisor.core.types.estimates import Estimates
from supervisor.core.types.history import History
from supervisor.instruments import InstrumentRecord


class GateInputs(NamedTuple):
    """Over gates, for the last sample. Inputs are in the model's units."""

    # Where each gate stood if it follows, and the input that this gave. NaN is unknown.
    positions: Floats
    in_force: Floats
    # What the levels have added to each input, whatever was commanded; and the input less that.
    by_levels: Floats
    commanded: Floats
    # The measured drop across each gate, less the one that the pools' levels give.
    drop_offsets: Floats


class Likelihoods(NamedTuple):
    """Of one stack, over the believed mode's. The last mode is that the readings are forged."""

    # (subsystems, modes, detectors); and the log of its sum over detectors, with 0 for the believed mode.
    table: Floats
    log_sums: Floats
    # Over subsystems.
    believed_forged: Flags
    # (subsystems, gates): that the gate is frozen; that it follows in part; and as much of that as can count,
    # since a gate that was never seen to be on time has a wrong model, and no fault.
    frozen: Floats
    partial: Floats
    partial_counted: Floats


class Detection(NamedTuple):
    """The staggered detectors."""

    stacks: list[Likelihoods]
    # Over detectors: the first sample whose command each one doubts; -1 before it has started.
    started: Ints
    # The one that has run longest on its own.
    oldest: int
    # Over subsystems: the variance of the noise in calm weather, over the site's.
    noise_ratio: Floats
    # The exact log-likelihoods of that oldest detector, where the paper's bank is run.
    exact: Floats | None


class SensorStatus(NamedTuple):
    """Over sensors, at the latest sample."""

    # Control does without it; and its readings move as water cannot.
    out: Flags
    distrusted: Flags
    begins_to_run_away: Flags
    # Its reading was used, but may yet turn out to be stuck.
    maybe_stuck: Flags
    # Its reading was evidence about the gates; and it has stopped giving any.
    counted: Flags
    unread: Flags
    # What the detectors were given, or NaN.
    readings: Floats


class PoolStatus(NamedTuple):
    """Over subsystems, at the latest sample."""

    spilling: Flags
    # The share of its depth that each has lately lacked, past what its model can bear.
    drained: Floats
    # Its detectors have just dropped their evidence.
    restarted: Flags


@dataclass(frozen=True)
class Belief:
    # The latest sample, counted from the estimator's start and -1 before its first; and the number that its
    # sample 0 has in the run as a whole.
    sample: int
    first_sample: int
    # What acted over the last sample, and how that differed from the one before, for each stack.
    drive: Drive
    changes: list[Changes]
    gates: GateInputs
    estimates: Estimates
    detection: Detection
    history: History
    sensors: SensorStatus
    pools: PoolStatus
    # The names that each of the estimator's alarms stands on.
    alarms: Mapping[Kind, list[str]]
    instruments: dict[str, InstrumentRecord]

    @property
    def next_sample(self) -> int:
        """In the run as a whole."""
        return self.first_sample + self.sample + 1

    @property
    def degraded(self) -> Flags:
        """The gates that the estimates take to follow only in part."""
        shortfall = self.drive.shortfall
        return np.zeros(self.drive.inputs.size, dtype=bool) if shortfall is None else ~np.isnan(shortfall)
