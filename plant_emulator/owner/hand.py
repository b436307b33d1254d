"""Hand operation: an operator who drives down the canal a few times a day, and sets each gate in turn."""

import math
from collections import defaultdict

import numpy as np

from plant_emulator.chance import SECONDS_A_DAY, Stream, generator
from plant_emulator.owner.demand import extra_flows_m3s
from plant_emulator.owner_settings import HandSettings, OperatorSettings, held_pool, pools_beside
from supervisor.arrays import Floats
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws, gains

# The demand beyond the last gates keeps this share of itself from one round to the next.
TAIL_DEMAND_KEPT = 0.7
# The operator trims for the level that they expect: its error, and this share of its change since last time.
TREND_SHARE = 0.5
# With no `trim` given, a trim takes out about this share of a level's error in so long. More would overshoot.
TRIM_SHARE, TRIM_S = 0.4, 12 * 3600
SMALL_ERROR_M = 0.01


def usual_trim(site: Site, laws: GateLaws, place: int, pool: int) -> float:
    """The move for a metre of level error, as an operator who knows this gate and this pool would make it."""
    flows = zip(site.pools[pool].signed_flows, gains(site)[pool], strict=True)
    rise = sum(abs(gain) for (_, flow), gain in flows if flow.gate == site.gates[place].name)
    levels = np.array([each.setpoint_m for each in site.pools])
    levels[pool] += SMALL_ERROR_M
    # The move must make up for what the level does to the gate's flow, and also shift the stored water.
    by_level = abs(laws.to_input(laws.nominal, laws.stage(levels)) - laws.nominal_inputs)
    by_storage = SMALL_ERROR_M / rise * site.sample_time_s / TRIM_S
    move = laws.to_position(laws.nominal_inputs + by_level + by_storage) - laws.nominal
    return float(TRIM_SHARE * move[place] / SMALL_ERROR_M)


class HandGate:
    """What the operator has in mind for one gate. All moves are positions: more passes more water."""

    def __init__(self, site: Site, laws: GateLaws, place: int, settings: HandSettings) -> None:
        self._laws, self._place, self._settings, self._gate = laws, place, settings, site.gates[place]
        name = held_pool(site, self._gate.name, settings)
        self._pool = next((at for at, pool in enumerate(site.pools) if pool.name == name), None)
        if self._pool is not None:
            pool = site.pools[self._pool]
            trim = usual_trim(site, laws, place, self._pool) if settings.trim is None else settings.trim
            self._trim = pools_beside(site, self._gate.name)[pool.name] * trim
            self._setpoint_m = pool.setpoint_m if settings.setpoint_m is None else settings.setpoint_m
        self._extra_m3s = self._trimmed = self._error_m = 0.0
        self.position = self._target = float(laws.nominal[place])

    def visit(self, extra_m3s: float, misjudged: float, levels_m: Floats) -> None:
        """`extra_m3s` is the demand over the nominal flow. Its latest change is `misjudged` by that share."""
        laws, at, step = self._laws, self._place, self._settings.step
        judged, self._extra_m3s = extra_m3s + misjudged * (extra_m3s - self._extra_m3s), extra_m3s
        inputs = np.maximum(laws.nominal_inputs + np.nan_to_num(judged / laws.m3s_per_input), 0.0)
        rated = float(laws.to_position(inputs)[at])
        if self._pool is not None:
            before, self._error_m = self._error_m, levels_m[self._pool] - self._setpoint_m
            if abs(self._error_m) > self._settings.tolerance_m:
                self._trimmed += self._trim * (self._error_m + TREND_SHARE * (self._error_m - before))
        self._trimmed = min(max(self._trimmed, laws.lowest[at] - rated), laws.highest[at] - rated)
        # It is the command that is a round figure, which for a crest is not the position.
        command = laws.turn(np.full(len(inputs), rated + self._trimmed))
        rounded = laws.turn(np.round(command / step) * step)
        target = float(np.clip(rounded, laws.lowest, laws.highest)[at])
        if abs(target - self.position) >= self._gate.min_move:
            self._target = target

    def step(self) -> float:
        """Once a sample. A move that is beyond the site's largest step takes several."""
        most = self._gate.max_step
        self.position = min(max(self._target, self.position - most), self.position + most)
        return self.position


class Operator:
    """Knows what the farms draw, though nothing meters it, and reads true levels from the staff gauges."""

    def __init__(
        self,
        site: Site,
        laws: GateLaws,
        by_hand: dict[str, HandSettings],
        settings: OperatorSettings,
        seed: int,
    ) -> None:
        self._laws, self._settings, self._sample_s = laws, settings, site.sample_time_s
        self._gates = {
            place: HandGate(site, laws, place, by_hand[gate.name])
            for place, gate in enumerate(site.gates)
            if gate.name in by_hand
        }
        self._times, self._errors, self._demands = (
            generator(seed, stream) for stream in (Stream.ROUNDS, Stream.JUDGEMENT, Stream.TAIL_DEMAND)
        )
        last_flows = np.nan_to_num(laws.nominal_inputs * laws.m3s_per_input) * (laws.downstream < 0)
        self._tail_std_m3s = settings.tail_demand_share * last_flows
        self._tail_m3s = np.zeros(len(site.gates))
        # By sample: the gates that are visited then, each with the demand beyond the last gates.
        self._visits: dict[int, list[tuple[int, Floats]]] = defaultdict(list)
        self._days_planned = 0

    def step(
        self, sample: int, levels_m: Floats, offtakes_m3s: Floats, deliveries_m3s: Floats
    ) -> dict[int, float]:
        """Once a sample: where each gate is wanted. The flows are changes from the nominal ones."""
        while self._days_planned * SECONDS_A_DAY < (sample + 1) * self._sample_s:
            self._plan_a_day()
        for place, tail_m3s in self._visits.pop(sample, ()):
            extra = extra_flows_m3s(self._laws, offtakes_m3s, deliveries_m3s + tail_m3s)
            misjudged = self._settings.error_share * self._errors.standard_normal()
            self._gates[place].visit(float(extra[place]), misjudged, levels_m)
        return {place: gate.step() for place, gate in self._gates.items()}

    def _plan_a_day(self) -> None:
        """One round starts at any time in each equal part of the working hours."""
        (first, last), rounds = self._settings.hours, self._settings.rounds_per_day
        for number in range(rounds):
            hour = first + (last - first) * (number + self._times.random()) / rounds
            time_s = self._days_planned * SECONDS_A_DAY + 3600 * hour
            change = self._tail_std_m3s * self._demands.standard_normal(self._tail_m3s.size)
            self._tail_m3s = TAIL_DEMAND_KEPT * self._tail_m3s + math.sqrt(1 - TAIL_DEMAND_KEPT**2) * change
            for place in self._gates:
                self._visits[int(time_s // self._sample_s)].append((place, self._tail_m3s))
                time_s += 60 * self._settings.drive_min * self._times.uniform(0.5, 1.5)
        self._days_planned += 1
