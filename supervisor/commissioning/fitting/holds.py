"""Readings that repeat. A coarse sensor, or one that is logged by deadband, does so in good health."""

import numpy as np

from supervisor.arrays import Flags, Floats, Ints

# From this share of the values being held for more than a sample, holds are the sensor's habit.
HABIT_SHARE = 0.05
# A sensor was stuck if it held a value this many times as long as all but a hundredth of the others.
STUCK_RATIO = 6.0
LEAST_BAND_RATIO = 1.5


def _holds(levels_m: Floats) -> Ints:
    """For how many samples each value stood."""
    values = levels_m[np.isfinite(levels_m)]
    return np.diff(np.flatnonzero(np.concatenate([[True], np.diff(values) != 0, [True]])))


def _is_stuck(holds: Ints) -> Flags:
    """A sensor that never changed has no habit to go by, and was stuck throughout."""
    usual = np.quantile(holds, 0.99, method="lower") if holds.size > 1 else 1
    return np.asarray(holds > STUCK_RATIO * usual)


def measured(levels_m: Floats) -> Flags:
    """The readings that are neither missing nor stuck."""
    found = np.isfinite(levels_m)
    if found.any():
        holds = _holds(levels_m)
        found[found] = ~np.repeat(_is_stuck(holds), holds)
    return found


def longest_hold(levels_m: Floats) -> int:
    """In samples, in good health. 0 for a sensor that hardly ever repeats itself."""
    holds = _holds(levels_m)
    return int(holds[~_is_stuck(holds)].max(initial=0)) if np.mean(holds > 1) > HABIT_SHARE else 0


def resolution_m(levels_m: Floats) -> float:
    """About the least change that the record shows."""
    changes = np.abs(np.diff(levels_m[np.isfinite(levels_m)]))
    return float(np.quantile(changes[changes > 0], 0.02)) if changes.any() else 0.0


def deadband_m(levels_m: Floats) -> float:
    """The deadband that it was logged by, if its least change is wider than the grid of its values."""
    gaps = np.diff(np.unique(levels_m[np.isfinite(levels_m)]))
    least_change = resolution_m(levels_m)
    is_wider = gaps.size and least_change > LEAST_BAND_RATIO * np.quantile(gaps, 0.1)
    return least_change if is_wider and longest_hold(levels_m) else 0.0
