"""The first stage: from a scan to observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.conditions import Kind
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.screen.level_watch import LevelWatch
from supervisor.core.screen.ranges import in_range, is_usable
from supervisor.core.screen.sensor_pairs import SensorPairs
from supervisor.core.screen.stuck import StuckDetector, allowed_repeats
from supervisor.core.types.observations import Observations, SensorHealth
from supervisor.core.types.scan import Scan


class Screen:
    def __init__(self, model: Model) -> None:
        self._model, names = model, model.sensor_names
        self._pairs, self._level_watch = SensorPairs(model), LevelWatch(model)
        allowed = allowed_repeats(model.site.pools, model.site.sample_time_s) if model.pools else 0.0
        self._missing, self._repeats = Latch(names, 2, 3), StuckDetector(names, allowed)
        self._unusable_for = np.zeros(len(names), dtype=int)
        self.latches = {
            Kind.SENSOR_STUCK: self._repeats.stuck,
            Kind.SENSOR_MISSING: self._missing,
            Kind.LEVEL_HIGH: self._level_watch.high,
            Kind.LEVEL_LOW: self._level_watch.low,
        }

    def step(self, scan: Scan, health: SensorHealth) -> Observations:
        """The last sample's `health` only says when a spare sensor should take over."""
        model, limits, pairs = self._model, self._model.level_limits, self._pairs
        pools = len(model.sensor_names)
        seconds = pools + model.limits.gauged.size
        levels, switched = scan.readings[:pools], np.zeros(pools, dtype=bool)
        if pairs.pools.size:
            faults = {Kind.SENSOR_IMPLAUSIBLE: health.distrusted, Kind.SENSOR_FORGED: health.forged}
            levels, switched = pairs.choose(
                levels, scan.readings[seconds:], health.out, faults, health.noise_ratio
            )
        self._level_watch.update(*pairs.extremes(levels))

        absent, usable = np.isnan(levels), is_usable(levels)
        self._missing.update(absent, ~absent)
        self._unusable_for = (self._unusable_for + 1) * ~usable
        # Noise at the end of the range is no measurement either.
        at_top = usable & (levels >= limits.top) & (levels > limits.high)
        repeats = self._repeats.update(np.where(at_top, limits.top, levels), usable)
        return Observations(
            scan=scan,
            levels=levels,
            tailwaters=scan.readings[pools:seconds],
            applied=model.limits.plausible(scan.applied),
            offtakes_m3s=model.router.offtakes(scan.ordered_m3s),
            usable=usable,
            unusable_for=self._unusable_for,
            in_range=in_range(model, levels),
            at_top=at_top,
            late=np.isin(model.sensor_names, list(scan.late)) if scan.late else np.zeros(pools, dtype=bool),
            repeats=repeats,
            past_a_limit=self._level_watch.high.up | self._level_watch.low.up,
            switched=switched,
            pairs=pairs.status() if pairs.pools.size else (),
            alarms={kind: latch.raised() for kind, latch in self.latches.items()},
            pair_alarms=pairs.alarms() if pairs.pools.size else (),
        )

    def snapshot(self) -> dict[str, Any]:
        return {"pairs": self._pairs.snapshot(), "repeats": self._repeats.snapshot()}

    def restore(self, stored: Mapping[str, Any]) -> None:
        self._pairs.restore(stored.get("pairs", {}))
        self._repeats.restore(stored.get("repeats", {}))
