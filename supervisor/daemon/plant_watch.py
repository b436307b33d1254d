"""The link and the levels, at samples and between them. It needs no model, so it outlives the core.

No I/O and no clock.
"""

from collections import Counter
from collections.abc import Iterable, Mapping

from supervisor.conditions import Condition, Kind, level_condition
from supervisor.link.link import Delivery, Reading
from supervisor.site import Site
from supervisor.site.ranges import level_ranges

# So many looks in a row raise an alarm, and clear a level's.
LOOKS_TO_RAISE = 2
LOOKS_TO_CLEAR = 8


class PlantWatch:
    def __init__(self, site: Site, standing: Iterable[Condition]) -> None:
        self._ranges = level_ranges(site)
        standing = list(standing)
        kinds = Kind.LEVEL_HIGH, Kind.LEVEL_LOW
        self._raised = {(c.kind, c.pool) for c in standing if c.kind in kinds and c.pool in self._ranges}
        self._runs: Counter[tuple[Kind, str]] = Counter()
        self._failed_polls: Counter[str] = Counter()
        self._down: dict[str, str] = {}
        self._no_heartbeat: dict[str, str] = {}
        self._late_s: dict[str, float] = {}

    def poll(self, reading: Reading) -> None:
        """One failed poll may be a reconnection, and costs nothing."""
        self._failed_polls = Counter({server: self._failed_polls[server] + 1 for server in reading.down})
        self._down = {
            server: fault
            for server, fault in reading.down.items()
            if server in self._down or self._failed_polls[server] >= LOOKS_TO_RAISE
        }
        self._look(reading)

    def sample(self, reading: Reading, delivery: Delivery) -> None:
        self._down, self._no_heartbeat = reading.down | delivery.down, delivery.heartbeat_faults
        self._late_s = {name: age_s for name, age_s in reading.late_s.items() if name in self._ranges}
        self._look(reading)

    def _look(self, reading: Reading) -> None:
        for name, limits in self._ranges.items():
            if (level := reading.metres.get(name, reading.ends_m.get(name))) is None:
                continue
            for kind, excess in (
                (Kind.LEVEL_HIGH, level - limits.high),
                (Kind.LEVEL_LOW, limits.low - level),
            ):
                key = kind, name
                raised = key in self._raised
                if not (excess < -limits.deadband if raised else excess > 0):
                    self._runs.pop(key, None)
                    continue
                self._runs[key] += 1
                if self._runs[key] >= (LOOKS_TO_CLEAR if raised else LOOKS_TO_RAISE):
                    self._raised ^= {key}
                    del self._runs[key]

    def conditions(self) -> list[Condition]:
        late = (
            "The readings of {} are about {:.3g} s old when they come, by their timestamps, so an attack may "
            "go unseen. Have the server refresh them more often, or set the device's clock."
        )
        return [
            *link_conditions(self._no_heartbeat, "The heartbeat is not reaching"),
            *link_conditions(self._down),
            *(level_condition(kind, pool or "") for kind, pool in sorted(self._raised)),
            *(
                Condition(Kind.SENSOR_MISSING, late.format(*each), pool=each[0])
                for each in self._late_s.items()
            ),
        ]


def link_conditions(faults: Mapping[str, str], trouble: str = "No link to") -> list[Condition]:
    return [
        Condition(Kind.LINK_DOWN, f"{trouble} {endpoint}: {fault}.", endpoint=endpoint)
        for endpoint, fault in faults.items()
    ]
