"""How much more each gate must pass, to feed what is drawn below it."""

import numpy as np
from numpy.typing import NDArray

from supervisor.arrays import Floats
from supervisor.site.gate_law import GateLaws


def extra_flows_m3s(laws: GateLaws, offtakes_m3s: Floats, deliveries_m3s: Floats) -> Floats:
    """From the extra that each pool's offtake draws, and each gate delivers. Parallel gates share it."""
    pools, feeds = len(offtakes_m3s), laws.downstream >= 0

    def by_pool(sides: NDArray[np.int_], flows: Floats) -> Floats:
        return np.bincount(sides + 1, flows, pools + 1)[1:].astype(float)

    # The small floor shares evenly where the nominal flows are zero or unknown.
    usual = np.maximum(np.nan_to_num(laws.nominal_inputs * laws.m3s_per_input), 1e-9)
    shares = feeds * usual / np.maximum(by_pool(laws.downstream, usual)[laws.downstream], 1e-9)
    extra = deliveries_m3s
    # Each pass carries the demand one pool further upstream.
    for _ in range(pools):
        extra = deliveries_m3s + shares * (offtakes_m3s + by_pool(laws.upstream, extra))[laws.downstream]
    return extra
