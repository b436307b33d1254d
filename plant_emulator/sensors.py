"""From true levels to readings: noise, wind, wander, resolution, wild readings, stuck sensors and gaps."""

import math

import numpy as np

from plant_emulator.chance import Stream, chance_a_sample, endless, gaussian, generator, square_root
from plant_emulator.scenario import Scenario, SensorFault
from plant_emulator.weather import wind_errors
from supervisor.arrays import Floats
from supervisor.site import Site

# A sensor's wander forgets itself in about this time.
WANDER_S = 6 * 3600


class Sensors:
    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        self._names = [sensor.name for sensor in site.instruments]
        self._index = {name: position for position, name in enumerate(self._names)}
        self._doubled = [place for place, pool in enumerate(site.pools) if pool.second]
        self._settings = settings = scenario.sensors
        if site.system:
            spread = square_root(site.system.sensor_cov)
        else:
            spread = np.array([pool.sensor_std_m for pool in site.pools])
            # A tailwater's sensor is like the pools'.
            seconds = [pool.sensor_std_m for pool in site.pools if pool.second]
            spread = np.concatenate([spread, np.full(len(site.tailwaters), np.median(spread)), seconds])
        self._noise = gaussian(seed, Stream.SENSOR, scenario.noise_scale * spread)
        self._wind = wind_errors(site, scenario.wind, seed)
        self._kept = math.exp(-site.sample_time_s / WANDER_S)
        self._wander_steps = gaussian(seed, Stream.WANDER, np.full(len(self._names), settings.wander_m))
        self._wander = next(self._wander_steps)
        size, chance = len(self._names), chance_a_sample(settings.wild_per_day, site)
        wild, missing = generator(seed, Stream.WILD), generator(seed, Stream.MISSING)

        def draw_mishaps(rows: int) -> Floats:
            errors = wild.choice([-settings.wild_size_m, settings.wild_size_m], (rows, size))
            errors *= wild.random((rows, size)) < chance
            return np.where(missing.random((rows, size)) < settings.missing_share, np.nan, errors)

        self._mishaps = endless(draw_mishaps)
        self._waiting = sorted(scenario.sensor_faults, key=lambda fault: -fault.start)
        self._faults: list[SensorFault] = []
        self._stuck_at: dict[int, float] = {}

    def measure(self, sample: int, levels_m: Floats) -> dict[str, float | None]:
        """Call once for each sample, in order."""
        self._wander = self._kept * self._wander + math.sqrt(1 - self._kept**2) * next(self._wander_steps)
        seen, wind = levels_m + next(self._noise) + self._wander, next(self._wind)
        seen[: wind.size] += wind
        seen[seen.size - len(self._doubled) :] += wind[self._doubled]
        sound = self._round(seen)
        values = sound + self._round(next(self._mishaps))
        while self._waiting and self._waiting[-1].start <= sample:
            self._faults.append(self._waiting.pop())
        if self._faults:
            self._apply_faults(sample, sound, values)
        return {
            name: value if math.isfinite(value) else None
            for name, value in zip(self._names, values.tolist(), strict=True)
        }

    def rounded(self, level_m: float) -> float:
        return float(self._round(np.array(level_m)))

    def _round(self, values: Floats) -> Floats:
        step = self._settings.resolution_m
        return values if step is None else np.round(values / step) * step

    def _apply_faults(self, sample: int, sound: Floats, values: Floats) -> None:
        self._faults = [fault for fault in self._faults if fault.covers(sample)]
        stuck = {self._index[fault.sensor] for fault in self._faults if fault.kind == "stuck"}
        self._stuck_at = {sensor: self._stuck_at.get(sensor, sound[sensor]) for sensor in stuck}
        for sensor, value in self._stuck_at.items():
            values[sensor] = value
        for fault in self._faults:
            if fault.kind != "stuck":
                values[self._index[fault.sensor]] += fault.size_m if fault.kind == "wild" else np.nan
