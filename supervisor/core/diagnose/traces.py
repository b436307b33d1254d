"""An attack alarm's evidence: each reading beside its prediction with the gate healthy, and blocked."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Trace
from supervisor.core.estimate.tracker import DetectorBank, gap_covariance
from supervisor.core.model.kalman import Filters
from supervisor.core.model.layout import Layout

SAMPLES_BEFORE_ONSET = 5


def traces(bank: DetectorBank, layout: Layout, gate: int, onset: int, believed: Flags) -> tuple[Trace, ...]:
    """Both predictions take the gate as healthy until `onset`. Other gates are as `believed`."""
    found = []
    for member in layout.subsystems_of_gate[gate]:
        first = max(onset - SAMPLES_BEFORE_ONSET, bank.sample - bank.model.window)
        position, row = layout.place[member]
        readings, whole = _predictions(bank, position, row, first)
        since, stack = _predictions(bank, position, row, max(onset, first))[1], bank.model.stacks[position]
        others, own = believed[stack.gates[row]], stack.gates[row] == gate
        healthy = whole @ np.append(1.0, others & ~own)
        blocked = healthy.copy()
        # A filter needs its first readings to find the level and the held flow.
        if (known := len(since) - 1 - bank.model.holds) > 0:
            blocked[-known:] = since[-known:] @ np.append(1.0, others | own)
        for output, sensor in enumerate(stack.sensors[row]):
            measured = tuple(None if np.isnan(y) else float(y) for y in readings[:, output])
            predicted = tuple(healthy[:, output].tolist()), tuple(blocked[:, output].tolist())
            found.append(
                Trace(bank.model.sensor_names[sensor], bank.sample + 1 - len(whole), measured, *predicted)
            )
    return tuple(found)


def _predictions(bank: DetectorBank, position: int, row: int, start: int) -> tuple[Floats, Floats]:
    """The readings since `start`, and each as predicted from those before it: (samples, outputs, columns)."""
    single = bank.model.stacks[position].only(row)
    samples = list(bank.history)[max(start, int(bank.valid_from[single.members[0]])) - bank.sample - 1 :]
    columns, cov = samples[0].starts[position]
    filters, readings, predictions = Filters(single, columns[row : row + 1], cov[row : row + 1], 1), [], []
    for step, sample in enumerate(samples):
        if step and sample.after_gap:
            filters.cov += gap_covariance(single)[..., None]
        values, used = sample.readings[single.sensors], sample.used[single.sensors]
        readings.append(np.where(used, values, np.nan)[0])
        predictions.append(single.C[0] @ filters.columns[0, ..., 0])
        filters.correct(values, used[..., None])
        if sample.forcings:
            filters.predict(sample.forcings[position].only(row))
    return np.array(readings), np.array(predictions)
