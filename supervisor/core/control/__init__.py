"""Orders, feedback and budgets: the commands that hold the levels while the plan probes."""
