"""An attack alarm's evidence: each reading beside its prediction with the gate healthy, and blocked."""

import numpy as np

from supervisor.arrays import Flags
from supervisor.conditions import Trace
from supervisor.core.detection.bank import DetectorBank
from supervisor.core.detection.layout import Layout
from supervisor.core.detection.rerun import rerun

SAMPLES_BEFORE_ONSET = 5


def traces(bank: DetectorBank, layout: Layout, gate: int, onset: int, believed: Flags) -> tuple[Trace, ...]:
    """Both predictions take the gate as healthy until `onset`. Other gates are as `believed`."""
    found = []
    for member in layout.subsystems_of_gate[gate]:
        first = max(onset - SAMPLES_BEFORE_ONSET, bank.sample - bank.model.window)
        whole, since = (rerun(bank, *layout.place[member], start) for start in (first, onset))
        stack = whole.filters.stack
        others, own = believed[stack.gates[0]], stack.gates[0] == gate
        healthy = whole.predictions @ np.append(1.0, others & ~own)
        blocked = healthy.copy()
        # A detector needs its first readings to find the level and the held flow.
        if (known := len(since.predictions) - 1 - bank.model.holds) > 0:
            blocked[-known:] = since.predictions[-known:] @ np.append(1.0, others | own)
        for output, sensor in enumerate(stack.sensors[0]):
            measured = tuple(None if np.isnan(y) else float(y) for y in whole.readings[:, output])
            predicted = tuple(healthy[:, output].tolist()), tuple(blocked[:, output].tolist())
            found.append(Trace(bank.model.sensor_names[sensor], whole.first_sample, measured, *predicted))
    return tuple(found)
