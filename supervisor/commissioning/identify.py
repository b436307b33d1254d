"""From a history to new keys for each pool. The old ones stay wherever the data vouches for no better."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.data import sound_readings
from supervisor.commissioning.fitting.judging import Judgement, judge
from supervisor.commissioning.fitting.pool import Estimate, GateEstimate, estimate_pool
from supervisor.commissioning.history.samples import History
from supervisor.core.model.subsystem import HOLD_GAIN_STD, OFFTAKE_WALK_SHARE, shares
from supervisor.errors import InputError
from supervisor.site import Flow, Pool, Site
from supervisor.site.plant import MAX_LAG_SAMPLES

# More would take longer and change nothing: by then the model's form limits the fit, not the noise.
MOST_SAMPLES = 4000
LEAST_READINGS = 60
LEAST_JUDGED = 10
LEAST_USABLE_SHARE = 0.7
# Of a gate's variance, that must be its own and no copy of other gates' moves.
LEAST_OWN_SHARE = 1e-3
HELD_OUT_SHARE = 0.25
# A gain is taken when its standard error is at most this share of it.
LARGEST_GAIN_ERROR = 0.15
# With a weaker response than this, one of the many lags that were tried fits by luck.
LARGEST_RESPONSE_ERROR = 0.2
# Gains also change with the level and the flow, which no standard error shows.
GAIN_DRIFT = 0.04
# The largest jump of an offtake in a few days is seldom the largest there will be.
OFFTAKE_MARGIN = 1.25
# A fit is dropped when its held-out errors are this many times those of the old keys.
WORSE = 1.15
LEAST_NOISE_M = 1e-4


@dataclass(frozen=True)
class PoolFit:
    old: Pool
    new: Pool
    # For each gate that was fitted, the standard error of its alpha, as a share of it.
    gain_errors: dict[str, float]
    # Why some keys, or all, are as they were.
    warnings: tuple[str, ...]
    # On the held-out rows: the old keys, and the fitted ones. None where there was too little data.
    before: Judgement | None = None
    after: Judgement | None = None


@dataclass(frozen=True)
class Identification:
    old: Site
    new: Site
    # The rows that were used. Those from `first_held_out` on only judge.
    history: History
    first_held_out: int
    pools: list[PoolFit]


def identify(site: Site, history: History, tick: Callable[[], None] = lambda: None) -> Identification:
    """`tick` is called after each pool."""
    check_fittable(site)
    read = np.flatnonzero(np.isfinite(history.levels_m).any(axis=1))
    if read.size * (1 - HELD_OUT_SHARE) < LEAST_READINGS:
        needed = math.ceil(LEAST_READINGS / (1 - HELD_OUT_SHARE))
        raise InputError(
            f"the history has {read.size} samples with a level, and a fit needs at least {needed}"
        )
    if read.size > MOST_SAMPLES:
        note = f"Used the latest {MOST_SAMPLES:,} of {read.size:,} samples; --start and --end choose others."
        history, read = replace(history, notes=(*history.notes, note)), read[-MOST_SAMPLES:]
    history, split = (
        history[read[0] : read[-1] + 1],
        int(read[int(read.size * (1 - HELD_OUT_SHARE))] - read[0]),
    )
    inputs = np.maximum(history.applied_m, 0.0) ** site.head_exponent
    columns = {gate.name: column for column, gate in enumerate(site.gates)}
    fits = []
    for pool, levels in zip(site.pools, history.levels_m.T, strict=True):
        fits.append(_fit_pool(site, pool, levels, inputs[:, [columns[g] for g in pool.gate_names]], split))
        tick()
    return Identification(
        site, site.model_copy(update={"pools": [f.new for f in fits]}), history, split, fits
    )


def check_fittable(site: Site) -> None:
    if site.system:
        raise InputError("identify fits pools, and this site has a [system] table instead")


def _fit_pool(site: Site, pool: Pool, levels_m: Floats, inputs: Floats, split: int) -> PoolFit:
    def unchanged(*warnings: str) -> PoolFit:
        return PoolFit(pool, pool, {}, (*warnings, f"{pool.name} keeps all its old values."))

    usable = sound_readings(levels_m) & np.isfinite(inputs).all(axis=1)
    if usable[:split].sum() < LEAST_READINGS or (usable[1:] & usable[:-1])[split:].sum() < LEAST_JUDGED:
        return unchanged(
            f"{pool.name} has too few samples with a sound level and known commands: "
            f"{usable[:split].sum()} to fit and {usable[split:].sum()} to judge by. Is its sensor stuck?"
        )
    estimate, gates, warnings = _estimate_what_moved(site, pool, levels_m[:split], inputs[:split])
    before = judge(site, pool, levels_m, inputs, split)
    if not gates:
        return replace(unchanged(*warnings), before=before)

    def fitted(flows: list[Flow]) -> list[Flow]:
        return [_fitted_flow(f, gates[f.gate], site.sample_time_s) if f.gate in gates else f for f in flows]

    errors = {name: gate.gain_error / abs(gate.gain) for name, gate in gates.items()}
    gain_std = min(math.hypot(GAIN_DRIFT, max(gate.response_error for gate in gates.values())), 0.3)
    if warnings:
        gain_std = max(gain_std, HOLD_GAIN_STD if pool.gain_std is None else pool.gain_std)
    new = pool.model_copy(
        update={
            "inflow": fitted(pool.inflow),
            "outflow": fitted(pool.outflow),
            "waves": np.round(estimate.waves, 5).tolist(),
            "gain_std": round(gain_std, 3),
            "offtake_step_m": _offtake_step(pool, estimate),
            **_noise_keys(estimate, 1.0),
        }
    )
    after = judge(site, new, levels_m, inputs, split)
    if after.rms_m > WORSE * before.rms_m:
        worse = (
            f"The fit of {pool.name} predicts the held-out data worse than its old values do "
            f"({1000 * after.rms_m:.1f} mm against {1000 * before.rms_m:.1f} mm). Did the channel change?"
        )
        return replace(unchanged(*warnings, worse), before=before, after=after)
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


def _estimate_what_moved(
    site: Site, pool: Pool, levels_m: Floats, inputs: Floats
) -> tuple[Estimate, dict[str, GateEstimate], list[str]]:
    """Gates that cannot be fitted take their old values, and the rest are fitted again beside those."""
    flows = pool.inflow + pool.outflow
    gains = [(1 if flow in pool.inflow else -1) * flow.alpha * site.sample_time_s / 60 for flow in flows]
    responses = [shares(flow, site.sample_time_s) for flow in flows]
    free, given_m, warnings = list(range(len(flows))), np.zeros(levels_m.size), []
    while True:
        estimate = estimate_pool(levels_m, inputs[:, free], given_m, tuple(_span(responses[g]) for g in free))
        gates = dict(zip(free, estimate.gates, strict=True))
        for g, gate in gates.items():
            copied = _is_a_copy(inputs[:, g], inputs[:, [other for other in gates if other != g]])
            if fault := _fault(pool, flows[g].gate, gate, gains[g], copied=copied):
                warnings.append(f"{fault} It keeps its old values there.")
                since_start = np.pad(inputs[:, g], (responses[g].size - 1, 0), mode="edge")
                given_m = given_m + gains[g] * np.convolve(since_start, responses[g], "valid")
                free.remove(g)
        if len(free) in (0, len(gates)):
            return estimate, {flows[g].gate: gates[g] for g in free}, warnings


def _is_a_copy(own: Floats, others: Floats) -> bool:
    """Whether it moved just as the others did. The fit may hide that, by giving them different lags."""
    known = np.isfinite(own) & np.isfinite(others).all(axis=1)
    own, others = own[known], np.column_stack([others[known], np.ones(known.sum())])
    left = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
    return bool(np.ptp(own) > 0 and left.var() < LEAST_OWN_SHARE * own.var())


def _fault(pool: Pool, name: str, gate: GateEstimate, old_gain: float, *, copied: bool) -> str | None:
    """Why this gate's estimate cannot be taken."""
    others = " or ".join(other for other in pool.gate_names if other != name)
    together = f"{name} moved only together with {others}, too little alone to be fitted in {pool.name}."
    if copied:
        return together
    gain, error = gate.gain / old_gain, gate.gain_error / abs(old_gain)
    # Quick moves show a wave well and the settled gain poorly, and the detectors need the wave most.
    allowed = LARGEST_GAIN_ERROR * (3 if gate.response_error <= LARGEST_GAIN_ERROR else 1)
    if error <= allowed * gain and gate.response_error <= LARGEST_RESPONSE_ERROR:
        return None
    if error <= LARGEST_GAIN_ERROR * -gain:
        return f"{name} moves {pool.name} the wrong way: are two columns, or inflow and outflow, swapped?"
    # Before the next test, since the other gate may have been given all of this one's effect.
    if gate.gain_error_alone <= min(gate.gain_error / 3, LARGEST_GAIN_ERROR * abs(old_gain)):
        return together
    if error <= LARGEST_GAIN_ERROR and gain < 1 / 3:
        return f"{name} had almost no effect on {pool.name}: was it blocked, or under local control?"
    return f"{name} moved too little to be fitted in {pool.name}."


