"""The paper's staggered detectors in their exact form, which run beside the tracker.

They have no harmless explanations, so a working channel does not run them.
"""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.tracker import TRACKER, Tracker
from supervisor.core.model import Model
from supervisor.core.model.kalman import Filters, gap_covariance, mixed_estimate
from supervisor.core.paper.likelihood import mode_log_likelihoods


class ExactBank(Tracker):
    """Its N + 1 detectors take the slots before the tracker's, so one array operation serves them all."""

    leads_control = True

    def __init__(self, model: Model, past_inputs: Floats | None = None) -> None:
        self._slots = model.window + 1
        super().__init__(model, past_inputs, spare_slots=self._slots)

    def exact_log_likelihoods(self) -> Floats:
        """Those of the detector that has run longest. From sample N on, it ends at this sample."""
        slot = max(self.sample - self.model.window, 0) % self._slots
        tables = [mode_log_likelihoods(f.gram[..., slot], f.stack.gain_std) for f in self.filters]
        return np.concatenate([(table - table.max(axis=1, keepdims=True)).ravel() for table in tables])

    def _widen(self, filters: Filters) -> None:
        """Detectors keep their evidence, and find the state anew."""
        filters.cov[..., :TRACKER] += gap_covariance(filters.stack)[..., None]
        if self.model.site.system:
            filters.cov[..., TRACKER] += gap_covariance(filters.stack)
        else:
            super()._widen(filters)

    def _start(self, filters: Filters, forgets: Flags | None) -> tuple[Floats, Floats]:
        """Starts this sample's detector too, and every other in the subsystems that `forgets` marks."""
        start = self._first_state(filters)
        # Until the bank has filled, its spare slots repeat the first detector.
        slot = self.sample % self._slots
        _restart(filters, slice(None), slice(slot, slot + 1) if self.sample else slice(TRACKER), start)
        for row in () if forgets is None else np.flatnonzero(forgets):
            _restart(filters, slice(row, row + 1), slice(TRACKER), start)
        return start

    def _first_state(self, filters: Filters) -> tuple[Floats, Floats]:
        columns, cov = filters.columns[..., TRACKER], filters.cov[..., TRACKER]
        if self.model.holds:
            # Each mode's estimate takes that mode to have held for ever. A pool soon forgets its past;
            # a general plant may not, so its state can be that of any other mode.
            cov = cov + columns[..., 1:] @ columns[..., 1:].mT
            return columns.copy(), cov + filters.stack.unknown_cov
        mean, cov = mixed_estimate(columns, cov, self.blocked_probability[filters.stack.gates])
        start = np.zeros_like(columns)
        start[..., 0] = mean
        return start, cov


def _restart(filters: Filters, rows: slice, slots: slice, start: tuple[Floats, Floats]) -> None:
    filters.columns[rows, ..., slots] = start[0][rows, ..., None]
    filters.cov[rows, ..., slots] = start[1][rows, ..., None]
    filters.gram[rows, ..., slots] = 0.0
