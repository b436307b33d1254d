"""From the commands in force and the levels to the flow that each gate should have passed."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.tailwater import Tailwaters
from supervisor.core.model import Model
from supervisor.core.model.actuators import Actuators
from supervisor.site.gate_law import Stage, mean_stage

# Over about so many samples, a gate's mean position stands for where it would freeze.
RECENT_SAMPLES = 4


class GateFlows:
    """At each sample call `drive`, and then `advance`. Positions are NaN where they are not known."""

    def __init__(self, model: Model) -> None:
        self._limits = limits = model.limits
        self.tailwaters = Tailwaters(model)
        self._actuators = Actuators(limits)
        self.stage = self._mean = limits.usual
        # The recent mean position and rise, and what the levels have since added to a flow frozen there.
        self._recent = np.array([limits.nominal, limits.usual.rise])
        self.frozen = np.zeros(len(model.gate_names))
        self._started = False

    @property
    def positions(self) -> Floats:
        return self._actuators.positions

    def drive(self, commanded: Floats) -> None:
        self._actuators.drive(commanded)

    def stage_at(self, levels: Floats) -> Stage:
        rise, drop = self._limits.stage(levels)
        return Stage(rise, drop + self.tailwaters.offsets)

    def advance(self, levels: Floats, tailwaters: Floats, suspected: Flags) -> Floats:
        """The inputs over the sample that ends at these levels. `suspected` gates may have stopped moving."""
        self.tailwaters.update(tailwaters, self.positions, levels)
        start, self.stage = self.stage, self.stage_at(levels)
        mean = mean_stage(start, self.stage) if self._started else self.stage
        if self._started:
            now, before = (
                self._limits.frozen_input(self._recent[0], self._recent[1], each)
                for each in (mean, self._mean)
            )
            self.frozen = self.frozen + (now - before)
        self._mean, self._started = mean, True
        moves = np.array([self.positions, mean.rise]) - self._recent
        self._recent += np.where(suspected | np.isnan(self.positions), 0.0, moves) / RECENT_SAMPLES
        return self._limits.to_input(self.positions, mean)
