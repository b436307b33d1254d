"""One level's keys from an ordinary record, and what that record leaves in doubt."""

import math
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.data import PoolDrive
from supervisor.commissioning.fitting.holds import deadband_m, longest_hold, measured, resolution_m
from supervisor.commissioning.fitting.judging import judge
from supervisor.commissioning.fitting.regression import FirstGuess
from supervisor.commissioning.fitting.response import LEAST_STORAGE, Response, fit_response
from supervisor.commissioning.fitting.signals import PoolSignals
from supervisor.commissioning.pool_fit import LEAST_NOISE_M, OFFTAKE_MARGIN, PoolFit, significant, why_worse
from supervisor.core.model.subsystem import OFFTAKE_WALK_SHARE
from supervisor.site import Flow, Pool, Site
from supervisor.site.gate_law import alpha

# A gate's effect counts as shown from so many standard errors.
SHOWN_SIGMAS = 3.0
# It counts as absent if it is known to this share of another gate's, and does not show.
ABSENT_SHARE = 0.1
# The least, since gains change with the level and the flow; and the most that a site file takes.
GAIN_STDS = 0.07, 0.3
# A sound sensor may hold its reading this many times as long as it did in the record.
HOLD_MARGIN = 2.0
# If its resolution is over this share of its noise, it may hold for a day.
# In calm water, no sensor's noise is over the last figure.
COARSE_SHARE, COARSE_HOLD_MIN, CALM_NOISE_M = 0.5, 1440.0, 0.003
# What logging by deadband adds to the sensor's noise and to the process's, as shares of the band.
DEADBAND_SHARES = 0.5, 0.25
DEADBAND_WARNING = (
    "{} was logged by a deadband of {:.0f} mm, which hides small moves. A finer export would fit better, "
    "and name a fault sooner."
)


class LevelRecord(NamedTuple):
    levels_m: Floats
    # (samples, its gates): each input, and the echo of this level's reading in it.
    inputs: Floats
    echoes: Floats
    ordered_m3s: Floats


def fit_level(site: Site, pool: Pool, record: LevelRecord, split: int) -> PoolFit:
    """Rows from `split` on judge the fit, and then join it: moves are few."""
    levels_m, inputs, echoes, ordered_m3s = record
    period_s, guess, nothing = site.sample_time_s, _first_guess(site, pool), np.zeros(levels_m.size)
    given_m, present = -ordered_m3s * period_s / (pool.area_m2 or np.inf), measured(levels_m)

    def response(rows: slice, like: Response | None) -> Response:
        drive = PoolDrive(inputs[rows], None, given_m[rows], nothing[rows])
        return fit_response(
            levels_m[rows], present[rows], drive, echoes[rows], guess, like.shape if like else None
        )

    early = response(slice(split), None)
    found = response(slice(None), early)
    hold_min = _max_hold_min(levels_m, found.sensor_std_m, period_s)
    columns = np.column_stack([inputs, ordered_m3s])
    signals = PoolSignals(columns, np.zeros_like(columns), np.zeros((levels_m.size, 2)), nothing)
    before, after, joined = (
        judge(site, _with_calm_offtake(each), levels_m, signals, split, echoes)
        for each in (pool, _keys(pool, early, period_s, hold_min), _keys(pool, found, period_s, hold_min))
    )
    # The held-out rows may be of another season, so a fit is dropped only if it is still worse with them.
    worse = why_worse(pool.name, before, joined) and why_worse(pool.name, before, after)
    shown = found.rises > SHOWN_SIGMAS * found.rise_errors
    doubts, band_m = _doubts(pool, found, shown), deadband_m(levels_m)
    if band_m:
        doubts = (DEADBAND_WARNING.format(pool.name, 1000 * band_m), *doubts)
        # It lags the water that a level loop answers, so a sound gate may seem to do nothing, or worse.
        if not shown.all() or worse:
            guessed = pool.model_copy(update={"max_hold_min": max(pool.max_hold_min, hold_min)})
            kept = f"{pool.name} keeps its first guess, with the noise of that deadband."
            return PoolFit(pool, _with_deadband(guessed, band_m), {}, (doubts[0], kept), before)
    if faults := _faults(pool, found, shown) or (worse if shown.any() else doubts):
        return PoolFit(pool, pool, {}, (*faults, f"{pool.name} keeps all its old values."), before)
    names = np.array(pool.gate_names)
    return PoolFit(
        old=pool,
        new=_with_deadband(_keys(pool, found, period_s, hold_min), band_m),
        gain_errors=dict(zip(names.tolist(), (found.storage_errors / found.storage).tolist(), strict=True)),
        warnings=doubts,
        before=before,
        after=after,
        rise_errors=dict(
            zip(names[shown].tolist(), (found.rise_errors[shown] / found.rises[shown]).tolist(), strict=True)
        ),
    )


