"""From the commands in force to the drive: what the filters take to have acted over the last sample."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.gate_flows import GateFlows
from supervisor.core.estimate.model_error import ModelError
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive
from supervisor.core.model.values import by_name, named
from supervisor.core.types.belief import Belief, GateInputs
from supervisor.core.types.diagnosis import Diagnosis, shortfall
from supervisor.core.types.observations import Observations
from supervisor.site.flow_schedule import mean_share


class Driver:
    def __init__(self, model: Model, stored: Mapping[str, Any]) -> None:
        self._model, limits = model, model.limits
        unknown = np.nan * limits.nominal
        heads = limits.plausible(by_name(stored.get("usual_heads_m", {}), model.gate_names, unknown))
        # The running mean of the inputs.
        self.usual_inputs = np.where(np.isnan(heads), model.nominal_inputs, limits.to_input(heads))
        self.flows, self._model_error = GateFlows(model), ModelError(model)
        # The latest inputs; the same with the last known in place of NaN; and less what the levels added.
        self._in_force, self._known, self._commanded = unknown, self.usual_inputs, self.usual_inputs
        self._positions = unknown
        # Whether any gate's flow may follow the water, if only once its crest has frozen.
        self._levels_matter = bool(model.pools) and (model.holds or limits.follows_the_level.any())

    def gate_inputs(self) -> GateInputs:
        flows = self.flows
        by_levels, offsets = flows.frozen * self._model.frozen_follows, flows.tailwaters.offsets.copy()
        return GateInputs(flows.positions, self._in_force, by_levels, self._commanded, offsets)

    @property
    def drained(self) -> Floats:
        """Over subsystems."""
        return self._model_error.drained if self._model.pools else np.zeros(len(self._model.subsystems))

    def take(self, observations: Observations, last: Belief, blocked: Flags, reach: Floats) -> None:
        """A gate law gets the model's level in place of a reading that is out of `reach` of it."""
        model, flows, limits = self._model, self.flows, self._model.limits
        flows.drive(observations.applied)
        if not self._levels_matter:
            self._in_force = limits.to_input(flows.positions)
            return
        rough = limits.to_input(flows.positions, flows.stage)
        rough = np.where(np.isnan(rough), last.drive.inputs, rough)
        rough = np.where(blocked, last.estimates.frozen_inputs, rough)
        expected = model.next_levels(last.estimates.states(blocked), rough, observations.offtakes_m3s)
        sound = (np.abs(observations.levels - expected) <= reach) & observations.in_range & ~last.sensors.out
        levels = np.where(sound, observations.levels, expected)
        self._in_force = flows.advance(levels, observations.tailwaters, blocked)

    def drive(self, offtakes: Floats, last: Belief, diagnosis: Diagnosis) -> tuple[Drive, Flags, Floats]:
        """For the sample just taken. Also the gates that moved, and how far each input is from the usual."""
        model, inputs, doubt = self._model, self._in_force, None
        if (unknown := np.isnan(inputs)).any():
            inputs = np.where(unknown, self._known, inputs)
            doubt = unknown * np.square(model.limits.input_span(inputs))
        self._known, self._commanded = inputs, inputs - self.flows.frozen * model.frozen_follows
        unusual = inputs - self.usual_inputs
        self.usual_inputs = self.usual_inputs + unusual / model.window
        moved, self._positions = ~(self.flows.positions == self._positions), self.flows.positions

        degraded = {g: each.after(float(self._commanded[g])) for g, each in diagnosis.degraded.items()}
        if (short := shortfall(degraded, self._commanded)) is not None:
            inputs = inputs - np.nan_to_num(short)
        if not model.pools:
            return Drive(inputs, doubt), moved, unusual

        schedule, before = model.schedule, last.drive
        assert before.offtakes_m3s is not None
        now, shares, error = schedule.relative(inputs, offtakes), None, None
        if schedule.is_used:
            shares = mean_share(schedule.relative(before.inputs, before.offtakes_m3s), now, schedule.ratio)
        if model.holds:
            error = self._model_error.update(now, offtakes - before.offtakes_m3s, diagnosis.levels)
        return Drive(inputs, doubt, self.flows.frozen, offtakes, shares, error, short), moved, unusual

    def snapshot(self) -> dict[str, Any]:
        limits = self._model.limits
        heads = limits.turn(limits.to_position(self.usual_inputs))
        return {"usual_heads_m": named(self._model.gate_names, heads)}
