"""A history as the model's inputs: each gate's flow by its law, beside the ordered offtakes."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, minimum_filter1d, uniform_filter1d

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.data import bridged, sound_readings
from supervisor.commissioning.history.samples import History
from supervisor.core.estimate.model_error import ModelError
from supervisor.core.model import Model
from supervisor.core.model.actuators import Actuators
from supervisor.core.model.limits import GateLimits
from supervisor.site import Pool, Site
from supervisor.site.flow_schedule import mean_share
from supervisor.site.gate_law import GateLaws, Stage, mean_stage

# A change of a pool's flow counts from this share of the nominal one. Its offtake's is within so long.
LEAST_CHANGE = 0.3
JUMP_SAMPLES = 9


@dataclass(frozen=True)
class PoolSignals:
    """Columns are the pool's gates, and then its ordered offtake. NaN is unknown."""

    inputs: Floats
    # The share of the high flow over each input's change since the last sample.
    shares: Floats
    # (samples, 2), as `Drive.model_error`.
    model_error: Floats
    # How far an offtake that nobody recorded may have changed in each sample, as a rise of the level.
    drift: Floats

    def __getitem__(self, rows: slice) -> "PoolSignals":
        return PoolSignals(self.inputs[rows], self.shares[rows], self.model_error[rows], self.drift[rows])


class Gauging:
    """What a history says of the gates and the water, whatever their laws' coefficients are."""

    def __init__(
        self, site: Site, history: History, is_sound: Callable[[Floats], Flags] = sound_readings
    ) -> None:
        laws = GateLimits(site)
        actuators = Actuators(laws)
        self.positions = np.array([actuators.drive(commands) for commands in laws.turn(history.applied_m)])
        self.levels = np.column_stack([_kept(column, is_sound(column)) for column in history.levels_m.T])
        self.tailwaters = np.full(self.positions.shape, np.nan)
        if history.tailwaters_m is not None and laws.gauged.size:
            self.tailwaters[:, laws.gauged] = np.column_stack(
                [_kept(c, is_sound(c)) for c in history.tailwaters_m.T]
            )
        self.offtakes = np.nan_to_num(
            0 * self.levels if history.offtakes_m3s is None else history.offtakes_m3s
        )

    @property
    def has_orders(self) -> bool:
        return bool(np.ptp(self.offtakes, axis=0).any())

    def inputs(self, site: Site) -> Floats:
        """(samples, gates), by this site's laws."""
        laws = GateLaws(site)
        return laws.to_input(self.positions, self.stage(laws))

    def stage(self, laws: GateLaws) -> Stage:
        """The mean over each sample."""
        rise, drop = laws.stage(self.levels)
        measured = laws.measured_drop(self.positions, rise, self.tailwaters)
        ends = np.array([rise, np.where(np.isnan(measured), drop, measured)])
        starts = np.concatenate([ends[:, :1], ends[:, :-1]], axis=1)
        return mean_stage(Stage(*starts), Stage(*ends))

    def relative(self, model: Model, inputs: Floats) -> Floats:
        """(samples, 2, pools), as the flow schedule gives it."""
        filled = np.column_stack([bridged(column, np.isfinite(column)) for column in inputs.T])
        return model.schedule.relative(filled, self.offtakes)


class Signals:
    def __init__(self, site: Site, gauging: Gauging) -> None:
        self._model = model = Model(site)
        self.inputs, self._offtakes = gauging.inputs(site), gauging.offtakes
        self.relative = relative = gauging.relative(model, self.inputs)
        self._drift = np.zeros(self._offtakes.shape)
        if not gauging.has_orders:
            # Any change of flow may have been for the pool's own offtake, so its balance says nothing.
            means = uniform_filter1d(relative, site.window, axis=0)
            medians = median_filter(relative, (site.window | 1, 1, 1), mode="nearest")
            relative[:, 1] += means[:, 0] - means[:, 1]
            # A slow change may hide one anywhere, and a sharp one a jump as large as itself.
            trend, jumps = (_change(each, span) for each, span in ((means, site.window), (medians, 2)))
            self._drift = (
                np.hypot(trend / site.window, maximum_filter1d(jumps, JUMP_SAMPLES, axis=0))
                * model.schedule.nominal
            )
        self._shares = mean_share(
            np.concatenate([relative[:1], relative[:-1]]), relative, model.schedule.ratio
        )
        model_error, changes = ModelError(model), np.diff(self._offtakes, axis=0, prepend=self._offtakes[:1])
        self._model_error = (
            np.array(
                [model_error.update(*each) for each in zip(relative, changes, gauging.levels, strict=True)]
            )
            * model.holds
        )

    def of(self, pool: Pool, inputs: Floats | None = None) -> PoolSignals:
        """`inputs` takes the place of the gates' own."""
        row = self._model.sensor_index[pool.name]
        part, inputs = self._model.subsystems[row], self.inputs if inputs is None else inputs
        columns = np.column_stack([inputs[:, part.gates], self._offtakes[:, row]])
        return PoolSignals(
            columns, self._shares[:, part.sides, row], self._model_error[:, :, row], self._drift[:, row]
        )


def _change(relative: Floats, span: int) -> Floats:
    """(samples, pools): how far either side's flow changes within so many samples, if that is far."""
    change = (maximum_filter1d(relative, span, axis=0) - minimum_filter1d(relative, span, axis=0)).max(axis=1)
    return np.where(change > LEAST_CHANGE, change, 0.0)


def _kept(levels_m: Floats, sound: Flags) -> Floats:
    """A single bad reading is bridged, and the rest are NaN."""
    near = sound.copy()
    near[1:-1] |= sound[:-2] & sound[2:]
    return np.where(near, bridged(levels_m, sound), np.nan)
