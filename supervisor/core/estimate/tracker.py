"""The tracker, a Kalman filter that never restarts, and the paper's staggered detectors in their exact form.

Those have no harmless explanations, so a working channel does not run them.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model, Stack
from supervisor.core.model.forcing import Drive, Forcing, forcing
from supervisor.core.model.kalman import Filters
from supervisor.core.paper.likelihood import mode_log_likelihoods

# The last slot holds a filter that never restarts. Detectors start from it, and sensors are judged by it.
TRACKER = -1
# A gate can be cut off or come back at any moment, however sure the last detector was.
LEAST_MODE_VARIANCE = 0.1
LOST_LEVEL_VARIANCE_RATIO = 1e4


@dataclass
class Sample:
    """What went into the filters at one sample, kept so that a filter can be run again."""

    starts: list[tuple[Floats, Floats]]  # for each stack, the columns and covariance of the new detector
    readings: Floats
    used: Flags
    # Whether an unknown time had passed since the sample before.
    after_gap: bool
    # What acted until the next sample, and the same for each stack.
    drive: Drive | None = None
    forcings: list[Forcing] = field(default_factory=list)


class DetectorBank:
    """Call `correct` with each sample's readings, then `predict` with the drive that follows them."""

    def __init__(self, model: Model, past_inputs: Floats | None = None) -> None:
        self.model = model
        self.slots = 0 if model.is_working_channel else model.window + 1
        self.sample = -1
        # Over subsystems: no detector holds evidence from before this sample.
        self.valid_from = np.zeros(len(model.subsystems), dtype=np.intp)
        self.history: deque[Sample] = deque(maxlen=model.window + 1)
        # Over gates: the belief in which a detector starts when a blocked gate passes nothing.
        self.blocked_probability = np.zeros(len(model.gate_names))
        shift = (
            np.zeros_like(model.nominal_inputs) if past_inputs is None else past_inputs - model.nominal_inputs
        )
        self.drive = Drive(model.nominal_inputs + shift)
        # Over gates: 1 where a frozen gate's flow is taken to follow the levels.
        self.follows = model.limits.follows_the_level * float(model.holds)
        self.filters: list[Filters] = []
        self._uncorrected: list[Filters] = []
        self._after_gap = False
        for stack in model.stacks:
            moved = stack.settled * shift[stack.gates][:, None]
            mean = stack.initial_mean + moved.sum(axis=2)
            columns = np.dstack([mean, -stack.initial_signature - moved * model.holds])
            self.filters.append(Filters(stack, columns, stack.initial_cov, self.slots + 1))

    @property
    def oldest(self) -> int:
        """The slot of the detector that has run longest. From sample N on, it ends at this sample."""
        return max(self.sample - self.model.window, 0) % self.slots

    def correct(self, readings: Floats, forget: Flags | None = None, *, amendable: bool = False) -> None:
        """Start a detector, and give all of them `readings` (NaN where missing).

        The subsystems of the sensors in `forget` first lose the evidence that their detectors hold.
        """
        self.sample += 1
        # Until the bank has filled, its spare slots repeat the first detector.
        slot = self.sample % self.slots if self.sample and self.slots else slice(self.slots)
        used = np.isfinite(readings)
        self._uncorrected = []
        record = Sample([], np.where(used, readings, 0.0), used, self._after_gap)
        self._after_gap = False
        for filters in self.filters:
            stack = filters.stack
            start = self._start(filters)
            record.starts.append(start)
            _restart(filters, slice(None), slot, start)
            for row in () if forget is None else np.flatnonzero(forget[stack.sensors].any(axis=1)):
                _restart(filters, slice(row, row + 1), slice(self.slots), start)
                self.valid_from[stack.members[row]] = self.sample
            if amendable:
                self._uncorrected.append(filters.copy())
            filters.correct(record.readings[stack.sensors], used[stack.sensors][..., None])
        self.history.append(record)

    def allow_for_gap(self) -> None:
        """An unknown time has passed. Detectors keep their evidence, and find the state anew."""
        self._after_gap = True
        for filters in self.filters:
            stack = filters.stack
            filters.cov[..., :TRACKER] += gap_covariance(stack)[..., None]
            if self.model.site.system:
                filters.cov[..., TRACKER] += gap_covariance(stack)
            else:
                # Feedback goes by the tracker, and is calmer if that keeps most of its offtake.
                filters.cov[..., TRACKER] += stack.initial_cov
                filters.cov[:, 0, 0, TRACKER] += LOST_LEVEL_VARIANCE_RATIO * stack.sensor_var[:, 0]

    def predict(self, drive: Drive) -> None:
        record = self.history[-1]
        record.forcings = [self.forcing(stack, drive) for stack in self.model.stacks]
        record.drive = self.drive = drive
        for filters, each in zip(self.filters, record.forcings, strict=True):
            filters.predict(each)

    def forcing(self, stack: Stack, drive: Drive) -> Forcing:
        return forcing(stack, drive, self.drive, self.follows)

    @property
    def frozen_inputs(self) -> Floats:
        """Over gates: the input that a blocked one has in the estimates. An offtake stands for the rest."""
        return np.asarray(self.follows * (0.0 if self.drive.frozen is None else self.drive.frozen))

    def amend(self, late: Floats) -> None:
        """Go through an `amendable` sample and its prediction again, with the `late` readings added."""
        record = self.history[-1]
        assert self._uncorrected and record.forcings
        record.readings = np.where(np.isnan(late), record.readings, late)
        record.used = record.used | ~np.isnan(late)
        self.filters, self._uncorrected = self._uncorrected, []
        for filters, each in zip(self.filters, record.forcings, strict=True):
            sensors = filters.stack.sensors
            filters.correct(record.readings[sensors], record.used[sensors][..., None])
            filters.predict(each)

    def log_likelihoods(self, slot: int) -> Floats:
        """One detector's, over the modes of every subsystem, in the order that `Posterior` expects."""
        tables = [mode_log_likelihoods(f.gram[..., slot], f.stack.gain_std) for f in self.filters]
        return np.concatenate([(table - table.max(axis=1, keepdims=True)).ravel() for table in tables])

    def _start(self, filters: Filters) -> tuple[Floats, Floats]:
        columns, cov = filters.columns[..., TRACKER], filters.cov[..., TRACKER]
        if self.model.holds:
            if self.model.site.system:
                # Each mode's estimate takes that mode to have held for ever. A pool soon forgets its past;
                # a general plant may not, so its state can be that of any other mode.
                cov = cov + columns[..., 1:] @ columns[..., 1:].mT
            return columns.copy(), cov + filters.stack.unknown_cov
        mean, cov = mixed_estimate(columns, cov, self.blocked_probability[filters.stack.gates])
        start = np.zeros_like(columns)
        start[..., 0] = mean
        return start, cov

    def anchor(self, readings: Floats, sensors: Flags, *, lost: bool) -> None:
        """Move the tracker onto these sensors' readings. If it was `lost`, it also doubts itself more."""
        for filters in self.filters:
            stack = filters.stack
            for row, output in np.argwhere(sensors[stack.sensors]):
                sees = stack.C[row, output]
                direction = sees / max(sees @ sees, np.finfo(float).tiny)
                columns = filters.columns[row, ..., TRACKER]
                miss = -sees @ columns
                miss[0] += readings[stack.sensors[row, output]]
                columns += np.outer(direction, miss)
                if lost:
                    spread = LOST_LEVEL_VARIANCE_RATIO * stack.sensor_var[row, output]
                    added = spread * np.outer(direction, direction) + stack.unknown_cov[row]
                    filters.cov[row, ..., TRACKER] += added

    def tracked_states(self, blocked: Flags) -> list[Floats]:
        """For each stack, the tracker's estimate in the mode `blocked`."""
        return [in_mode(f.columns[..., TRACKER], blocked[f.stack.gates]) for f in self.filters]

    def assume_past_offtakes(self, offtakes_m3s: Floats) -> None:
        """Before the first sample: these orders have long been part of what the pools lose."""
        self.drive = self.drive._replace(offtakes_m3s=offtakes_m3s)
        for filters in self.filters:
            stack = filters.stack
            filters.columns[:, :, 0] += (stack.settled_offtake * offtakes_m3s[stack.sensors[:, :1]])[
                ..., None
            ]

    def revise_shortfall(self, shortfall: Floats | None) -> None:
        """The last inputs were other than was thought. No water has moved, so offtakes make up for that."""
        before, now = (
            0.0 if each is None else np.nan_to_num(each) for each in (self.drive.shortfall, shortfall)
        )
        shift = np.zeros_like(self.drive.inputs) + before - now
        self.drive = self.drive._replace(inputs=self.drive.inputs + shift, shortfall=shortfall)
        for filters in self.filters:
            moved = filters.stack.settled * shift[filters.stack.gates][:, None]
            filters.columns += np.dstack([moved.sum(axis=2), -moved])[..., None]

    def doubt_past_inputs(self, variance: Floats) -> None:
        """Allow for the inputs before the first sample having been other than assumed."""
        for filters in self.filters:
            settled = filters.stack.settled
            added = (settled * variance[filters.stack.gates][:, None]) @ settled.transpose(0, 2, 1)
            filters.cov[..., TRACKER] += added


