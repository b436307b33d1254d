"""The staggered detectors. Each takes the gates to be as believed until its start, and in any mode since.

One starts at every sample. After a window it hands its likelihood on to a last one, which stands for every
earlier start, so that weak evidence still adds up.
"""

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core import tuning
from supervisor.core.estimate.slams import SHOWING_SAMPLES
from supervisor.core.estimate.stack_detectors import EARLIER, StackDetectors
from supervisor.core.model import Model
from supervisor.core.model.forcing import Changes, Drive, changes
from supervisor.core.types.belief import Likelihoods
from supervisor.core.types.estimates import ModeEstimates


class Detectors:
    """Call `correct` with each sample's readings, then `predict` with the drive that follows them."""

    def __init__(self, model: Model) -> None:
        self._model, self._sample = model, -1
        self.stacks = [StackDetectors(model, stack) for stack in model.stacks]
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
        return self._model.layout.over_subsystems([each.noise_ratio for each in self.stacks])

    def estimates(self) -> list[ModeEstimates]:
        return [each.estimates() for each in self.stacks]

    def likelihoods(self) -> list[Likelihoods]:
        return [each.likelihoods() for each in self.stacks]

    def believe(self, blocked: Flags, forged: Flags) -> None:
        """`forged` is over subsystems."""
        for each in self.stacks:
            each.believe(blocked, forged[each.stack.members])

    def start_over(self, gate: int, *, changed: bool) -> None:
        for each in self.stacks:
            each.start_over(gate, self.started >= 0, changed=changed)

    def note_slam(self, gate: int) -> None:
        """Each of its pools has just leapt as if it had been slammed."""
        for each in self.stacks:
            each.note_slam(gate, max(self._sample - SHOWING_SAMPLES, 0) % self._model.window)

    def correct(self, readings: Floats) -> Flags:
        """Returns the subsystems that no explanation fits."""
        self._sample += 1
        # Quick at first, since the site may be far off.
        pace = max(tuning.NOISE_PACE, 1 / (self._sample + 5))
        return (
            self._model.layout.over_subsystems(
                [each.correct(readings, pace).astype(float) for each in self.stacks]
            )
            > 0
        )

    def restart(self, where: Flags, means: list[Floats], covs: list[Floats]) -> None:
        """`where` is over subsystems."""
        for each, mean, cov in zip(self.stacks, means, covs, strict=True):
            if (own := where[each.stack.members]).any():
                each.restart(own, mean, cov, self.started >= 0)

    def widen(self, covs: list[Floats]) -> None:
        for each, cov in zip(self.stacks, covs, strict=True):
            own = each.mixture.explanations.own
            each.mixture.cov[:, own, own] += cov[..., None, None]

    def predict(self, drive: Drive, last: Drive, moved: Flags) -> None:
        slot = self._sample % self._model.window
        self.started[EARLIER], self.started[slot] = self.started[slot], self._sample
        holds = self._model.holds
        self.changes = [changes(stack, drive, last, holds=holds) for stack in self._model.stacks]
        for each, own in zip(self.stacks, self.changes, strict=True):
            # The inputs before the first sample are a guess.
            move_error = each.stack.move_error if self._sample else np.ones(len(each.stack.gates))
            each.predict(slot, own, drive, last, moved | (not holds), move_error)
