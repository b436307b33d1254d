"""Choosing a site's formulation, and making sure that whatever it returns can be used."""

import numpy as np

from supervisor.core.model import Model
from supervisor.core.paper.window import PaperFormulation
from supervisor.core.planner.canal import Gathering, StepProbe
from supervisor.core.safe_plan import safe_plan, within_limits
from supervisor.core.types.plan import Formulation, Plan, PlanRequest, Status


class PlanMaker:
    """The site says how to detect attacks. Only a request says whether data is gathered instead."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._detecting: Formulation = (
            StepProbe(model) if model.site.planner.steps else PaperFormulation(model)
        )
        self._gathering: Formulation = Gathering(model)

    def plan(self, request: PlanRequest) -> Plan:
        """Never raises: whatever goes wrong in a solver, the gates get the safe plan, which says why."""
        try:
            plan = (self._gathering if request.gather else self._detecting).plan(request)
            _check(self._model, request, plan)
        except Exception as error:
            return safe_plan(self._model, request, Status.SOLVER_FAILED, f"The planner failed ({error}).")
        return plan


class InlinePlanner:
    """Plans in the caller's own time, so a plan is never late and a run is deterministic."""

    def __init__(self, model: Model) -> None:
        self._maker = PlanMaker(model)
        self._request: PlanRequest | None = None

    def submit(self, request: PlanRequest) -> None:
        self._request = request

    def collect(self) -> Plan | None:
        return None if self._request is None else self._maker.plan(self._request)


def make_plan(model: Model, request: PlanRequest) -> Plan:
    """For a single plan."""
    return PlanMaker(model).plan(request)


def _check(model: Model, request: PlanRequest, plan: Plan) -> None:
    if not (np.isfinite(plan.inputs).all() and np.isfinite(plan.probe).all()):
        raise ValueError("its plan is not a number")
    if not np.allclose(within_limits(model, request, plan.inputs), plan.inputs, rtol=1e-5, atol=1e-5):
        raise ValueError("its plan breaks a gate's limits")
