"""The limits on levels and commands."""

from dataclasses import astuple

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws, Stage
from supervisor.site.ranges import level_ranges

SMALL_RISE_M = 1e-3
# A reading past this is not used at all, since its square could overflow.
ABSURD_READING = 1e9


class LevelLimits:
    """The fields of `LevelRange`, as arrays over sensors."""

    def __init__(self, site: Site) -> None:
        fields = np.array([astuple(each) for each in level_ranges(site).values()]).T
        self.low, self.high, self.deadband, self.top = fields[:4]
        self.lowest_plausible, self.highest_plausible, self.setpoint_margin = fields[4:]


class GateLimits(GateLaws):
    """The gate laws, with the limits on each gate's position. A missing limit is infinite."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.step, self.least_move, self.backlash = np.array(
            [[gate.max_step, gate.min_move, gate.backlash_m] for gate in site.gates]
        ).T
        # The gates whose position is in metres.
        self.travels = np.array([gate.unit == "m" for gate in site.gates])

    def play(self, positions: Floats, driven: Floats) -> Floats:
        """Where gates stand once their drives are at `driven`. A shut one is pressed onto its seat."""
        slack = self.backlash / 2 * (driven > self.lowest)
        return clamp(positions, driven - slack, driven + slack)

    def frozen_input(self, positions: Floats, rise: Floats, stage: Stage) -> Floats:
        """The inputs at `stage` of gates whose leaf or crest froze at these positions and this rise."""
        return self.to_input(positions + self.holds_head * (stage.rise - rise), stage)

    def frozen_slopes(self, inputs: Floats) -> Floats:
        """What a metre's rise in front of each gate would add to these inputs, were it so frozen."""
        rise = np.where(self.upstream >= 0, SMALL_RISE_M, 0.0)
        positions, higher = self.to_position(inputs), Stage(rise, self.usual.drop + rise)
        return (self.frozen_input(positions, 0 * rise, higher) - self.to_input(positions)) / SMALL_RISE_M

    def reachable(self, previous: Floats) -> tuple[Floats, Floats]:
        """The lowest and highest positions that may follow `previous`. The range wins over the step."""
        # Just inside the step, so that rounding cannot carry a difference of positions past it.
        step = self.step * (1 - 1e-9)
        low, high = previous - step, previous + step
        return clamp(low, self.lowest, self.highest), clamp(high, self.lowest, self.highest)

    def enforce(self, positions: Floats, previous: Floats) -> Floats:
        """The nearest allowed command. Where `positions` is not a number, the gate stays put."""
        return clamp(np.where(np.isfinite(positions), positions, previous), *self.reachable(previous))

    def input_span(self, inputs: Floats) -> Floats:
        """How far an input that is not known could be from its last known value."""
        span = self.to_input(self.highest) - self.to_input(self.lowest)
        return np.where(np.isfinite(span), span, np.maximum(2 * np.abs(inputs), 1.0))

    def follow(self, positions: Floats, previous: Floats) -> Floats:
        """A sequence of commands (samples, gates) as the limits would let it through."""
        allowed = np.empty_like(positions)
        for step, wanted in enumerate(positions):
            previous = allowed[step] = self.enforce(wanted, previous)
        return allowed
