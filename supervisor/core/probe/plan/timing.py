"""When each gate steps. The times come from the secret, so that nobody else can tell them ahead.

A step is passed on from gate to gate as its water arrives, so the levels hardly move while all gates obey.
"""

import hmac
import math
import random

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.core.model import Model
from supervisor.core.model.probe_pace import mean_interval
from supervisor.site import Flow

DEFAULT_SECRET = b"weirwatch"
# With no budget of moves, a step is spread over so many samples, which lets it pass a gate's step limit.
RAMP_SAMPLES = 2.3
# Intervals are uniform within this share of their mean.
INTERVAL_SPREAD = 0.4
# In samples: how far a gate's steps may stray from their passing on.
MOST_STRAY = 1.5
# Steps of whole samples miss their water by up to this much more, so that forged readings show.
DITHER = 0.8
# Where steps may fall within a sample, their being early or late takes this share of the level budget.
LEVEL_SHARE = 0.8


def planned_samples(model: Model) -> int:
    """A plan looks past its window, so that it does not leave the next one a bad start."""
    return model.window + math.ceil(min(max(model.window / 4, 1.5 * mean_interval(model)), model.window))


class StepTimes:
    def __init__(self, model: Model, secret: bytes) -> None:
        self._secret, self._interval, self._samples = secret, mean_interval(model), planned_samples(model)
        # A step that falls within a sample takes two moves.
        self._whole = bool(model.site.planner.max_moves_per_day)
        self._ramp = 1.0 if self._whole else RAMP_SAMPLES
        rise = 2 * model.probe_share * np.abs(model.nominal_inputs) * model.largest_gains
        level_m = LEVEL_SHARE * (model.site.planner.probe_level_rms_m or 0.0)
        self._leeway = np.minimum(level_m / np.maximum(rise, 1e-12), 0.5).tolist()
        self._passes, self._lags = _passing_on(model)
        # The time of the latest step, and for each step that is kept, each gate's time.
        self._latest, self._times = math.nan, np.empty((0, self._lags.size))
        self._first_sign = 1.0
        # Over gates: what early and late steps have left in the pool in front, in samples of a step.
        self._left = [0.0] * self._lags.size

    def wave(self, start: int) -> Floats:
        """(samples, gates): the mean of a wave between -1 and 1 over each sample from `start`."""
        # What one window shows tells nothing of the secret, or of any other window.
        chance = random.Random(hmac.digest(self._secret, str(start).encode(), "sha256"))
        if math.isnan(self._latest):
            self._latest = start - self._lags.max() - (2 + chance.random()) * self._interval
            self._first_sign = chance.choice([-1.0, 1.0])
        rows = list(self._times)
        while self._latest + self._lags.min() - MOST_STRAY < start + self._samples:
            self._latest += self._interval * (1 + INTERVAL_SPREAD * chance.uniform(-1, 1))
            times = self._passed_on((self._latest + self._lags).tolist(), (-1) ** len(rows), chance)
            rows.append(np.maximum(times, rows[-1] + 1) if rows else times)
        # Steps are dropped in pairs, which keeps the signs.
        over = int((np.max(rows, axis=1) < start - 1 - self._ramp).sum()) // 2 * 2
        self._times = np.array(rows[over:])
        ends = start + 1 + np.arange(self._samples)[:, None, None]
        signs = (-1.0) ** np.arange(len(self._times))
        return np.asarray(
            self._first_sign * (2 * signs @ clamp((ends - self._times) / self._ramp, 0.0, 1.0) - 1)
        )

    def _passed_on(self, due: list[float], sign: int, chance: random.Random) -> Floats:
        """Each gate steps a little before or after its water comes, and makes up for that at a later step.

        That moves the levels by a little, which shows even when all the gates are frozen together.
        """
        times = [float(round(each)) for each in due] if self._whole else list(due)
        for gate, feeder, delay in self._passes:
            even = times[feeder] + delay - sign * self._left[gate]
            aim = even + self._whole * chance.uniform(-DITHER, DITHER)
            if self._whole:
                options = [math.floor(aim), math.floor(aim) + 1.0]
            else:
                options = [even - self._leeway[gate], even + self._leeway[gate]]
            near = [each for each in options if abs(each - due[gate]) <= MOST_STRAY] or [times[gate]]
            times[gate] = chance.choices(near, [abs(1 - abs(each - aim)) + 1e-9 for each in near])[0]
            self._left[gate] = sign * min(max(times[gate] - even, -MOST_STRAY), MOST_STRAY)
        return np.array(times)


def _passing_on(model: Model) -> tuple[list[tuple[int, int, float]], Floats]:
    """From upstream down: each gate, the one that feeds it, and the samples between them. Then their sums."""

    def delay(flow: Flow) -> float:
        return sum(lag * share for lag, share in enumerate(flow.shares(model.site.sample_time_s)))

    index, fed = model.gate_index, {name: list[tuple[int, float]]() for name in model.gate_names}
    for pool in model.site.pools:
        for feeder in pool.inflow[:1]:
            fed[feeder.gate] += [(index[each.gate], delay(feeder) - delay(each)) for each in pool.outflow]
    lags, passes = np.full(len(index), np.nan), []
    for first in np.argsort(model.limits.upstream >= 0, kind="stable").tolist():
        reached = [first] if np.isnan(lags[first]) else []
        lags[reached] = 0.0
        for feeder in reached:
            for gate, samples in fed[model.gate_names[feeder]]:
                if np.isnan(lags[gate]):
                    lags[gate] = lags[feeder] + samples
                    passes.append((gate, feeder, samples))
                    reached.append(gate)
    return passes, lags
