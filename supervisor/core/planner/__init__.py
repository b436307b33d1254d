"""Planning a window: the site's formulation, and the checks on whatever that returns."""

from supervisor.core.planner.first_window import first_request
from supervisor.core.planner.plan_maker import InlinePlanner, PlanMaker, make_plan

__all__ = ["InlinePlanner", "PlanMaker", "first_request", "make_plan"]
