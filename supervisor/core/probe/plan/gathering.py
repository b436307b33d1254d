"""The broadband probe that gathers data for a model. It is outside the budgets of travel and moves."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.probe.plan.constraints import ProbeConstraints
from supervisor.core.probe.plan.spectrum import state_response
from supervisor.core.types.plan import PlanRequest


def broadband(model: Model, constraints: ProbeConstraints, request: PlanRequest) -> Floats:
    """(gates, samples): every harmonic of the window, with the same level swing and a random phase.

    Where the flow may not swing that far, the quick harmonics give way: a long pool smooths them out.
    """
    window, shares = model.window, model.schedule.shares(request.resting_inputs)
    # The share of a pool's budget that a unit sine takes.
    taken = np.zeros((len(model.gate_names), window // 2 + 1))
    for stack in model.stacks:
        levels = np.abs(stack.C @ state_response(stack.A, stack, shares, window))[:, :, 0]
        np.maximum.at(taken, stack.gates, np.moveaxis(levels / constraints.budget[stack.sensors], 0, 2))
    swings = np.minimum(np.sqrt(2) / np.maximum(taken, 1e-12), constraints.swing[:, None]) * (taken > 0)
    phases = np.random.default_rng(request.start_sample).uniform(0, 2 * np.pi, swings.shape)
    probe = np.fft.irfft(swings * np.exp(1j * phases), window) * window / 2 / np.sqrt(max(window // 2, 1))
    probe = probe[:, np.arange(len(request.probe.wave)) % window]
    return constraints.fit(probe, np.zeros_like(probe))
