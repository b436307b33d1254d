"""From frequent looks at another controller's commands to the heads in force between two samples.

No I/O and no clock.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from supervisor.link.link import Reading

# In periods: a longer gap between two looks could hide a change that matters.
LONGEST_GAP = 0.3
# In periods: how far from one period apart two steps of a rig may be.
STEP_TOLERANCE = 0.45
QUICK_CHANGES_THAT_FLOW = 3

Heads = dict[str, float | None]


class MeanHeads:
    """The steady command that would have passed the same water as those that were seen."""

    def __init__(self, exponents: Mapping[str, float], period_s: float) -> None:
        self._exponents, self._period_s = exponents, period_s
        self._last: dict[str, tuple[float, float]] = {}
        # Over gates: flow integrated over time, and that time. NaN once any of it is unknown.
        self._volume = dict.fromkeys(exponents, math.nan)
        self._seconds = dict.fromkeys(exponents, 0.0)

    def look(self, now: float, heads_m: Mapping[str, float]) -> None:
        for name in self._volume.keys() & heads_m.keys():
            exponent = self._exponents[name]
            flow = heads_m[name] if exponent == 1 else max(heads_m[name], 0.0) ** exponent
            then, before = self._last.get(name, (-math.inf, flow))
            gap_s = now - then if now - then <= LONGEST_GAP * self._period_s else math.nan
            self._volume[name] += gap_s * (before + flow) / 2
            self._seconds[name] += gap_s
            self._last[name] = now, flow

    def take(self) -> Heads:
        """The means since the last call; None for a gate that was not seen throughout."""
        means: Heads = dict.fromkeys(self._volume)
        for name, volume in self._volume.items():
            if math.isfinite(volume) and abs(self._seconds[name] / self._period_s - 1) <= LONGEST_GAP:
                means[name] = (volume / self._seconds[name]) ** (1 / self._exponents[name])
            self._volume[name] = self._seconds[name] = 0.0
        return means


@dataclass
class Step:
    levels_m: dict[str, float]
    applied_m: Heads


class RigSteps:
    """A rig that moves its levels once a period applies, to the whole step, the heads that it has then."""

    def __init__(self, gates: list[str], sensors: list[str], period_s: float) -> None:
        self._gates, self._sensors, self._period_s = gates, sensors, period_s
        self._last = Reading()
        self._looked_at = self._changed_at = -math.inf
        self._quick_changes = 0
        self.steps: list[Step] = []

    @property
    def flows(self) -> bool:
        """Whether the levels have been seen to change too often for these to be steps."""
        return self._quick_changes >= QUICK_CHANGES_THAT_FLOW

    def look(self, now: float, reading: Reading) -> None:
        last, gap = self._last, (now - self._looked_at) / self._period_s
        self._last, self._looked_at = reading, now
        levels = {name: reading.metres[name] for name in self._sensors if name in reading.metres}
        moved = [name for name, level in levels.items() if last.metres.get(name, level) != level]
        if not moved:
            return
        interval, self._changed_at = (now - self._changed_at) / self._period_s, now
        if interval < 1 - STEP_TOLERANCE:
            # Perhaps only the rest of the last step's levels.
            self._quick_changes += 1
            if self.steps:
                self.steps[-1].levels_m = levels
            return
        self._quick_changes = 0
        seen = gap <= LONGEST_GAP and interval <= 1 + STEP_TOLERANCE
        applied = {
            name: _head_at_step(name, moved[0], last, reading) if seen else None for name in self._gates
        }
        self.steps.append(Step(levels, applied))


def _head_at_step(gate: str, sensor: str, before: Reading, after: Reading) -> float | None:
    """A head that changed together with the levels is the next step's, unless its timestamp is earlier."""
    written, stepped = after.stamps.get(gate), after.stamps.get(sensor)
    if written and stepped and written != before.stamps.get(gate) and written < stepped:
        return after.metres[gate]
    return before.metres.get(gate)
