"""An attack alarm's evidence: each reading beside its prediction with the gate healthy, and blocked."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Trace
from supervisor.core.model import Model
from supervisor.core.model.kalman import Filters, gap_covariance
from supervisor.core.types.belief import Belief

SAMPLES_BEFORE_ONSET = 5


def traces(model: Model, belief: Belief, gate: int, onset: int, believed: Flags) -> tuple[Trace, ...]:
    """Both predictions take the gate as healthy until `onset`. Other gates are as `believed`."""
    found = []
    for member in model.layout.subsystems_of_gate[gate]:
        first = max(onset - SAMPLES_BEFORE_ONSET, belief.sample - model.window)
        position, row = model.layout.place[member]
        readings, whole = _predictions(model, belief, position, row, first)
        since, stack = (
            _predictions(model, belief, position, row, max(onset, first))[1],
            model.stacks[position],
        )
        others, own = believed[stack.gates[row]], stack.gates[row] == gate
        healthy = whole @ np.append(1.0, others & ~own)
        blocked = healthy.copy()
        # A filter needs its first readings to find the level and the held flow.
        if (known := len(since) - 1 - model.holds) > 0:
            blocked[-known:] = since[-known:] @ np.append(1.0, others | own)
        for output, sensor in enumerate(stack.sensors[row]):
            measured = tuple(None if np.isnan(y) else float(y) for y in readings[:, output])
            predicted = tuple(healthy[:, output].tolist()), tuple(blocked[:, output].tolist())
            found.append(
                Trace(model.sensor_names[sensor], belief.sample + 1 - len(whole), measured, *predicted)
            )
    return tuple(found)


def _predictions(model: Model, belief: Belief, position: int, row: int, start: int) -> tuple[Floats, Floats]:
    """The readings since `start`, and each as predicted from those before it: (samples, outputs, columns)."""
    single = model.stacks[position].only(row)
    start = max(start, int(belief.history.valid_from[single.members[0]]))
    samples = belief.history.samples[start - belief.sample - 1 :]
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