def _first_guess(site: Site, pool: Pool) -> FirstGuess:
    gates, period_s = {gate.name: gate for gate in site.gates}, site.sample_time_s
    alphas = np.array([sign * alpha(pool, flow, gates[flow.gate]) for sign, flow in pool.signed_flows])
    return FirstGuess(
        gains=alphas * period_s / 60,
        shares=[np.array(_plain(flow).shares(period_s)) for _, flow in pool.signed_flows],
        by_area=[flow.alpha is None for _, flow in pool.signed_flows],
    )


def _plain(flow: Flow) -> Flow:
    return Flow(gate=flow.gate, alpha=flow.alpha, delay_min=flow.delay_min)


def _with_calm_offtake(pool: Pool) -> Pool:
    """So that old and new keys are judged by their dynamics, and not by the jumps that they allow for."""
    return pool.model_copy(update={"offtake_step_m": math.hypot(pool.sensor_std_m, pool.process_std_m)})


def _with_deadband(pool: Pool, band_m: float) -> Pool:
    """Its errors last for many samples, so they count as process noise too."""
    shares = {"sensor_std_m": DEADBAND_SHARES[0], "process_std_m": DEADBAND_SHARES[1]}
    noise = {
        key: significant(math.hypot(getattr(pool, key), share * band_m), 3) for key, share in shares.items()
    }
    return pool.model_copy(update=noise)


def _max_hold_min(levels_m: Floats, sensor_std_m: float, period_s: float) -> float:
    is_coarse = resolution_m(levels_m) > COARSE_SHARE * min(sensor_std_m, CALM_NOISE_M)
    return max(HOLD_MARGIN * longest_hold(levels_m) * period_s / 60, COARSE_HOLD_MIN if is_coarse else 0.0)


def _keys(pool: Pool, found: Response, period_s: float, hold_min: float) -> Pool:
    flows = [
        _plain(flow).model_copy(
            update={
                "alpha": flow.alpha and significant(flow.alpha * storage),
                "step_m": [significant(step) for step in steps.tolist()],
            }
        )
        for (_, flow), storage, steps in zip(pool.signed_flows, found.storage, found.steps_m, strict=True)
    ]
    by_area = found.storage[[flow.alpha is None for flow in flows]]
    share, error = found.shape.settling_share, (found.rise_errors / np.maximum(found.rises, 1e-9)).max()
    jump = max(OFFTAKE_MARGIN * found.offtake_jump_m, found.offtake_walk_m / OFFTAKE_WALK_SHARE)
    return pool.model_copy(
        update={
            "inflow": flows[: len(pool.inflow)],
            "outflow": flows[len(pool.inflow) :],
            "area_m2": significant(pool.area_m2 / by_area.mean(), 3)
            if pool.area_m2 and by_area.size
            else pool.area_m2,
            "high_flow_ratio": None,
            "high_flow_gain": 1.0,
            "waves": np.round(found.shape.candidate.waves, 5).tolist(),
            "settling_min": significant(period_s / 60 / share) if share > 1e-4 else None,
            "gain_std": round(
                min(math.hypot(GAIN_STDS[0], error, found.shape.move_error / 2), GAIN_STDS[1]), 3
            ),
            "move_error": round(found.shape.move_error, 2),
            "sensor_std_m": significant(max(found.sensor_std_m, LEAST_NOISE_M), 3),
            "process_std_m": significant(max(found.process_std_m, LEAST_NOISE_M), 3),
            "offtake_step_m": significant(max(jump, pool.offtake_step_m * min(found.storage.mean(), 1.0)), 2),
            "max_hold_min": max(pool.max_hold_min, hold_min),
        }
    )


def _faults(pool: Pool, found: Response, shown: Flags) -> tuple[str, ...]:
    """What no sound gate would give. One that merely fails to show is no fault."""
    faults, plainest = [], min(found.rises[shown].max(initial=0.0), 1.0)
    for name, rise, error in zip(pool.gate_names, found.rises, found.rise_errors, strict=True):
        if rise < -SHOWN_SIGMAS * error:
            faults.append(
                f"{name} moves {pool.name} the wrong way: are two columns, or inflow and outflow, swapped?"
            )
        elif rise < error < ABSENT_SHARE * plainest:
            faults.append(
                f"{name} had almost no effect on {pool.name}, though another gate had: was it blocked?"
            )
    return tuple(faults)


def _doubts(pool: Pool, found: Response, shown: Flags) -> tuple[str, ...]:
    doubts = [
        f"{name} moved too little for {pool.name} to show it, so its effect there rests on the first guess."
        for name, is_shown in zip(pool.gate_names, shown, strict=True)
        if not is_shown
    ]
    if shown.any() and found.storage.min() <= LEAST_STORAGE * 1.01:
        doubts.append(
            f"{pool.name} steps when a gate moves, but shows no storage. Do not take its area for a real one."
        )
    return tuple(doubts)
