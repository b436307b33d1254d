"""The level loop in one gate's RTU. All moves are positions: more passes more water."""

import math

from plant_emulator.owner_settings import LoopSettings, held_pool, pools_beside
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws


class LevelLoop:
    """A filtered PI in velocity form. It never learns where the gate truly is, so a jam winds it up."""

    def __init__(self, site: Site, laws: GateLaws, place: int, settings: LoopSettings) -> None:
        gate, minutes = site.gates[place], site.sample_time_s / 60
        pool = next(pool for pool in site.pools if pool.name == held_pool(site, gate.name, settings))
        self.pool = pool.name
        self.setpoint_m = pool.setpoint_m if settings.setpoint_m is None else settings.setpoint_m
        self.position = self._output = float(laws.nominal[place])
        self._limits = float(laws.lowest[place]), float(laws.highest[place])
        self._gain = pools_beside(site, gate.name)[pool.name] * settings.gain
        self._integral_share = minutes / settings.integral_min
        self._kept = math.exp(-minutes / settings.filter_min) if settings.filter_min else 0.0
        self._deadband_m = settings.deadband_m
        self._min_move = max(settings.min_move, gate.min_move)
        self._max_step = min(settings.max_step or math.inf, gate.max_step)
        self._filtered_m, self._error_m = self.setpoint_m, 0.0

    def step(self, reading_m: float | None) -> float:
        """Once a sample: where the RTU wants its gate. With no reading, it waits."""
        if reading_m is None:
            return self.position
        self._filtered_m = self._kept * self._filtered_m + (1 - self._kept) * reading_m
        off = self._filtered_m - self.setpoint_m
        before, self._error_m = self._error_m, math.copysign(max(abs(off) - self._deadband_m, 0.0), off)
        output = self._output + self._gain * (self._error_m - before + self._integral_share * self._error_m)
        # Clipping the output itself keeps the integral from winding up against the limits.
        lowest = max(self._limits[0], self.position - self._max_step)
        highest = min(self._limits[1], self.position + self._max_step)
        self._output = min(max(output, lowest), highest)
        if abs(self._output - self.position) >= self._min_move:
            self.position = self._output
        return self.position
