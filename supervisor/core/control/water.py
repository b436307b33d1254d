"""The water on both sides of each gate, as control takes it when it turns a flow into a position."""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.model import Model
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.site.gate_law import Stage, mean_stage

# A drowned gate is commanded as if it kept at least this share of its usual drop.
LEAST_DROP_SHARE = 0.25


class Water:
    """At one sample. Where the model is `doubted`, gates are set for the `reference`.

    They then steady the level by themselves.
    """

    def __init__(
        self, model: Model, belief: Belief, diagnosis: Diagnosis, doubted: Flags, reference: Floats
    ) -> None:
        self._model, self._belief, self._diagnosis = model, belief, diagnosis
        self._doubted, self._reference = doubted, reference
        self._matters = bool(model.limits.follows_the_level.any())

    def now(self) -> Stage:
        return self._at(self._diagnosis.levels) if self._matters else self._model.limits.usual

    def coming(self, inputs: Floats, offtakes_m3s: Floats) -> Stage:
        """The mean over the next sample, in which these flows will move the levels."""
        model, estimates, blocked = self._model, self._belief.estimates, self._diagnosis.suspected
        if not self._matters:
            return model.limits.usual
        states = estimates.states(blocked)
        ahead = model.next_levels(states, np.where(blocked, estimates.frozen_inputs, inputs), offtakes_m3s)
        return mean_stage(self._at(model.levels_in(states)), self._at(ahead))

    def _at(self, levels: Floats) -> Stage:
        """A level past its limit, or a sensor that says so, must not throw a gate wide open."""
        model, limits = self._model, self._model.limits
        levels = np.where(self._doubted, self._reference, levels)
        rise, drop = limits.stage(clamp(levels, model.lowest_levels, model.highest_levels))
        drop = drop + self._belief.gates.drop_offsets
        return Stage(rise, np.maximum(drop, LEAST_DROP_SHARE * limits.usual.drop))