def _fitted_flow(flow: Flow, gate: GateEstimate, sample_time_s: float) -> Flow:
    response, minutes = np.round(gate.taps / gate.gain, 5), sample_time_s / 60
    # The mean delay of the water, up to when it has all arrived. Alone, it describes one lag or two.
    delay = float((1 - np.clip(np.maximum.accumulate(np.cumsum(response)), 0, 1)).sum())
    plain = len(_span(response)) <= 2 and response.min() >= 0
    return Flow(
        gate=flow.gate,
        alpha=_significant(abs(gate.gain) / minutes),
        delay_min=_significant(round(min(delay, MAX_LAG_SAMPLES - 0.1), 3) * minutes),
        response=None if plain else response.tolist(),
    )


def _noise_keys(estimate: Estimate, factor: float) -> dict[str, float]:
    return {
        "sensor_std_m": _significant(max(factor * estimate.sensor_std_m, LEAST_NOISE_M), 3),
        "process_std_m": _significant(max(factor * estimate.process_std_m, LEAST_NOISE_M), 3),
    }


def _offtake_step(pool: Pool, estimate: Estimate) -> float:
    """Never less than the site's own: the engineer knows of offtakes that stayed shut in these days."""
    jumps = OFFTAKE_MARGIN * np.abs(estimate.offtake_jumps_m).max(initial=0.0)
    return max(pool.offtake_step_m, _significant(max(jumps, estimate.offtake_walk_m / OFFTAKE_WALK_SHARE), 2))


def _span(response: Floats) -> range:
    acting = np.flatnonzero(response)
    return range(int(acting[0]), int(acting[-1]) + 1)


def _significant(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
