"""Steering with no feedback: the plan is carried out as it is."""

import numpy as np

from supervisor.core.control.steering import Goals, Inputs, Leeway
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.probing import Probing


class OpenLoop:
    repayment = 0.0

    def inputs(
        self, belief: Belief, diagnosis: Diagnosis, goals: Goals, leeway: Leeway, probe: Probing
    ) -> Inputs:
        free, planned = np.isnan(leeway.held_at), goals.plan.probe[goals.step]
        resting = np.where(free, goals.plan.inputs[goals.step] - planned, leeway.held_at)
        inputs, none = resting + planned * (free & goals.probes), np.zeros_like(free)
        return Inputs(inputs + probe.test_offsets(inputs, diagnosis.levels), resting, none, none, 0 * planned)
