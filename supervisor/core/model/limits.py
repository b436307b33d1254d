"""The limits on levels and commands, and the change of variable between heads and the model's inputs."""

from dataclasses import astuple

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.site import Site
from supervisor.site.ranges import level_ranges, plausible_heads


class LevelLimits:
    """The fields of `LevelRange`, as arrays over sensors."""

    def __init__(self, site: Site) -> None:
        fields = np.array([astuple(each) for each in level_ranges(site).values()]).T
        self.low, self.high, self.deadband, self.top = fields[:4]
        self.lowest_plausible, self.highest_plausible, self.setpoint_margin = fields[4:]


class GateLimits:
    """Arrays over gates, in metres of head. A missing limit is infinite."""

    def __init__(self, site: Site) -> None:
        self.exponent = site.head_exponent
        self.nominal = np.array([gate.nominal_head_m for gate in site.gates])
        self.lowest = np.array([gate.min_head_m for gate in site.gates])
        self.highest = np.array([np.inf if g.max_head_m is None else g.max_head_m for g in site.gates])
        self.step = np.array([gate.max_step_m or np.inf for gate in site.gates])
        self._plausible = np.array([plausible_heads(site, gate) for gate in site.gates]).T

    def plausible(self, heads: Floats) -> Floats:
        """NaN in place of each head that its gate cannot have."""
        return np.where((heads >= self._plausible[0]) & (heads <= self._plausible[1]), heads, np.nan)

    def to_input(self, heads: Floats) -> Floats:
        """A head below the crest passes nothing."""
        return heads if self.exponent == 1 else np.maximum(heads, 0.0) ** self.exponent

    def to_head(self, inputs: Floats) -> Floats:
        return inputs if self.exponent == 1 else np.maximum(inputs, 0.0) ** (1 / self.exponent)

    def reachable(self, previous: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest heads that may follow `previous`. Head limits win over the step limit."""
        # Just inside the step, so that rounding cannot carry a difference of heads past it.
        step = self.step * (1 - 1e-9)
        low, high = previous - step, previous + step
        return clamp(low, self.lowest, self.highest), clamp(high, self.lowest, self.highest)

    def enforce(self, heads: Floats, previous: Floats) -> Floats:
        """The nearest allowed command. Where `heads` is not a number, the gate stays put."""
        return clamp(np.where(np.isfinite(heads), heads, previous), *self.reachable(previous))

    def input_span(self, inputs: Floats) -> Floats:
        """How far an input that is not known could be from its last known value."""
        span = self.to_input(self.highest) - self.to_input(self.lowest)
        return np.where(np.isfinite(span), span, np.maximum(2 * np.abs(inputs), 1.0))

    def follow(self, heads: Floats, previous: Floats) -> Floats:
        """A sequence of commands (samples, gates) as the limits would let it through."""
        allowed = np.empty_like(heads)
        for step, wanted in enumerate(heads):
            previous = allowed[step] = self.enforce(wanted, previous)
        return allowed
