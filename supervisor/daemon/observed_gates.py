"""The gates that someone else commands. Their tags are looked at often, and never written."""

from collections.abc import Sequence

from supervisor.daemon.cores import Scan, Values
from supervisor.daemon.observed_heads import MeanHeads, RigSteps
from supervisor.daemon.schedule import Clock, Schedule
from supervisor.link.link import Link, Reading
from supervisor.site import Gate, Site

LOOKS_PER_PERIOD = 40
SHORTEST_LOOK_S = 0.005


class ObservedGates:
    """With no gates it reads nothing, and each sample is one scan."""

    def __init__(self, site: Site, gates: Sequence[Gate], link: Link, clock: Clock, period_s: float) -> None:
        self._link, self._clock, self._period_s = link, clock, period_s
        self._names = [gate.name for gate in gates]
        self._sensors = [sensor.name for sensor in site.instruments]
        self._means = MeanHeads({gate.name: site.mean_exponent(gate) for gate in gates}, period_s)
        self._rig: RigSteps | None = None
        # Samples in a row at which a rig had taken no step. The first sample needs none.
        self._without_step = 1

    def expect_rig(self) -> None:
        """The plant may move in steps, at the pace of whoever commands it."""
        self._rig = RigSteps(self._names, self._sensors, self._period_s)

    async def look_until_due(self, schedule: Schedule) -> None:
        gap_s = max(self._period_s / LOOKS_PER_PERIOD, SHORTEST_LOOK_S)
        while self._names and (moment := self._clock.now() + gap_s) < schedule.next_at - gap_s / 2:
            await self._clock.sleep_until(moment)
            self.look(await self._link.peek([*self._names, *self._sensors] if self._rig else self._names))

    def look(self, reading: Reading) -> None:
        now = self._clock.now()
        self._means.look(now, reading.metres)
        if self._rig:
            self._rig.look(now, reading)
            if self._rig.flows:
                self._rig = None

    def scans(self, reading: Reading, levels: Values, *, stalled: bool, most: int | None) -> list[Scan]:
        """Once a sample, after a `look` at its reading. A rig may have taken no step since, or several."""
        heads = {name: reading.metres.get(name) for name in self._names}
        late, means = reading.late_s.keys() & self._sensors, self._means.take()
        if self._rig is None:
            return [Scan(levels, {} if stalled else means, heads, late)]
        steps, self._rig.steps = self._rig.steps[:most], []
        self._without_step = 0 if steps else self._without_step + 1
        if self._without_step > 1:
            return [Scan(levels, {}, heads, late)]
        return [
            Scan(
                {name: level for name, level in step.levels_m.items() if name in reading.metres},
                {} if stalled else step.applied_m,
                heads,
                late,
            )
            for step in steps
        ]
