"""What no Gaussian noise explains: wild readings, shifts of a sensor's zero, and jumps of the offtake."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d
from scipy.signal import find_peaks

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.data import PoolData
from supervisor.commissioning.fitting.likelihood import Smoother
from supervisor.commissioning.fitting.search import Candidate, regularised, solve_taps

OUTLIER_SIGMAS = 5.0
OUTLIER_ROUNDS = 6
JUMP_CHI_SQUARE = 18.0
MOST_JUMPS = 80
# The offtake's drift, as a share of the noise: large to find where it may have jumped, small to test that.
WALK_SHARES = 0.3, 0.02


def explain(candidate: Candidate, data: PoolData, smoother: Smoother) -> tuple[Floats, Floats, Floats]:
    """The most probable sensor errors, process noise and offtakes."""
    columns = data.columns(candidate.spans)
    return smoother.explain(
        smoother.demand(data.levels, data.given) - columns @ solve_taps(smoother, data, columns)[0]
    )


def mark_outliers(candidate: Candidate, data: PoolData) -> PoolData:
    """An outlier spills over its neighbours, so each round takes only the worst of a neighbourhood."""
    for _ in range(OUTLIER_ROUNDS):
        sensor, process, _ = explain(candidate, data, candidate.smoother(data))
        wild = _in_sigmas(sensor, data.present)
        shifted = _in_sigmas(process, (data.doubt == 0) & ~data.shifts)
        worst = np.maximum(wild, shifted)
        found = (worst > OUTLIER_SIGMAS) & (worst == maximum_filter1d(worst, 9))
        if not found.any():
            break
        # A sensor's new zero sets off no wave, which surprises the model for as many samples as its order.
        shifts = np.convolve(found & (shifted > wild), np.ones(candidate.reflections.size + 1))[: found.size]
        data = replace(data, shifts=data.shifts | (shifts > 0))
        data = data.without(found & (wild >= shifted))
    return data


def mark_jumps(candidate: Candidate, data: PoolData) -> PoolData:
    """Forward selection among steps of the offtake, placed where its smoothed estimate moves fastest."""
    sensor_std, process_std, _ = candidate.noise
    samples = np.arange(data.levels.size)
    data = replace(data, jumps=samples == 0)
    noise = np.hypot(sensor_std, process_std)
    nimble, steady = (
        Smoother(candidate.waves, data.variances(sensor_std, process_std, share * noise))
        for share in WALK_SHARES
    )
    speed = np.abs(np.diff(explain(candidate, data, nimble)[2], prepend=np.nan))
    peaks = find_peaks(np.nan_to_num(speed))[0]
    peaks = peaks[np.argsort(-speed[peaks])[:MOST_JUMPS]]
    places = np.unique(np.clip(peaks[:, None] + [-1, 0, 1], 1, samples[-1]))

    columns = data.columns(candidate.spans)
    known = columns.shape[1]
    steps = samples[:, None] >= places
    gram = regularised(steady.gram(np.column_stack([columns, steps, steady.demand(data.levels, data.given)])))
    gram = gram[known:, known:] - gram[known:, :known] @ np.linalg.solve(
        gram[:known, :known], gram[:known, known:]
    )
    jumps = data.jumps.copy()
    for _ in range(min(places.size, MOST_JUMPS)):
        savings = np.square(gram[-1, :-1]) / (np.diag(gram)[:-1] + 1e-6)
        best = int(savings.argmax())
        if savings[best] < JUMP_CHI_SQUARE:
            break
        jumps[places[best]] = True
        gram = gram - np.outer(gram[best], gram[best]) / gram[best, best]
    return replace(data, jumps=jumps)


def _in_sigmas(values: Floats, counted: Flags) -> Floats:
    if not counted.any():
        return np.zeros(values.size)
    # The 90th percentile of |x| is 1.645 standard deviations, whatever a few outliers do.
    spread = np.quantile(np.abs(values[counted]), 0.9) / 1.645
    return np.where(counted, np.abs(values) / (spread + 1e-12), 0.0)
