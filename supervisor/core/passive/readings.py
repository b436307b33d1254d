"""Which readings the filters may see, and each instrument's record of that."""

import math

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Kind
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.passive.levels import Levels
from supervisor.core.screen.stuck import StuckDetector, allowed_repeats
from supervisor.core.types.observations import Observations
from supervisor.instruments import InstrumentRecord, Use
from supervisor.site.plant import TAILWATER_REACH_M


class Readings:
    """Call `take` first at each sample. Arrays are over levels."""

    def __init__(self, model: Model, levels: Levels) -> None:
        self._model, self._levels, site = model, levels, model.site
        self._tailwater_names = [each.name for each in site.tailwaters]
        self._usual_m = np.array([each.usual_m for each in site.tailwaters])
        self._missing = Latch(self._tailwater_names, 2, 3)
        allowed = allowed_repeats(site.tailwater_models, site.sample_time_s)
        self.repeats = StuckDetector(levels.names[levels.pools :], allowed)
        # Over gates: the level that gives its tailwater, or -1.
        self._tailwater_levels = np.full(len(model.gate_names), -1)
        for level, part in enumerate(levels.subsystems[levels.pools :], levels.pools):
            self._tailwater_levels[part.gates] = level
        self._unusable_for = np.zeros(len(levels.names), dtype=int)

    @property
    def out(self) -> Flags:
        return self._unusable_for > 1

    @property
    def tailwater_alarms(self) -> list[tuple[Kind, str]]:
        latches = {Kind.SENSOR_MISSING: self._missing, Kind.SENSOR_STUCK: self.repeats.stuck}
        return [(kind, name) for kind, latch in latches.items() for name in latch.raised()]

    def take(self, observations: Observations) -> Floats:
        """The readings, with NaN for those that the screen has found to be no measurement."""
        self._observations = observations
        self._within_reach = usable = np.abs(observations.tailwaters - self._usual_m) <= TAILWATER_REACH_M
        self._missing.update(~usable, usable)
        tailwaters, usable = observations.tailwaters[self._levels.tailwaters], usable[self._levels.tailwaters]
        held = self.repeats.update(tailwaters, usable).held
        self._values = np.append(observations.levels, tailwaters)
        self._in_range = np.append(observations.in_range & ~observations.at_top, usable)
        self._held = np.append(observations.repeats.held, held)
        self.switched = np.append(observations.switched, np.zeros_like(usable))
        self.late = np.append(observations.late, np.zeros_like(usable))
        sound = self._in_range & ~self._held
        self._unusable_for = (self._unusable_for + 1) * ~sound
        return np.where(sound, self._values, np.nan)

    def tailwaters_by_gate(self, readings: Floats) -> Floats:
        """From these `readings` where the tailwater has a model, and as they came where it has none."""
        raw, gauged = self._observations.tailwaters, self._model.limits.gauged
        tailwaters, levels = np.full(self._tailwater_levels.size, np.nan), self._tailwater_levels[gauged]
        tailwaters[gauged] = np.where(levels < 0, np.where(self._within_reach, raw, np.nan), readings[levels])
        return tailwaters

    def records(
        self,
        expected: Floats,
        variance: Floats,
        ratios: Floats,
        *,
        outlying: Flags,
        lost: Flags,
        forged: Flags,
    ) -> dict[str, InstrumentRecord]:
        """The filters of the `lost` levels start anew from these readings."""
        reasons = {
            Use.MISSING: np.isnan(self._values),
            Use.OUT_OF_RANGE: ~self._in_range,
            Use.HELD: self._held,
            Use.STARTING: lost,
            Use.OUTLIER: outlying,
            Use.FORGED: forged,
            Use.LATE: self.late,
            Use.USED: np.ones_like(lost),
        }
        order, observations = list(reasons), self._observations
        uses = [order[first] for first in np.argmax(list(reasons.values()), axis=0).tolist()]
        figures = np.where(lost, np.nan, [expected, variance, ratios]).T.tolist()
        records = {
            name: _record(value, use, *own)
            for name, value, use, own in zip(
                self._levels.names, self._values.tolist(), uses, figures, strict=True
            )
        }
        for pair in observations.pairs:
            records[pair.in_use] = records[self._levels.names[pair.pool]]
            records[pair.spare] = _record(pair.spare_reading, pair.spare_use, *figures[pair.pool][:2])
        shared = self._tailwater_levels[self._model.limits.gauged].tolist()
        for name, value, is_within, level in zip(
            self._tailwater_names, observations.tailwaters.tolist(), self._within_reach, shared, strict=True
        ):
            alone = _record(
                value, Use.USED if is_within else Use.MISSING if math.isnan(value) else Use.OUT_OF_RANGE
            )
            records.setdefault(name, alone if level < 0 else records[self._levels.names[level]])
        return records


def _record(
    value: float, use: Use, expected: float = math.nan, variance: float = math.nan, ratio: float = math.nan
) -> InstrumentRecord:
    figures = value, value - expected, math.nan if math.isnan(value) else variance, ratio
    value_m, innovation, spread, test_ratio = (each if math.isfinite(each) else None for each in figures)
    return InstrumentRecord(value_m, innovation, spread, test_ratio, use)
