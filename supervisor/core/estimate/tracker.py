"""The tracker: a Kalman filter that never restarts. Detectors start from it, and sensors are judged by it."""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive, forcing
from supervisor.core.model.kalman import LOST_LEVEL_VARIANCE_RATIO, Filters, in_mode
from supervisor.core.types.history import Sample

# Its slot among the filters. Any before it are the paper's detectors.
TRACKER = -1


class Tracker:
    """Call `correct` with each sample's readings, then `predict` with the drive that follows them."""

    # Whether control goes by its estimates, and not by the detectors'.
    leads_control = False

    def __init__(self, model: Model, past_inputs: Floats | None = None, *, spare_slots: int = 0) -> None:
        self.model = model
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
        self.filters: list[Filters] = []
        self._uncorrected: list[Filters] = []
        self._after_gap = False
        for stack in model.stacks:
            moved = stack.settled * shift[stack.gates][:, None]
            mean = stack.initial_mean + moved.sum(axis=2)
            columns = np.dstack([mean, -stack.initial_signature - model.if_blocked(moved)])
            self.filters.append(Filters(stack, columns, stack.initial_cov, spare_slots + 1))

    def correct(self, readings: Floats, forget: Flags | None = None, *, amendable: bool = False) -> None:
        """Take `readings`, which are NaN where missing.

        The subsystems of the sensors in `forget` first lose the evidence that their detectors hold.
        """
        self.sample += 1
        used = np.isfinite(readings)
        self._uncorrected = []
        record = Sample([], np.where(used, readings, 0.0), used, self._after_gap)
        self._after_gap = False
        for filters in self.filters:
            stack = filters.stack
            forgets = None if forget is None else np.asarray(forget[stack.sensors].any(axis=1))
            record.starts.append(self._start(filters, forgets))
            if forgets is not None:
                self.valid_from[stack.members[forgets]] = self.sample
            if amendable:
                self._uncorrected.append(filters.copy())
            filters.correct(record.readings[stack.sensors], used[stack.sensors][..., None])
        self.history.append(record)

    def allow_for_gap(self) -> None:
        """An unknown time has passed."""
        self._after_gap = True
        for filters in self.filters:
            self._widen(filters)

    def _widen(self, filters: Filters) -> None:
        # Feedback is calmer if the tracker keeps most of its offtake.
        filters.cov[..., TRACKER] += filters.stack.initial_cov
        filters.cov[:, 0, 0, TRACKER] += LOST_LEVEL_VARIANCE_RATIO * filters.stack.sensor_var[:, 0]

    def predict(self, drive: Drive) -> None:
        record = self.history[-1]
        record.forcings = [
            forcing(stack, drive, self.drive, self.model.frozen_follows) for stack in self.model.stacks
        ]
        record.drive = self.drive = drive
        for filters, each in zip(self.filters, record.forcings, strict=True):
            filters.predict(each)

    @property
    def frozen_inputs(self) -> Floats:
        """Over gates: the input that a blocked one has in the estimates. An offtake stands for the rest."""
        return np.asarray(
            self.model.frozen_follows * (0.0 if self.drive.frozen is None else self.drive.frozen)
        )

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

    def exact_log_likelihoods(self) -> Floats | None:
        """Over the modes of every subsystem, as `Posterior` expects them. Only the paper's bank has any."""
        return None

    def _start(self, filters: Filters, forgets: Flags | None) -> tuple[Floats, Floats]:
        """The columns and covariance of a filter that starts at this sample."""
        return filters.columns[..., TRACKER].copy(), filters.cov[..., TRACKER] + filters.stack.unknown_cov

    def columns(self, member: int) -> Floats:
        """One subsystem's, as a view that can be written to."""
        stack, row = self.model.layout.place[member]
        return self.filters[stack].columns[row, : len(self.model.subsystems[member].A), :, TRACKER]

    def anchor(self, readings: Floats, sensors: Flags, *, lost: bool) -> None:
        """Move the tracker onto these sensors' readings. If it was `lost`, it also doubts itself more."""
        for filters in self.filters:
            stack = filters.stack
            for row, output in np.argwhere(sensors[stack.sensors]):
                sees = stack.C[row, output]
                direction = sees / max(sees @ sees, np.finfo(float).tiny)
                columns = filters.columns[row, ..., TRACKER]
                innovation = -sees @ columns
                innovation[0] += readings[stack.sensors[row, output]]
                columns += np.outer(direction, innovation)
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
