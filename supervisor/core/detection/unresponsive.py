"""Readings that still flicker or creep, but no longer answer the gates, as from a choked stilling well.

A pool whose gates are all blocked reads the same. So another pool must show that one of them follows.
"""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.detection.gate_effects import KEPT_SAMPLES, GateEffects
from supervisor.core.model import Model

SPAN_SAMPLES = KEPT_SAMPLES
# One account of the level's steps beats another if its squared errors are smaller by so many variances,
MARGIN_VARIANCES = 12.0
# and by this factor.
MARGIN_FACTOR = 1.5
# It takes so many such margins to blame a sensor, since that is tried at every sample.
ONSET_MARGINS = 1.8
# A reading is straight while its steps vary by less than this many variances of the noise.
STRAIGHT_VARIANCES = 2.5
# The other pool vouches for a gate over the whole span, so not for its last few samples alone.
UNVOUCHED_SAMPLES = 3
GAIN_STD = 0.2
# A level that moves by this share of what the model says has a wrong model, and a working sensor.
WEAKEST_GAIN = 0.4


class UnresponsiveDetector:
    def __init__(self, model: Model, effects: GateEffects) -> None:
        self._effects, self._gates, sensors = effects, len(model.gate_names), len(model.sensor_names)
        self._variance = np.ones(sensors)
        for sensor, pool in enumerate(model.site.pools):
            self._variance[sensor] = 2 * pool.sensor_std_m**2 + pool.process_std_m**2
        # Oldest first: the readings' steps, and what the pool's gates would make them.
        self._steps, self._totals = np.full((2, SPAN_SAMPLES, sensors), np.nan)
        self.found, self.is_flat = np.zeros((2, sensors), dtype=bool)

    def update(self, steps: Floats, misfit: Flags) -> None:
        """`steps` is each reading's change, or NaN where it or one of the pool's commands is unknown.

        A pool whose model is a `misfit` is given no new suspicion.
        """
        effects, variance, sensor = self._effects, self._variance, self._effects.sensor
        for rows, row in ((self._steps, steps), (self._totals, effects.by_pool(effects.now))):
            rows[:-1], rows[-1] = rows[1:], row
        # Squared errors, if none of the gates act, all of them, or all but one.
        errors = self._steps - self._totals
        with_none, with_all = _scatter(self._steps), _scatter(errors)
        straight = with_none < STRAIGHT_VARIANCES * SPAN_SAMPLES * variance
        unanswered = straight & ~misfit & _beats(with_none, with_all, variance)
        if not (unanswered | self.found).any():
            return
        without_one = _scatter(errors[:, sensor] + effects.lately)
        follows = _beats(with_all[sensor], np.minimum(without_one, with_none[sensor]), variance[sensor])
        fails = _beats(without_one, with_all[sensor], variance[sensor])
        suspects = unanswered & ~self.found & self._said_next_door(follows)
        for each in suspects.nonzero()[0].tolist():
            suspects[each] = _beats(with_none[each], self._best_excuse(each), ONSET_MARGINS * variance[each])
        bends = with_none > 2 * STRAIGHT_VARIANCES * SPAN_SAMPLES * variance
        answers = _beats(_scatter(self._steps - WEAKEST_GAIN * self._totals), with_none, variance)
        ends = bends | answers | self._said_next_door(fails)
        self.found = suspects | self.found & ~ends
        self.is_flat = np.square(self._steps.mean(axis=0)) < variance / SPAN_SAMPLES

    def _said_next_door(self, said: Flags) -> Flags:
        """Over pools: whether another pool says this of one of its gates."""
        effects = self._effects
        by_others = np.bincount(effects.gate, said, self._gates)[effects.gate] > said
        return effects.by_pool(by_others * 1.0) > 0

    def _best_excuse(self, sensor: int) -> Floats:
        """The least squared error with wrong gains, an offtake's jump, or an attack that begins or ends."""
        steps, total = self._steps[:, sensor, None], self._totals[:, sensor, None]
        healthy = steps - total
        flows = self._effects.lately[:, self._effects.sensor == sensor]
        one_blocked = np.hstack([healthy, healthy + flows])
        # The probe's flows nearly cancel in a pool, so small errors of gain can take away all that is left.
        swings, missed = flows - flows.mean(axis=0), healthy - healthy.mean()
        spread = np.eye(SPAN_SAMPLES) + GAIN_STD**2 / self._variance[sensor] * swings @ swings.T
        least = min(_scatter(one_blocked).min(), (missed * np.linalg.solve(spread, missed)).sum())
        for change in range(1, SPAN_SAMPLES):
            accounts = [(healthy, one_blocked), (one_blocked, healthy)]
            if change >= SPAN_SAMPLES - UNVOUCHED_SAMPLES:
                accounts.append((healthy, steps))
            for before, after in accounts:
                least = min(least, _scatter(before[:change]).min() + _scatter(after[change:]).min())
        return np.asarray(least)


def _scatter(values: Floats) -> Floats:
    """About the mean, which an offtake or a creep explains."""
    scatter: Floats = np.square(values - values.sum(axis=0) / len(values)).sum(axis=0)
    return scatter


def _beats(better: Floats, worse: Floats, variance: Floats) -> Flags:
    beats: Flags = (worse > better + MARGIN_VARIANCES * variance) & (worse > MARGIN_FACTOR * better)
    return beats
