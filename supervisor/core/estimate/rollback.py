"""Undoing what the tracker learnt from a sensor that has failed.

The tracker's offtake follows every reading, so it is too restless to coast on: an error of 4 mm a sample
empties a pool in a night. The offtake to coast on is a mean over the time before the failure.
"""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.tracker import TRACKER, Tracker
from supervisor.core.model.kalman import Filters, in_mode
from supervisor.core.types.history import Sample

MOST_UNDONE_SAMPLES = 40
# The mean is over the longest of these spans that agrees with the one before, so a recent jump is kept.
MEAN_SPANS = 4, 12, 28
# In standard deviations that the tracker gives its own offtake.
AGREEMENT_SIGMAS = 1.2


class TrackerLog:
    """The tracker as it stood before each recent sample's readings."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        depth = MOST_UNDONE_SAMPLES + MEAN_SPANS[-1]
        self._priors: deque[list[tuple[Floats, Floats]]] = deque(maxlen=depth + 1)
        self._samples: deque[Sample] = deque(maxlen=depth)
        self._keep_prior()

    def add(self) -> None:
        """Call after each of the tracker's predictions."""
        self._samples.append(self._tracker.history[-1])
        self._keep_prior()

    def _keep_prior(self) -> None:
        filters = self._tracker.filters
        self._priors.append([(f.columns[..., TRACKER].copy(), f.cov[..., TRACKER].copy()) for f in filters])

    def offtakes(self, samples: int, blocked: Flags) -> Floats:
        """(2, sensors): the tracker's offtake now, and that many samples ago."""
        model, earlier = self._tracker.model, self._priors[max(len(self._priors) - 1 - samples, 0)]
        found = np.zeros((2, len(model.sensor_names)))
        for position, stack in enumerate(model.stacks):
            columns = np.array([prior[position][0] for prior in (self._priors[-1], earlier)])
            own = (in_mode(columns, blocked[stack.gates]) * stack.offtake).sum(axis=2)
            found[:, stack.sensors] = own[..., None]
        return found

    def undo(self, sensors: Flags, samples: int, blocked: Flags) -> None:
        """Runs the tracker through the last `samples` again, without these sensors' readings."""
        first = len(self._samples) - min(samples, MOST_UNDONE_SAMPLES, len(self._samples))
        for position, filters in enumerate(self._tracker.filters):
            stack = filters.stack
            if not (rows := sensors[stack.sensors].any(axis=1)).any():
                continue
            again = Filters(
                stack, self._steady(position, first, blocked), self._priors[first][position][1], 1
            )
            for step in range(first, len(self._samples)):
                sample = self._samples[step]
                sample.used = sample.used & ~sensors
                again.correct(sample.readings[stack.sensors], sample.used[stack.sensors][..., None])
                again.predict(sample.forcings[position])
                columns, cov = self._priors[step + 1][position]
                columns[rows], cov[rows] = again.columns[rows, ..., 0], again.cov[rows, ..., 0]
            filters.columns[rows, ..., TRACKER] = again.columns[rows, ..., 0]
            filters.cov[rows, ..., TRACKER] = again.cov[rows, ..., 0]

    def _steady(self, position: int, step: int, blocked: Flags) -> Floats:
        """The tracker's columns at that step, with a mean offtake in place of the latest."""
        columns, cov = self._priors[step][position]
        stack = self._tracker.model.stacks[position]
        offtake, modes = stack.offtake, blocked[stack.gates]
        past = np.array([prior[position][0] for prior in list(self._priors)[: step + 1]])
        tolerance = AGREEMENT_SIGMAS * np.sqrt((cov.diagonal(axis1=1, axis2=2) * offtake).sum(axis=1))
        mean, agrees = past[-MEAN_SPANS[0] :].mean(axis=0), np.ones(len(columns), dtype=bool)
        for span in MEAN_SPANS[1:]:
            longer = past[-span:].mean(axis=0)
            agrees &= np.abs((in_mode(longer - mean, modes) * offtake).sum(axis=1)) <= tolerance
            mean = np.where(agrees[:, None, None], longer, mean)
        return np.where(offtake[..., None] > 0, mean, columns)
