"""Level limits for the probe: they hold in every mode, or give way in the least probable first."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.graph import assignments
from supervisor.core.model import Model
from supervisor.core.probe.plan.response import Links
from supervisor.core.types.plan import PlanRequest

# A probe is not cut below this share for the sake of a mode that is not believed: it would see nothing.
LEAST_SHARE = 0.5


def least_headroom(model: Model, request: PlanRequest) -> Floats:
    """Over pools: the nearest that the window's reference comes to a level limit."""
    reference = request.reference
    nearest: Floats = np.minimum(model.highest_levels - reference, reference - model.lowest_levels).min(
        axis=0
    )
    return nearest


def keep_levels(model: Model, links: Links, request: PlanRequest, probe: Floats) -> tuple[Floats, str]:
    """Shrink `probe` (gates, samples) for the level limits' sake. The message is empty if they all hold."""
    own = links.apply(links.level, probe)
    own -= own.mean(axis=1, keepdims=True)
    chance = np.where(request.blocked, 1 - 1e-3, np.minimum(model.gate_prior, 0.5))
    headroom = least_headroom(model, request)
    # Feedback holds a level at its reference, and the probe swings it from there.
    tight = links.over_pools @ np.abs(own).max(axis=1) > headroom
    share, given_up = np.ones(len(probe)), []
    for pool in tight.nonzero()[0].tolist():
        entries = links.pool == pool
        gates, modes = links.gate[entries], assignments(int(entries.sum()))
        probability = np.where(modes, chance[gates], 1 - chance[gates]).prod(axis=1)
        fits = headroom[pool] / np.maximum(np.abs((1 - modes) @ own[entries]).max(axis=1), 1e-12)
        allowed = 1.0
        for rank, mode in enumerate(np.argsort(-probability, kind="stable").tolist()):
            if rank and fits[mode] < min(allowed, LEAST_SHARE):
                blocked = " and ".join(model.gate_names[gate] for gate in gates[modes[mode] > 0])
                given_up.append(f"{model.sensor_names[pool]} with {blocked or 'no gate'} blocked")
                break
            allowed = min(allowed, fits[mode])
        share[gates] = np.minimum(share[gates], allowed)

    levels = np.array([mean[0] for mean in request.means])
    outside = (levels > model.highest_levels) | (levels < model.lowest_levels)
    given_up += [
        f"{model.sensor_names[pool]}, which is outside them already" for pool in outside.nonzero()[0]
    ]
    message = f"Level limits cannot be kept for {'; '.join(given_up[:5])}." if given_up else ""
    return probe * share[:, None], message
