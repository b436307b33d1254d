"""How often the probe steps on a site. Control shares the budget with it, and goes by the same pace."""

import numpy as np

from supervisor.core.model.plant import Model

# With no budget, a step comes this often.
SHORTEST_INTERVAL = 3.0
# The shares of a budget that the probe's steps are spaced for. Feedback and tests get the rest.
MOVES_SHARE, TRAVEL_SHARE = 0.72, 0.85
# Under a travel budget, steps are spaced so that each can change a level's rise by this much of its noise.
USEFUL_SIGMAS = 2.0


def mean_interval(model: Model) -> float:
    """In samples."""
    settings, limits, usual = model.site.planner, model.limits, model.nominal_inputs
    intervals = [SHORTEST_INTERVAL]
    if settings.max_moves_per_day:
        intervals.append(model.samples_a_day / (MOVES_SHARE * settings.max_moves_per_day))
    if settings.max_travel_m_per_day and limits.travels.any():
        half = np.minimum(USEFUL_SIGMAS / model.sensitivity / 2, model.probe_share * usual)
        steps = np.maximum(
            limits.to_position(usual + half) - limits.to_position(usual - half), limits.least_move
        )
        travel = (steps + limits.backlash)[limits.travels].max()
        intervals.append(model.samples_a_day * travel / (TRAVEL_SHARE * settings.max_travel_m_per_day))
    return max(intervals)
