"""The staggered detectors. Each takes the gates to be as believed until its start, and in any mode since.

One starts at every sample. After a window it hands its likelihood on to a last one, which stands for every
earlier start, so that weak evidence still adds up.
"""

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core import tuning
from supervisor.core.estimate.slams import SHOWING_SAMPLES
from supervisor.core.estimate.stack_detectors import EARLIER, Estimate, StackDetectors
from supervisor.core.model import Model
from supervisor.core.model.forcing import Changes, Drive, changes


class Detectors:
    """Call `correct` with each sample's readings, then `predict` with the drive that follows them."""

    def __init__(self, model: Model) -> None:
        self._model, self._sample = model, -1
        self.stacks = [StackDetectors(model, stack) for stack in model.stacks]
        self._estimates: dict[bytes, list[Estimate]] = {}
        # For each stack, over the latest sample.
        self.changes: list[Changes] = []
        # Over detectors: the first sample whose command each one doubts; -1 before it has started.
        self.started: Ints = np.full(model.window + 1, -1, dtype=np.intp)

    @property
    def oldest(self) -> int:
        """The slot of the detector that has run longest on its own."""
        return max(self._sample - self._model.window, 0) % self._model.window

    @property
    def noise_ratio(self) -> Floats:
        """Over subsystems: the variance of the noise in calm weather, over the site's."""
        return self.over_subsystems([each.noise_ratio for each in self.stacks])

    def over_subsystems(self, values: list[Floats]) -> Floats:
        """From one array for each stack."""
        if len(values) == 1:
            return values[0]
        joined = np.empty((len(self._model.subsystems), *values[0].shape[1:]))
        for stack, own in zip(self._model.stacks, values, strict=True):
            joined[stack.members] = own
        return joined

    def estimates(self, blocked: Flags) -> list[Estimate]:
        """For each stack, from the likeliest account of the mode `blocked`."""
        if (key := blocked.tobytes()) not in self._estimates:
            self._estimates[key] = [each.estimate(blocked) for each in self.stacks]
        return self._estimates[key]

    def believe(self, blocked: Flags, forged: Flags) -> None:
        """`forged` is over subsystems."""
        self._estimates.clear()
        for each in self.stacks:
            each.believe(blocked, forged[each.stack.members])

    def start_over(self, gate: int, *, changed: bool) -> None:
        self._estimates.clear()
        for each in self.stacks:
            each.start_over(gate, self.started >= 0, changed=changed)

    def note_slam(self, gate: int) -> None:
        """Each of its pools has just leapt as if it had been slammed."""
        self._estimates.clear()
        for each in self.stacks:
            each.note_slam(gate, max(self._sample - SHOWING_SAMPLES, 0) % self._model.window)

    def partial(self) -> tuple[Floats, Flags]:
        """Over gates: the log-odds of following in part over being frozen, and which were ever sound."""
        log_odds, proved = np.zeros((2, len(self._model.gate_names)))
        for each in self.stacks:
            for total, own in zip((log_odds, proved), each.partial_log_odds(), strict=True):
                np.add.at(total, each.stack.gates, own)
        return log_odds, proved > 0

    def correct(self, readings: Floats) -> Flags:
        """Returns the subsystems that no explanation fits."""
        self._sample += 1
        self._estimates.clear()
        # Quick at first, since the site may be far off.
        pace = max(tuning.NOISE_PACE, 1 / (self._sample + 5))
        return self.over_subsystems([each.correct(readings, pace).astype(float) for each in self.stacks]) > 0

    def restart(self, where: Flags, means: list[Floats], covs: list[Floats]) -> None:
        """`where` is over subsystems."""
        self._estimates.clear()
        for each, mean, cov in zip(self.stacks, means, covs, strict=True):
            if (own := where[each.stack.members]).any():
                each.restart(own, mean, cov, self.started >= 0)

    def widen(self, covs: list[Floats]) -> None:
        for each, cov in zip(self.stacks, covs, strict=True):
            own = each.mixture.explanations.own
            each.mixture.cov[:, own, own] += cov[..., None, None]

    def predict(self, drive: Drive, last: Drive, moved: Flags) -> None:
        self._estimates.clear()
        slot = self._sample % self._model.window
        self.started[EARLIER], self.started[slot] = self.started[slot], self._sample
        # The inputs before the first sample are a guess.
        move_error = tuning.MOVE_ERROR if self._sample else 1.0
        holds = self._model.holds
        self.changes = [changes(stack, drive, last, holds=holds) for stack in self._model.stacks]
        for each, own in zip(self.stacks, self.changes, strict=True):
            each.predict(slot, own, drive, last, moved | (not holds), move_error)

    def likelihoods(self, silent: Flags, witnessed: Flags) -> Floats:
        """(2, modes of every subsystem, detectors), in the order that `Posterior` expects."""
        tables = [
            each.likelihoods(silent[each.stack.members], witnessed[each.stack.members])
            for each in self.stacks
        ]
        return np.concatenate([table.reshape(2, -1, self.started.size) for table in tables], axis=1)
