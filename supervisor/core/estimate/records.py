"""Each level sensor's record: what was expected of it, and whether the detectors used its reading."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model.limits import ABSURD_READING
from supervisor.core.types.observations import Observations
from supervisor.instruments import InstrumentRecord, Use


class Prediction(NamedTuple):
    """Over sensors: the tracker's, in the suspected mode. It is NaN for a sensor that it has yet to see."""

    levels: Floats
    variance: Floats
    # The gate, in metres: no blocked gate or noise could take a reading further than this from it.
    reach: Floats


def level_records(
    names: list[str],
    observations: Observations,
    prediction: Prediction,
    used: Flags,
    reasons: Sequence[tuple[Use, Flags]],
) -> dict[str, InstrumentRecord]:
    """A reading that was not `used` gets the first of the `reasons` that applies."""
    uses = [Use.USED] * len(names)
    for sensor in (~used).nonzero()[0].tolist():
        uses[sensor] = next(use for use, applies in reasons if applies[sensor])
    expected = np.array(prediction).T.tolist()
    levels = observations.levels.tolist()
    records = {
        name: _record(level, use, *own)
        for name, level, use, own in zip(names, levels, uses, expected, strict=True)
    }
    for pair in observations.pairs:
        records[pair.in_use] = records[names[pair.pool]]
        records[pair.spare] = _record(pair.spare_reading, pair.spare_use, *expected[pair.pool])
    return records


def _record(value: float, use: Use, expected: float, variance: float, reach: float) -> InstrumentRecord:
    if math.isnan(value):
        return InstrumentRecord(None, None, None, None, use)
    if math.isnan(expected) or abs(value) > ABSURD_READING:
        return InstrumentRecord(value if math.isfinite(value) else None, None, None, None, use)
    innovation = value - expected
    return InstrumentRecord(value, innovation, variance, (innovation / reach) ** 2, use)
