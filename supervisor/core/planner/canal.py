"""The formulations for a working channel: a probe on top of where the gates rest, within a level budget."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import lru_cache

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.paper.window import evaluate, plan_window
from supervisor.core.probe.plan.constraints import ProbeConstraints
from supervisor.core.probe.plan.design import Designer
from supervisor.core.probe.plan.gathering import broadband
from supervisor.core.probe.plan.levels import keep_levels
from supervisor.core.safe_plan import within_limits
from supervisor.core.types.plan import Plan, PlanRequest, Status

# With no budget in the site file, data is gathered at this many standard deviations of the worst sensor.
GATHER_SIGMAS = 2.5
# Probes are designed for the nearest of a ladder of flows that are this factor apart.
FLOW_STEP = 1.4


class _ProbeFormulation(ABC):
    def __init__(self, model: Model) -> None:
        self._model, site = model, model.site
        worst_sensor = max((pool.sensor_std_m for pool in site.pools), default=0.0)
        self._budget = site.planner.probe_level_rms_m or GATHER_SIGMAS * worst_sensor

    def plan(self, request: PlanRequest) -> Plan:
        model, resting = self._model, request.resting_inputs
        steps = np.log(np.maximum(resting / _usual_inputs(model), 0.1)) / np.log(FLOW_STEP)
        designer = _designer(model, tuple(steps.round().tolist()))
        if not model.site.planner.feedback:
            resting = plan_window(_without_probing(model), request).inputs
            request = replace(request, resting_inputs=resting.mean(axis=0))
        constraints = ProbeConstraints(model, designer.links, request, self._budget)
        probe = self._probe(designer, constraints, request)
        probe, message = keep_levels(model, designer.links, request, probe)
        probe = probe[:, : model.window]
        inputs = within_limits(model, request, resting + probe.T)
        status = Status.SOFTENED if message else Status.OPTIMAL
        control_cost, detection_bound = evaluate(model, request, inputs)
        return Plan(status, inputs, probe.T, control_cost, detection_bound, message, carries_on=True)

    @abstractmethod
    def _probe(self, designer: Designer, constraints: ProbeConstraints, request: PlanRequest) -> Floats:
        """(gates, samples), running on past the window."""


class StepProbe(_ProbeFormulation):
    """Steps at secret times, sized to name a blocked gate soon."""

    def _probe(self, designer: Designer, constraints: ProbeConstraints, request: PlanRequest) -> Floats:
        return designer.design(constraints, request)


class Gathering(_ProbeFormulation):
    """A broadband probe, for fitting a model."""

    def _probe(self, designer: Designer, constraints: ProbeConstraints, request: PlanRequest) -> Floats:
        return broadband(self._model, constraints, request)


@lru_cache(maxsize=2)
def _designer(model: Model, steps: tuple[float, ...]) -> Designer:
    return Designer(model, FLOW_STEP ** np.array(steps) * _usual_inputs(model))


def _usual_inputs(model: Model) -> Floats:
    return np.maximum(model.nominal_inputs, 1e-3)


@lru_cache(maxsize=2)
def _without_probing(model: Model) -> Model:
    settings = model.site.planner.model_copy(update={"formulation": "pure_control"})
    return Model(model.site.model_copy(update={"planner": settings}))
