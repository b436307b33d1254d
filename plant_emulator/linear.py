"""Linear physics: a channel's pools, and the general form."""

from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from plant_emulator.chance import Stream, gaussian, square_root
from plant_emulator.gains import alpha_factors, gate_factors
from plant_emulator.offtakes import offtakes
from plant_emulator.scenario import Banks, Scenario
from supervisor.arrays import Floats
from supervisor.site import Pool, Site, System
from supervisor.site.flow_schedule import FlowSchedule, mean_share
from supervisor.site.gate_law import GateLaws, Stage, gains

# A gate whose flow follows the level is taken through each sample in so many steps.
SUBSTEPS = 10


class Channel:
    """A water balance for each pool, with `q` the mean of a gate's law over a sample:

    net[k]  = sum over its gates of +-alpha * minutes * sum_j share[j] q[k-j]  -  offtake[k]
              - settling_share * (level[k-1] - level[0])
    rise[k] = sum_i waves[i] rise[k-1-i] + (1 - sum(waves)) net[k] + noise[k]
              + sum over its gates of +-sum_j step_m[j] (q[k-j] - q[k-j-1])

    Each change of flow takes the shares and the gain that the pool has at that flow.
    """

    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        self._laws = laws = GateLaws(site)
        self._schedule = FlowSchedule(site, laws)
        self._gates = gates = len(site.gates)
        self._pool, self._source, self._lag, on_paper, high, steps, factor = _terms(site, scenario, seed)
        self._step_weight, self._has_steps = steps * factor, steps.any()
        self._weight, self._high_weight = on_paper * factor, (high - on_paper) * factor
        self._true_factors = np.array(list(gate_factors(site, scenario.gains, seed).values()))
        # Row j holds the gates' inputs and the orders of j samples ago. Before the start, all were nominal.
        self._flows = np.tile(
            np.append(laws.nominal_inputs, np.zeros(len(site.pools))), (self._lag.max() + 1, 1)
        )
        # The same for each term, with each change weighed by its share of the high flow.
        self._high_flows = np.zeros((len(self._flows), self._lag.size))
        self._side = ((self._source >= gates) | (laws.upstream[self._source % gates] == self._pool)).astype(
            int
        )
        # Where a pool has offtakes, what its nominal flows leave over is taken to be their steady part.
        has_offtakes = [bool(pool.offtake_step_m or pool.area_m2 or pool.settling_min) for pool in site.pools]
        self._offtake_factor = scenario.offtakes.factor
        self._steady_offtake = self._inflow(on_paper) * has_offtakes * self._offtake_factor
        self._offtakes = offtakes(site, scenario, seed)
        self._m3s_per_metre = np.array([pool.area_m2 or np.nan for pool in site.pools]) / site.sample_time_s
        self._bed, self._bank = np.array([_banks(pool, scenario) for pool in site.pools]).T

        self._waves = _as_columns([scenario.waves.get(pool.name, pool.waves) for pool in site.pools])
        self._settling = np.array([pool.settling_share(site.sample_time_s) for pool in site.pools])
        self._direct_share = 1 - self._waves.sum(axis=0)
        self._rises = np.tile(self._inflow(self._weight) - self._steady_offtake, (len(self._waves), 1))

        process_std = np.array([pool.process_std_m for pool in (*site.pools, *site.tailwater_pools)])
        self._noise = gaussian(seed, Stream.PROCESS, scenario.noise_scale * process_std)
        self.levels_m = self._resting_m = _initial_levels(site, scenario, seed)
        self._positions = laws.nominal
        self._tailwaters = Tailwaters(site, laws, self._true_factors) if site.tailwater_models else None

    @property
    def tailwaters_m(self) -> Floats:
        laws, stage = self._laws, self._laws.stage(self.levels_m)
        raised = laws.tailwater_rise * laws.to_input(self._positions, stage) ** 2
        by_pools = np.asarray(laws.headwater + np.maximum(stage.rise - stage.drop + raised, -laws.depth))
        return self._tailwaters.by_gate(self._tailwaters.levels_m, by_pools) if self._tailwaters else by_pools

    def _inflow(self, weights: Floats) -> Floats:
        return np.bincount(self._pool, weights * self._flows[self._lag, self._source]).astype(np.float64)

    def step(self, positions: Floats, blocked: set[str], ordered_m3s: Floats) -> tuple[Floats, Floats]:
        flows, gates, before = self._flows, self._gates, self._flows[0].copy()
        flows[1:] = flows[:-1]
        flows[0, gates:] = ordered_m3s * self._offtake_factor
        offtake = self._steady_offtake + next(self._offtakes)
        noise, pools = next(self._noise), self.levels_m.size
        drained = self._direct_share * self._settling * (self.levels_m - self._resting_m)
        carried = (self._waves * self._rises).sum(axis=0) + noise[:pools] - drained

        def rise() -> Floats:
            stored = self._direct_share * (self._inflow(self._weight) - offtake + self._scheduled())
            return np.asarray(
                stored + carried + (self._inflow(self._step_weight) if self._has_steps else 0.0)
            )

        self._positions, self._high_flows[1:] = positions, self._high_flows[:-1]
        levels, passed, tailwaters = self.levels_m, [], self._tailwaters
        behind = tailwaters.levels_m if tailwaters else np.zeros(0)
        for _ in range(SUBSTEPS if self._laws.follows_the_level.any() else 1):
            stage = self._laws.stage(levels)
            if tailwaters:
                stage = tailwaters.stage(behind, positions, stage)
            flows[0, :gates] = self._laws.to_input(positions, stage)
            passed.append(flows[0, :gates].copy())
            levels = levels + rise() / SUBSTEPS
            if tailwaters:
                behind = behind + tailwaters.rise(passed[-1], noise[pools:]) / SUBSTEPS
        flows[0, :gates] = np.mean(passed, axis=0)
        if (lacking := self._bed - self.levels_m - rise()).max() > 0:
            offtake = offtake * self._ration(lacking, offtake)
        if self._schedule.is_used:
            sides = (self._schedule.relative(each[:gates], each[gates:]) for each in (before, flows[0]))
            shares = mean_share(next(sides), next(sides), self._schedule.ratio)[self._side, self._pool]
            self._high_flows[0] += shares * (flows[0] - before)[self._source]
        risen = np.clip(rise(), self._bed - self.levels_m, self._bank - self.levels_m)
        if self._waves.size:
            self._rises[1:], self._rises[0] = self._rises[:-1].copy(), risen
        self.levels_m = self.levels_m + risen
        if tailwaters:
            tailwaters.step(flows[0, :gates], noise[pools:])
        by_gates = flows[0, :gates] * self._laws.m3s_per_input * self._true_factors
        return by_gates, offtake * self._m3s_per_metre + flows[0, gates:]

    def _scheduled(self) -> Floats | float:
        if not self._schedule.is_used:
            return 0.0
        return np.bincount(
            self._pool, self._high_weight * self._high_flows[self._lag, range(self._lag.size)]
        ).astype(float)

    def _ration(self, lacking: Floats, offtake: Floats) -> Floats:
        """A pool that would sink below its bed gives every outlet the same share of what it asks for."""
        flows, upstream = self._flows[0], self._laws.upstream
        drawn = offtake - np.bincount(self._pool, np.minimum(self._weight, 0) * flows[self._source])
        share: Floats = np.clip(1 - lacking / np.maximum(drawn * self._direct_share, 1e-12), 0, 1)
        flows *= np.append(np.where(upstream < 0, 1.0, share[upstream]), share)
        return share

    def close(self) -> None:
        """There is nothing to release."""


