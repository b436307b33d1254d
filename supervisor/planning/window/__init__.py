"""The paper's planning problem: one window's inputs, trading the control cost Jc against the bound Jd."""

from supervisor.planning.window.formulations import PlanningError, evaluate, plan_window

__all__ = ["PlanningError", "evaluate", "plan_window"]
