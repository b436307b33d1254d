"""New keys for pools and gate laws from a record under a probe, which is rich enough to balance the water."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.data import sound_readings
from supervisor.commissioning.fitting.judging import judge
from supervisor.commissioning.fitting.laws import fit_laws, fit_tailwaters, has_a_coefficient
from supervisor.commissioning.fitting.physics import SURPRISING_GAIN, gain_change, impossibility
from supervisor.commissioning.fitting.pool import Estimate
from supervisor.commissioning.fitting.problem import PoolProblem, span
from supervisor.commissioning.fitting.signals import Gauging, PoolSignals, Signals
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.pool_fit import (
    LEAST_NOISE_M,
    OFFTAKE_MARGIN,
    PoolFit,
    errors_text,
    significant,
    why_worse,
)
from supervisor.core.model.subsystem import HOLD_GAIN_STD, OFFTAKE_WALK_SHARE
from supervisor.site import Flow, Gate, Pool, Site
from supervisor.site.flow_schedule import SHARE_LIMITS
from supervisor.site.plant import MAX_LAG_SAMPLES

LEAST_USABLE_SHARE = 0.7
# A pool's model is scheduled by flow if the data's high flow is this many times its low one.
LEAST_FLOW_SPAN = 1.5
# Gains also change with the level and the flow, which no standard error shows.
GAIN_DRIFT = 0.04
# From this share of the old keys' held-out errors on, a fit is hardly better.
HARDLY_BETTER = 0.9


class ProbedFit(NamedTuple):
    gates: list[Gate]
    # By the pool's place.
    pools: dict[int, PoolFit]
    # For each gate whose discharge coefficient was fitted: its standard error, as a share of it.
    law_errors: dict[str, float]
    notes: tuple[str, ...]


def fit_probed(
    site: Site, history: History, split: int, places: list[int], tick: Callable[[], None]
) -> ProbedFit:
    """Of the pools at these `places`, from the rows before `split`. `tick` is called after each."""
    gauging, levels = Gauging(site, history), history.levels_m.T

    def pose(site: Site, *, rough: bool) -> tuple[Site, dict[int, PoolProblem]]:
        site = _with_high_flows(site, Signals(site, gauging).relative[:split])
        signals, problems = Signals(site, gauging), {}
        for place in places:
            pool = site.pools[place]
            problems[place] = PoolProblem(
                site, pool, levels[place, :split], signals.of(pool)[:split], rough=rough
            )
            if not rough:
                tick()
        return site, problems

    fitted, errors = site, np.zeros(len(site.gates))
    has_laws = any(has_a_coefficient(site))
    # Under wrong laws, changes of flow pass for jumps of the offtake. So the pools are fitted twice.
    for rough in (True, False)[not has_laws :]:
        fitted, problems = pose(fitted, rough=rough)
        if has_laws:
            fitted, errors = fit_laws(site, fitted, gauging, [p for p in problems.values() if p.free], split)
    fitted = fit_tailwaters(fitted, gauging)
    before, after, fits = Signals(site, gauging), Signals(fitted, gauging), {}
    for place, problem in problems.items():
        pool = site.pools[place]
        fits[place] = _fit_pool(
            site, fitted, pool, levels[place], problem, (before.of(pool), after.of(pool)), split
        )
    notes: tuple[str, ...] = ()
    if has_laws and not gauging.has_orders and any(fit.new.high_flow_ratio for fit in fits.values()):
        notes = ("The flow changes with no offtake's order on record. With --orders, gate laws fit closer.",)
    # A gate keeps its old law unless the data has fitted it in some pool.
    seen = {name for fit in fits.values() for name in fit.gain_errors}
    gates = [new if old.name in seen else old for old, new in zip(site.gates, fitted.gates, strict=True)]
    law_errors = {
        gate.name: float(error)
        for gate, error, has in zip(site.gates, errors, has_a_coefficient(site), strict=True)
        if has and gate.name in seen
    }
    return ProbedFit(gates, fits, law_errors, notes)


def usable_samples(signals: PoolSignals, levels_m: Floats) -> Flags:
    usable: Flags = sound_readings(levels_m) & np.isfinite(signals.inputs).all(axis=1)
    return usable


def _with_high_flows(site: Site, relative: Floats) -> Site:
    """A pool gets a high flow if its data spans flows that are far enough apart to fit both."""
    means = uniform_filter1d(relative[:, 0], min(site.window, len(relative)), axis=0)
    pools = []
    for pool, low, high in zip(site.pools, *np.quantile(means, [0.05, 0.95], axis=0), strict=True):
        ratio = min(max(high, 1 + (low - 1) / SHARE_LIMITS[0], LEAST_FLOW_SPAN), 100.0)
        spans = 1e6 > high > LEAST_FLOW_SPAN * max(low, 0.1)
        pools.append(pool.model_copy(update={"high_flow_ratio": round(float(ratio), 2) if spans else None}))
    return site.model_copy(update={"pools": pools})


def _fit_pool(
    old: Site,
    site: Site,
    pool: Pool,
    levels_m: Floats,
    problem: PoolProblem,
    signals: tuple[PoolSignals, PoolSignals],
    split: int,
) -> PoolFit:
    """`site` has the fitted gate laws. `signals` are by the `old` site, and by that one."""

    def unchanged(*warnings: str) -> PoolFit:
        return PoolFit(pool, pool, {}, (*warnings, f"{pool.name} keeps all its old values."))

    usable = usable_samples(signals[0], levels_m)
    estimate, gates, warnings = problem.estimate, problem.gates, list(problem.warnings)
    before = judge(old, pool, levels_m, signals[0], split)
    if not gates:
        return replace(unchanged(*warnings), before=before)

    found = problem.balance(site, signals[1][:split])
    taps, scheduled = dict(zip(gates, found.taps, strict=True)), estimate.data.high is not None

    def fitted(flows: list[Flow]) -> list[Flow]:
        lone: dict[str, Any] = {"high_flow_delay_min": None, "high_flow_response": None, "step_m": []}
        return [
            _fitted_flow(f, taps[f.gate], site.sample_time_s) if f.gate in taps else f.model_copy(update=lone)
            for f in flows
        ]

    errors = {name: gate.gain_error / abs(gate.gain) for name, gate in gates.items()}
    gain_std = min(math.hypot(GAIN_DRIFT, max(gate.response_error for gate in gates.values())), 0.3)
    if warnings:
        gain_std = max(gain_std, HOLD_GAIN_STD if pool.gain_std is None else pool.gain_std)
    if pool.high_flow_ratio and not scheduled:
        warnings.append(f"{pool.name} loses its model for a high flow, which this data cannot fit.")
    new = pool.model_copy(
        update={
            "inflow": fitted(pool.inflow),
            "outflow": fitted(pool.outflow),
            "area_m2": pool.area_m2 and significant(pool.area_m2 / max(found.area_gain, 1e-3), 5),
            "high_flow_ratio": problem.pool.high_flow_ratio if scheduled else None,
            "high_flow_gain": significant(found.high_gain) if scheduled else 1.0,
            "settling_min": None,
            "move_error": None,
            "waves": np.round(estimate.waves, 5).tolist(),
            "gain_std": round(gain_std, 3),
            "offtake_step_m": _offtake_step(pool, estimate),
            **_noise_keys(estimate, 1.0),
        }
    )
    if fault := impossibility(pool, new, site.sample_time_s):
        unphysical = (
            f"The fit of {pool.name} is unphysical: {fault}. "
            "Check the units, and that the columns are commands."
        )
        return replace(unchanged(*warnings, unphysical), before=before)
    after = judge(site, new, levels_m, signals[1], split)
    if worse := why_worse(pool.name, before, after):
        return replace(unchanged(*warnings, *worse), before=before, after=after)
    if after.rms_m > HARDLY_BETTER * before.rms_m:
        cause = (
            "The old values were about right, so there is little to gain."
            if before.noise_ratio < 2
            else "Neither explains the levels well, so do not rely on it. `run --gather` records better data."
        )
        warnings.append(
            f"The fit of {pool.name} predicts the held-out data hardly better than its old values "
            f"({errors_text(before, after)}). {cause}"
        )
    if change := gain_change(pool, new, SURPRISING_GAIN):
        warnings.append(f"In {pool.name}, {change}. Check the units before you use this fit.")
    # Noise that is too small gives false alarms, so the held-out data may raise it, though never lower it.
    new = new.model_copy(update=_noise_keys(estimate, max(after.noise_ratio, 1.0)))
    if after.noise_ratio > 2:
        warnings.append(
            f"The held-out errors of {pool.name} are {after.noise_ratio:.1f} times what its fit expects, so "
            "its noise was raised to match. Was a gate blocked, or the flow very different?"
        )
    if usable.mean() < LEAST_USABLE_SHARE:
        warnings.append(
            f"Only {usable.mean():.0%} of the samples of {pool.name} have a sound level and known commands."
        )
    return PoolFit(pool, new, errors, tuple(warnings), before, after)


def _fitted_flow(flow: Flow, taps: Floats, sample_time_s: float) -> Flow:
    """`taps` has a row for the nominal flow, and perhaps one for the high flow."""
    minutes, keys = sample_time_s / 60, dict[str, Any]()
    for prefix, own in zip(("", "high_flow_"), taps, strict=False):
        response = np.round(own / own.sum(), 5)
        # The mean delay of the water, up to when it has all arrived. Alone, it describes one lag or two.
        delay = float((1 - np.clip(np.maximum.accumulate(np.cumsum(response)), 0, 1)).sum())
        plain = len(span(response)) <= 2 and response.min() >= 0
        keys[f"{prefix}delay_min"] = significant(round(min(delay, MAX_LAG_SAMPLES - 0.1), 3) * minutes)
        keys[f"{prefix}response"] = None if plain else response.tolist()
    return Flow(gate=flow.gate, alpha=flow.alpha and significant(abs(taps[0].sum()) / minutes), **keys)


def _noise_keys(estimate: Estimate, factor: float) -> dict[str, float]:
    return {
        "sensor_std_m": significant(max(factor * estimate.sensor_std_m, LEAST_NOISE_M), 3),
        "process_std_m": significant(max(factor * estimate.process_std_m, LEAST_NOISE_M), 3),
    }


def _offtake_step(pool: Pool, estimate: Estimate) -> float:
    """Never less than the site's own: the engineer knows of offtakes that stayed shut in these days."""
    jumps = OFFTAKE_MARGIN * np.abs(estimate.offtake_jumps_m).max(initial=0.0)
    return max(pool.offtake_step_m, significant(max(jumps, estimate.offtake_walk_m / OFFTAKE_WALK_SHARE), 2))
