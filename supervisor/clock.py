"""Time that never steps, and that goes on while the host is suspended, as the water does."""

import time

_CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)


def elapsed_s() -> float:
    return time.clock_gettime(_CLOCK)
