"""Running one detector again on one subsystem, with each single mishap in turn.

A mishap is one wrong reading, or one jump of the level such as a late command or a knocked sensor
gives. An alarm must survive them all. This runs only when a decision is near, so it costs little.
"""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.detection.bank import DetectorBank, gap_covariance
from supervisor.core.detection.kalman import Filters

JUMP_VARIANCE_RATIO = 1e4


@dataclass(frozen=True)
class Rerun:
    first_sample: int
    # One slot for each mishap. The last slot has none.
    filters: Filters
    # (samples, outputs), NaN where missing.
    readings: Floats
    # (samples, outputs, columns): each reading as predicted from the ones before it.
    predictions: Floats


def rerun(bank: DetectorBank, stack: int, row: int, start: int) -> Rerun:
    single = bank.model.stacks[stack].only(row)
    start = max(start, int(bank.valid_from[single.members[0]]))
    samples = list(bank.history)[start - bank.sample - 1 :]
    outputs = single.sensors.shape[1]
    columns, cov = (part[row : row + 1] for part in samples[0].starts[stack])
    # The paper's model has no jumps, and its plans put most of the evidence into one step.
    left_out, jumps = len(samples) * outputs, (len(samples) - 1) * bank.model.holds
    kept = ~np.eye(left_out, left_out + jumps + 1, dtype=bool)
    seen = np.linalg.pinv(single.C[0])
    jump_cov = JUMP_VARIANCE_RATIO * (seen * single.sensor_var) @ seen.T
    filters = Filters(single, columns[..., : 1 + single.gates.shape[1]], cov, kept.shape[1])
    readings, predictions = [], []
    for step, (sample, keep) in enumerate(zip(samples, kept.reshape(len(samples), outputs, -1), strict=True)):
        if 0 < step <= jumps:
            filters.cov[0, ..., left_out + step - 1] += jump_cov
        if step and sample.after_gap:
            filters.cov += gap_covariance(single)[..., None]
        values, used = sample.readings[single.sensors], sample.used[single.sensors]
        readings.append(np.where(used, values, np.nan)[0])
        predictions.append(single.C[0] @ filters.columns[0, ..., -1])
        filters.correct(values, used[..., None] & keep)
        if sample.forcings:
            filters.predict(sample.forcings[stack].only(row))
    return Rerun(start, filters, np.array(readings), np.array(predictions))
