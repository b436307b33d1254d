"""The flow of each gate as commanded, as believed, and as each detector has it.

Where a gate is believed to follow, a detector has it frozen where it stood at that detector's start. Where
it is believed frozen, every detector has it following again.
"""

from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.model.actuators import Actuators
from supervisor.site.gate_law import END_WEIGHT, Stage

# Rows of the positions: as commanded, where a gate is believed frozen, and then the detectors'.
COMMANDED, FROZEN, DETECTORS = 0, 1, slice(2, None)


class Water(NamedTuple):
    # Over pools; and over gates, with NaN where no sensor has given one.
    levels: Floats
    tailwaters: Floats

    def or_else(self, earlier: "Water") -> "Water":
        """With the `earlier` values in place of NaN."""
        return Water(*(np.where(np.isnan(new), old, new) for new, old in zip(self, earlier, strict=True)))


class FlowChanges(NamedTuple):
    """Over the last sample. The last axis is over gates."""

    water: Water
    inputs: Floats
    believed: Floats
    doubted: Floats


class Flows:
    """At each sample call `start` and `drive`; then try any water with `changes`, and `settle` on one."""

    def __init__(self, model: Model, detectors: int) -> None:
        self._limits, gates = model.limits, len(model.gate_names)
        self._actuators = Actuators(model.limits)
        self._positions = np.tile(model.limits.nominal, (2 + detectors, 1))
        self._inputs = np.tile(model.nominal_inputs, (2 + detectors, 1))
        self.moved = np.zeros((detectors, gates))
        self.water = Water(model.setpoints, np.full(gates, np.nan))
        self.frozen, self.unknown = np.zeros(gates, dtype=bool), np.ones(gates, dtype=bool)

    @property
    def believed_inputs(self) -> Floats:
        return np.asarray(np.where(self.frozen, self._inputs[FROZEN], self._inputs[COMMANDED]))

    @property
    def commanded_inputs(self) -> Floats:
        return np.asarray(np.where(self.unknown, np.nan, self._inputs[COMMANDED]))

    @property
    def frozen_positions(self) -> Floats:
        return np.where(self.frozen, self._positions[FROZEN], np.nan)

    def start(self, detector: int, earlier: int, hands_on: Flags) -> None:
        """As `Filters.start`."""
        for values in (self._positions, self._inputs):
            own = values[DETECTORS]
            own[earlier, hands_on] = own[detector, hands_on]
            own[detector] = values[COMMANDED]
        self.moved[earlier, hands_on] = self.moved[detector, hands_on]
        self.moved[detector] = 0.0

    def drive(self, commanded: Floats) -> Floats:
        """Returns the variance of each input's change, for the commands that are or were unknown."""
        positions, was_unknown = self._actuators.drive(commanded), self.unknown
        self.unknown = np.isnan(positions)
        self._positions[COMMANDED] = np.where(self.unknown, self._positions[COMMANDED], positions)
        # No detector knew where such a gate stood, so none can have it frozen there.
        found = was_unknown & ~self.unknown
        self._positions[DETECTORS, found] = positions[found]
        if not (in_doubt := self.unknown | was_unknown).any():
            return np.zeros(positions.size)
        return np.asarray(in_doubt * np.square(self._limits.input_span(self._inputs[COMMANDED])))

    def changes(self, water: Water) -> FlowChanges:
        limits, positions = self._limits, self._positions
        levels, tailwaters = (
            now + (1 - END_WEIGHT) * np.where(np.isnan(before), 0.0, before - now)
            for before, now in zip(self.water, water, strict=True)
        )
        stage = limits.stage(levels)
        if limits.gauged.size:
            measured = limits.measured_drop(positions, stage.rise, tailwaters)
            stage = Stage(stage.rise, np.where(np.isnan(measured), stage.drop, measured))
        inputs = limits.to_input(positions, stage)
        changes = inputs - self._inputs
        return FlowChanges(
            water,
            inputs,
            believed=np.where(self.frozen, changes[FROZEN], changes[COMMANDED]),
            doubted=np.where(self.frozen, changes[COMMANDED], changes[DETECTORS]),
        )

    def settle(self, changes: FlowChanges) -> None:
        self.moved += np.square(changes.inputs[COMMANDED] - self._inputs[COMMANDED])
        self.water, self._inputs = changes.water, changes.inputs

    def turn(self, gate: int, detector: int) -> None:
        """This detector's hypothesis becomes the belief."""
        self.frozen = self.frozen ^ (np.arange(self.frozen.size) == gate)
        for values in (self._positions, self._inputs):
            values[FROZEN, gate] = values[DETECTORS][detector, gate]
            values[DETECTORS, gate] = values[COMMANDED, gate]

    def assume(self, gate: int, position: float) -> None:
        """That it is frozen there; or if that is NaN, that it follows."""
        self.frozen = np.where(np.arange(self.frozen.size) == gate, not np.isnan(position), self.frozen)
        self._positions[FROZEN, gate] = self._positions[COMMANDED, gate] if np.isnan(position) else position
        self._inputs[FROZEN] = self.changes(self.water).inputs[FROZEN]
