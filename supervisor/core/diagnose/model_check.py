"""Which pools should be fitted again. It is advice, and calms feedback: detection goes on regardless."""

from collections.abc import Mapping

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.latch import Latch
from supervisor.core.model import Model

# A model is off once its noise's variance, or a gain either way, is so many times the site's.
NOISE_LIMIT = 4.0
GAIN_LIMIT = 1.6
# Cautious feedback can hide a mismatch, so it must stay well within those for so many windows.
CLEARING_WINDOWS = 9
# A level swings once it leaps one way and then the other by this share of the span between its limits.
SWING_SHARE = 1 / 7


class ModelCheck:
    def __init__(self, model: Model) -> None:
        self._layout = model.layout
        names = [subsystem.name for subsystem in model.subsystems]
        self.mismatch = Latch(names, model.window // 2 + 1, CLEARING_WINDOWS * model.window)
        # A loop that starts to swing cannot wait for the alarm.
        self._off = Latch(names, 1, model.window)
        self._sensors = [part.sensors[0] for part in model.subsystems]
        spans = (model.highest_levels - model.lowest_levels)[self._sensors]
        self._swing = SWING_SHARE * spans if model.is_working_channel else np.inf
        self._levels, self._rises = np.full((2, len(names)), np.nan)
        self._calm_for = np.zeros(len(names), dtype=int)
        self._window, self._stood_for = model.window, np.zeros(len(names), dtype=int)

    @property
    def doubted(self) -> Flags:
        """Over subsystems: where feedback should not rely on the model."""
        return self.mismatch.up | self._off.up | (self._calm_for > 0)

    @property
    def long_wrong(self) -> Flags:
        """Over subsystems: where the model cannot say how a gate follows."""
        return self._stood_for > 2 * self._window

    def restore(self, raised: list[str], runs: Mapping[str, int], same_model: Flags) -> None:
        """A restart keeps the mismatches of the models that are the same."""
        self.mismatch.restore(raised, runs, same_model)

    def update(self, noise_ratio: Floats, gains: list[Floats]) -> None:
        off = self._layout.over_subsystems([np.abs(np.log(own)).max(axis=1) for own in gains])
        figure = np.maximum(off / np.log(GAIN_LIMIT), np.log(noise_ratio) / np.log(NOISE_LIMIT))
        self.mismatch.update(figure > 1, figure < 2 / 3)
        self._stood_for = (self._stood_for + 1) * self.mismatch.up
        self._off.update(figure > 1, figure <= 1)

    def follow(self, levels: Floats) -> None:
        """A swing's leaps pass for jumps of the offtake, so they raise neither the noise nor the gains."""
        rises = levels[self._sensors] - self._levels
        swings = -rises * self._rises > self._swing**2
        self._calm_for = np.where(swings, self._window, np.maximum(self._calm_for - 1, 0))
        self._levels, self._rises = levels[self._sensors], rises
