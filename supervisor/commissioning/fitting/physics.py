"""Whether a pool's fitted keys could be those of water."""

import numpy as np
from scipy.signal import lfilter

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.judging import alone
from supervisor.site import Pool, Site

# After a pulse of flow, as shares of the settled change: the furthest that a level swings back, and on.
# Fits to the SWMM canals stay between 0 and 2.2.
SWING_LIMITS = -1.0, 6.0
SWING_SAMPLES = 100
FALLING_BACK_SHARE = 0.5
# How many times its old value a gain is, either way, to be worth a warning; and to be a mistake.
SURPRISING_GAIN, ABSURD_GAIN = 4.0, 1000.0


def impossibility(old: Pool, new: Pool, sample_time_s: float) -> str | None:
    waves = np.array(new.waves)
    if not new.waves_die_out:
        return "its waves would never die out"
    for _, flow in new.signed_flows:
        for shares in (flow.shares(sample_time_s), flow.shares(sample_time_s, high_flow=True)):
            rises = lfilter(np.multiply(shares, 1 - waves.sum()), [1.0, *-waves], np.eye(1, SWING_SAMPLES)[0])
            swings = np.append(np.cumsum(shares), np.cumsum(rises))
            if not SWING_LIMITS[0] <= swings.min() <= swings.max() <= SWING_LIMITS[1]:
                return (
                    f"a pulse at {flow.gate} would swing the level between {swings.min():.1f} and "
                    f"{swings.max():.1f} times its lasting effect"
                )
    return gain_change(old, new, ABSURD_GAIN)


def falls_back(site: Site, pool: Pool) -> bool:
    """Whether a level that has stepped would then go back by much of that in one sample."""
    rises = step_rises(site, pool) * [sign for sign, _ in pool.signed_flows]
    return bool((rises.min(axis=0) < -FALLING_BACK_SHARE * rises.max(axis=0)).any())


def step_rises(site: Site, pool: Pool) -> Floats:
    """(samples, gates): the level's rise in each sample after a gate's input steps up by a unit."""
    model = alone(site, pool)
    state, rises = model.B, []
    for _ in range(max(site.window, len(model.A) + 4)):
        rises.append(state[0])
        state = model.A @ state
    return np.array(rises)


def gain_change(old: Pool, new: Pool, limit: float) -> str | None:
    """Of a gain that is more than `limit` times what it was, or less by as much."""
    for (_, before), (_, after) in zip(old.signed_flows, new.signed_flows, strict=True):
        ratio = (
            (after.alpha or 0.0) / before.alpha
            if before.alpha
            else (old.area_m2 or 1.0) / (new.area_m2 or 1.0)
        )
        if not 1 / limit <= ratio <= limit:
            return f"the effect of {after.gate} is {ratio:.2g} times what the site says"
    return None