class Tailwaters:
    """Those that have a model. Each follows a pool's equations, and is at rest under the nominal flows."""

    def __init__(self, site: Site, laws: GateLaws, true_factors: Floats) -> None:
        models, period, self._laws = site.tailwater_pools, site.sample_time_s, laws
        index = {gate.name: place for place, gate in enumerate(site.gates)}
        self._waves = _as_columns([model.waves for model in models])
        direct_share = 1 - self._waves.sum(axis=0)
        self._settling = direct_share * [model.settling_share(period) for model in models]
        # Over gates: the tailwater behind each, or -1.
        self._behind, terms = np.full(len(index), -1), []
        for row, model in enumerate(models):
            for flow in model.inflow:
                gate, gain = index[flow.gate], direct_share[row] * (flow.alpha or 0.0) * period / 60
                self._behind[gate] = row
                for lag, (share, step) in enumerate(
                    zip_longest(flow.shares(period), flow.step_taps, fillvalue=0.0)
                ):
                    terms.append((row, gate, lag, (gain * share + step) * true_factors[gate]))
        self._row, self._gate, self._lag, self._weight = (np.array(each) for each in zip(*terms, strict=True))
        # Newest first: the inputs, less the nominal ones; and the rises.
        self._extra, self._rises = np.zeros((self._lag.max(), len(index))), np.zeros_like(self._waves)
        self.levels_m = self._resting_m = np.array([model.setpoint_m for model in models])

    def by_gate(self, levels_m: Floats, otherwise: Floats | float) -> Floats:
        return np.where(self._behind < 0, otherwise, levels_m[self._behind])

    def stage(self, levels_m: Floats, positions: Floats, by_pools: Stage) -> Stage:
        """With the drop that these tailwaters leave."""
        drop = self._laws.measured_drop(positions, by_pools.rise, self.by_gate(levels_m, np.nan))
        return Stage(by_pools.rise, np.where(self._behind < 0, by_pools.drop, drop))

    def rise(self, inputs: Floats, noise: Floats) -> Floats:
        """Over this sample, if the gates have these inputs."""
        by_gates = np.bincount(self._row, self._weight * self._with(inputs)[self._lag, self._gate])
        drained = self._settling * (self.levels_m - self._resting_m)
        return np.asarray(by_gates + (self._waves * self._rises).sum(axis=0) - drained + noise)

    def step(self, inputs: Floats, noise: Floats) -> None:
        risen = self.rise(inputs, noise)
        self._extra, self._rises = self._with(inputs)[:-1], np.vstack([risen, self._rises])[:-1]
        self.levels_m = self.levels_m + risen

    def _with(self, inputs: Floats) -> Floats:
        return np.vstack([inputs - self._laws.nominal_inputs, self._extra])