def in_mode(columns: Floats, blocked: Flags) -> Floats:
    """(..., subsystems, states), for the `blocked` gates (subsystems, gates)."""
    states: Floats = columns[..., 0] + (columns[..., 1:] * blocked[:, None]).sum(axis=-1)
    return states


def gap_covariance(stack: Stack) -> Floats:
    return LOST_LEVEL_VARIANCE_RATIO * (stack.initial_cov + stack.process_cov)


def mixed_estimate(columns: Floats, cov: Floats, probability: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance over modes, for gates blocked with `probability` (subsystems, gates)."""
    signatures = columns[..., 1:]
    variance = np.maximum(probability * (1 - probability), LEAST_MODE_VARIANCE)
    mean = columns[..., 0] + (signatures @ probability[..., None])[..., 0]
    return mean, cov + (signatures * variance[:, None]) @ signatures.transpose(0, 2, 1)


def _restart(filters: Filters, rows: slice, slots: int | slice, start: tuple[Floats, Floats]) -> None:
    into = slice(slots, slots + 1) if isinstance(slots, int) else slots
    filters.columns[rows, ..., into] = start[0][rows, ..., None]
    filters.cov[rows, ..., into] = start[1][rows, ..., None]
    filters.gram[rows, ..., into] = 0.0
