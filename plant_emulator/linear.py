"""Linear physics: a channel's pools, and the general form."""

import math

import numpy as np

from plant_emulator.chance import Stream, gaussian, square_root
from plant_emulator.gains import alpha_factors, gate_factors
from plant_emulator.offtakes import offtakes
from plant_emulator.scenario import Scenario
from supervisor.arrays import Floats
from supervisor.site import Flow, Site, System


def arrivals(flow: Flow, sample_time_s: float) -> dict[int, float]:
    """{samples later: share} of the water that a gate passes in one sample."""
    if flow.response is not None:
        return {lag: share / sum(flow.response) for lag, share in enumerate(flow.response)}
    # The water arrives evenly from `delay` to `delay + 1`; each sample gets its overlap with that span.
    delay = flow.delay_min * 60 / sample_time_s
    return {lag: 1 - abs(lag - delay) for lag in (math.floor(delay), math.ceil(delay))}


class Channel:
    """A water balance for each pool, with `q = head^1.5`:

    net[k]  = sum over its gates of +-alpha * minutes * sum_j share[j] q[k-j]  -  offtake[k]
    rise[k] = sum_i waves[i] rise[k-1-i] + (1 - sum(waves)) net[k] + noise[k]
    """

    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        gate_index = {gate.name: position for position, gate in enumerate(site.gates)}
        factors, minutes = alpha_factors(site, scenario.gains, seed), site.sample_time_s / 60
        terms = [
            (
                row,
                gate_index[flow.gate],
                lag,
                sign * flow.alpha * minutes * share,
                factors[pool.name, flow.gate],
            )
            for row, pool in enumerate(site.pools)
            for sign, flows in ((1, pool.inflow), (-1, pool.outflow))
            for flow in flows
            for lag, share in arrivals(flow, site.sample_time_s).items()
        ]
        self._pool, self._gate, self._lag, on_paper, factor = map(np.array, zip(*terms, strict=True))
        self._weight = on_paper * factor
        # Row j holds the flows of j samples ago. Before the start, every gate stood at its nominal head.
        self._flows = np.tile([gate.nominal_head_m**1.5 for gate in site.gates], (self._lag.max() + 1, 1))
        # Where a pool has offtakes, what its nominal flows leave over is taken to be their steady part.
        self._steady_offtake = self._inflow(on_paper) * [pool.offtake_step_m > 0 for pool in site.pools]
        self._offtakes = offtakes(site, scenario, seed)

        waves = [scenario.waves.get(pool.name, pool.waves) for pool in site.pools]
        self._waves = np.zeros((max(map(len, waves)), len(waves)))
        for column, coefficients in enumerate(waves):
            self._waves[: len(coefficients), column] = coefficients
        self._direct_share = 1 - self._waves.sum(axis=0)
        self._rises = np.tile(self._inflow(self._weight) - self._steady_offtake, (len(self._waves), 1))

        process_std = np.array([pool.process_std_m for pool in site.pools])
        self._noise = gaussian(seed, Stream.PROCESS, scenario.noise_scale * process_std)
        self.levels_m = _initial_levels(site, scenario, seed)

    def _inflow(self, weights: Floats) -> Floats:
        return np.bincount(self._pool, weights * self._flows[self._lag, self._gate]).astype(np.float64)

    def step(self, heads_m: Floats, blocked: set[str]) -> None:
        self._flows[1:] = self._flows[:-1]
        self._flows[0] = np.maximum(heads_m, 0.0) ** 1.5
        net = self._inflow(self._weight) - self._steady_offtake - next(self._offtakes)
        rise = self._direct_share * net + next(self._noise)
        if self._waves.size:
            rise += (self._waves * self._rises).sum(axis=0)
            self._rises[1:] = self._rises[:-1]
            self._rises[0] = rise
        self.levels_m = self.levels_m + rise

    def close(self) -> None:
        """There is nothing to release."""


def _initial_levels(site: Site, scenario: Scenario, seed: int) -> Floats:
    spread = scenario.noise_scale * np.array([pool.initial_std_m or 0.0 for pool in site.pools])
    levels = []
    for pool, error in zip(site.pools, next(gaussian(seed, Stream.START, spread)), strict=True):
        mean = pool.setpoint_m if pool.initial_level_m is None else pool.initial_level_m
        levels.append(scenario.initial_levels_m.get(pool.name, mean + error))
    return np.array(levels)


class StateSpace:
    """x[k+1] = A x + B u + w, and the true outputs are C x. A gain error scales a column of B."""

    def __init__(self, site: Site, system: System, scenario: Scenario, seed: int) -> None:
        self._A, self._C = np.array(system.A), np.array(system.C)
        self._B = np.array(system.B) * list(gate_factors(site, scenario.gains, seed).values())
        self._noise = gaussian(seed, Stream.PROCESS, scenario.noise_scale * square_root(system.process_cov))
        start = gaussian(seed, Stream.START, scenario.noise_scale * square_root(system.initial_cov))
        self._state = np.array(system.initial_mean) + next(start)
        self.levels_m = self._C @ self._state

    def step(self, heads_m: Floats, blocked: set[str]) -> None:
        # An unstable system that nobody controls overflows in the end; its sensors then read nothing.
        with np.errstate(over="ignore", invalid="ignore"):
            self._state = self._A @ self._state + self._B @ heads_m + next(self._noise)
            self.levels_m = self._C @ self._state

    def close(self) -> None:
        """There is nothing to release."""
