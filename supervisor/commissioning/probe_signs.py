"""Whether a history was recorded under a probe, or is an ordinary record of its owner's moves."""

import numpy as np

from supervisor.commissioning.history.samples import History
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws

# A probe steps a gate both ways within each window, by at least this share of its flow, and never shuts it.
LEAST_STEP_SHARE = 0.06
# It does so in this share of the windows, for at least half of the gates that run.
LEAST_WINDOWS_SHARE = 0.75


def shows_a_probe(site: Site, history: History) -> bool:
    laws, window = GateLaws(site), min(site.window, len(history) - 1)
    inputs = laws.to_input(laws.plausible(history.applied_m))
    is_open = inputs > laws.to_input(laws.lowest)
    if window < 2 or not (runs := is_open.any(axis=0)).any():
        return False
    usual = np.nanmedian(np.where(is_open, np.abs(inputs), np.nan)[:, runs], axis=0)
    count = (len(inputs) - 1) // window * window
    steps = (np.diff(inputs[:, runs], axis=0)[:count] / np.maximum(usual, 1e-12)).reshape(
        -1, window, usual.size
    )
    is_shut = (~is_open & ~np.isnan(inputs))[1 : count + 1, runs].reshape(steps.shape)
    probed = (
        (steps > LEAST_STEP_SHARE).any(axis=1)
        & (steps < -LEAST_STEP_SHARE).any(axis=1)
        & ~is_shut.any(axis=1)
    )
    known = ~np.isnan(steps).all(axis=1)
    return bool(np.mean(probed.sum(axis=0) >= LEAST_WINDOWS_SHARE * np.maximum(known.sum(axis=0), 1)) >= 0.5)
