"""Running one detector again on one subsystem, leaving out each reading in turn.

This is how an alarm is shown not to rest on any single reading. It happens only when a decision is
near, so its cost does not count.
"""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats
from supervisor.detection.bank import DetectorBank
from supervisor.detection.kalman import Filters


@dataclass(frozen=True)
class Rerun:
    first_sample: int
    # Slot `k * outputs + j` lacks output j of sample `first_sample + k`. The last slot lacks nothing.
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
    kept = ~np.eye(len(samples) * outputs, len(samples) * outputs + 1, dtype=bool)
    filters = Filters(single, columns, cov, kept.shape[1])
    readings, predictions = [], []
    for sample, keep in zip(samples, kept.reshape(len(samples), outputs, -1), strict=True):
        values, used = sample.readings[single.sensors], sample.used[single.sensors]
        readings.append(np.where(used, values, np.nan)[0])
        predictions.append(single.C[0] @ filters.columns[0, ..., -1])
        filters.correct(values, used[..., None] & keep)
        if sample.inputs is not None:
            doubt = None if sample.doubt is None else sample.doubt[single.gates]
            filters.predict(sample.inputs[single.gates], doubt)
    return Rerun(start, filters, np.array(readings), np.array(predictions))
