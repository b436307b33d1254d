"""The paper's planning problem: one window's inputs, trading the control cost Jc against the bound Jd."""

from supervisor.core.paper.window.formulations import PaperFormulation, evaluate, plan_window
from supervisor.core.paper.window.qp import PlanningError

__all__ = ["PaperFormulation", "PlanningError", "evaluate", "plan_window"]
