"""How well a pool's keys predict data, by the very model that the detectors build from them."""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.data import bridged, sound_readings
from supervisor.commissioning.fitting.signals import PoolSignals
from supervisor.core.model.subsystem import Subsystem, pool_subsystem
from supervisor.site import Pool, Site

# Samples before the judged ones, in which the filter finds the level, the waves and the offtake.
WARM_UP = 60
# Larger errors count as this many standard deviations, so that one mishap does not decide a verdict.
CLIP_SIGMAS = 4.0
WILD_SIGMAS = 8.0


@dataclass(frozen=True)
class Judgement:
    """Each reading less its prediction from the samples before it; NaN where there is none."""

    errors_m: Floats
    # The errors in the standard deviations that the model expects.
    surprises: Floats

    @property
    def count(self) -> int:
        return int(np.isfinite(self.errors_m).sum())

    @property
    def rms_m(self) -> float:
        return _clipped_rms(self.errors_m)

    @property
    def noise_ratio(self) -> float:
        """Above 1, the model's noise is too small for its errors."""
        return _clipped_rms(self.surprises)

    def autocorrelation(self, lags: int) -> Floats:
        """At lags 1, 2... A pattern here is something that the model leaves out."""
        values = np.nan_to_num(
            np.clip(self.surprises, -CLIP_SIGMAS * self.noise_ratio, CLIP_SIGMAS * self.noise_ratio)
        )
        products = np.array([values[lag:] @ values[: max(values.size - lag, 0)] for lag in range(lags + 1)])
        return np.asarray(products[1:] / (products[0] or 1.0))


def alone(site: Site, pool: Pool) -> Subsystem:
    index = {gate.name: position for position, gate in enumerate(site.gates)}
    return pool_subsystem(site, pool, 0, index, np.zeros(len(index)))


def judge(
    site: Site, pool: Pool, levels_m: Floats, signals: PoolSignals, first: int, echoes: Floats | None = None
) -> Judgement:
    """Judges the rows from `first` on. The gates' `echoes` of a reading do not count in its own sample."""
    model = alone(site, pool)
    A, B = model.A, np.column_stack([model.B, model.by_offtake])
    masked, start = np.ma.masked_invalid(signals.inputs), max(first - WARM_UP, 0)
    doubt, sound, unknown = (
        10 * masked.var(axis=0).filled(0.0),
        sound_readings(levels_m),
        np.isnan(signals.inputs),
    )
    inputs = np.column_stack([bridged(column, np.isfinite(column)) for column in signals.inputs.T])
    drives = inputs @ B.T + signals.shares * np.diff(inputs, axis=0, prepend=inputs[:1]) @ model.by_change.T
    model_error = np.column_stack([model.level_step, A @ model.offtake]) * signals.model_error[:, None]
    if echoes is not None:
        drives -= np.outer(echoes @ model.B[0], model.level_step)
    usual = inputs[start : start + site.window].mean(axis=0)
    state, cov = (
        np.column_stack([model.settled, model.settled_offtake]) @ usual,
        model.initial_cov + model.unknown_cov,
    )
    errors, surprises = np.full((2, len(levels_m)), np.nan)
    state[0], cov[0, 0] = np.median(levels_m[sound]), 1e4 * model.sensor_cov[0, 0] + np.var(levels_m[sound])
    recent, skipped = 1.0, False
    for k in range(start, len(levels_m)):
        state = A @ state + drives[k]
        cov = (
            A @ cov @ A.T
            + model.process_cov
            + B * (doubt * unknown[k]) @ B.T
            + model_error[k] @ model_error[k].T
        )
        if not sound[k]:
            continue
        error, variance = levels_m[k] - state[0], cov[0, 0] + model.sensor_cov[0, 0]
        # One reading far beyond the errors of late is wild. A second in a row is the truth.
        if skipped := not skipped and error**2 > WILD_SIGMAS**2 * recent * variance:
            continue
        recent += (max(error**2 / variance, 1.0) - recent) / 10
        # After a gap or an unknown command, the error says nothing of the model.
        if sound[k - 1] and not unknown[k].any():
            errors[k], surprises[k] = error, error / np.sqrt(variance)
        gain = cov[:, 0] / variance
        state, cov = state + gain * error, cov - variance * np.outer(gain, gain)
    return Judgement(errors[first:], surprises[first:])


def _clipped_rms(values: Floats) -> float:
    sizes = np.abs(values[np.isfinite(values)])
    if not sizes.size:
        return np.nan
    limit = CLIP_SIGMAS * np.quantile(sizes, 0.9) / 1.645
    return float(np.sqrt(np.mean(np.square(np.minimum(sizes, limit)))))
