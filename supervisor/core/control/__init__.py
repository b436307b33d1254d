"""Feedback: at every sample, the correction that holds the levels while the plan probes."""