def _as_columns(series: list[list[float]]) -> Floats:
    """Padded with zeros."""
    return np.array(list(zip_longest(*series, fillvalue=0.0))).reshape(-1, len(series))


def _terms(site: Site, scenario: Scenario, seed: int) -> list[NDArray[Any]]:
    """Each lag of each flow: its pool, source and lag, weights at both flows, step, and true factor."""
    index, period = {gate.name: place for place, gate in enumerate(site.gates)}, site.sample_time_s
    factors, terms = alpha_factors(site, scenario.gains, seed), []
    for row, (pool, own) in enumerate(zip(site.pools, gains(site), strict=True)):
        sources = [
            (index[flow.gate], flow, gain, sign, factors[pool.name, flow.gate])
            for (sign, flow), gain in zip(pool.signed_flows, own, strict=True)
        ]
        if pool.area_m2:
            sources.append((len(index) + row, pool.offtake, -period / pool.area_m2, 0, 1.0))
        for source, flow, gain, step_sign, factor in sources:
            taps = flow.shares(period), flow.shares(period, high_flow=True), flow.step_taps
            for lag, (share, high, step) in enumerate(zip_longest(*taps, fillvalue=0.0)):
                weights = gain * share, gain * high * pool.high_flow_gain, step_sign * step
                terms.append((row, source, lag, *weights, factor))
    return [np.array(column) for column in zip(*terms, strict=True)]


def _banks(pool: Pool, scenario: Scenario) -> tuple[float, float]:
    """With an area and no word from the scenario, each lies twice as far from the setpoint as its limit."""
    given = scenario.banks.get(pool.name, Banks(bed_m=pool.bed_m))
    bed, bank = (
        level
        if level is not None
        else 2 * limit - pool.setpoint_m
        if pool.area_m2 and limit is not None
        else none
        for level, limit, none in (
            (given.bed_m, pool.min_level_m, -np.inf),
            (given.bank_m, pool.max_level_m, np.inf),
        )
    )
    return bed, bank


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
        self.tailwaters_m = np.full(len(site.gates), np.nan)

    def step(self, positions: Floats, blocked: set[str], ordered_m3s: Floats) -> tuple[Floats, Floats]:
        # An unstable system that nobody controls overflows in the end; its sensors then read nothing.
        with np.errstate(over="ignore", invalid="ignore"):
            self._state = self._A @ self._state + self._B @ positions + next(self._noise)
            self.levels_m = self._C @ self._state
        return self.tailwaters_m, np.full(self.levels_m.size, np.nan)

    def close(self) -> None:
        """There is nothing to release."""
