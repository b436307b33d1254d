"""What the pipeline is given at each sample."""

from collections.abc import Collection
from dataclasses import dataclass

from supervisor.arrays import Floats


@dataclass(frozen=True)
class Scan:
    """NaN stands for whatever is not known."""

    # Over the site's instruments: the pools' sensors, the tailwater sensors, and the second sensors.
    readings: Floats
    # Over gates: the commands in force since the last sample.
    applied: Floats
    # Over the sensors and then the gates: the extra flow that was ordered meanwhile.
    ordered_m3s: Floats
    # The pools whose readings are good enough to steer by, but are no evidence about any gate.
    late: Collection[str]
    # Whether the core was started again since the last sample, which may have taken longer than one.
    after_restart: bool
