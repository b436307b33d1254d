"""Which conditions merely follow from others, so that one cause gives one alarm."""

from collections import defaultdict

from supervisor.alarms.alarm import Key
from supervisor.conditions import Condition, Kind
from supervisor.site import Site

# Causes come before their consequences. This is also the order of one sample's events.
KIND_ORDER = (
    Kind.CORE_FAULT,
    Kind.SITE_CHANGED,
    Kind.LINK_DOWN,
    Kind.GATE_BLOCKED,
    Kind.SENSOR_FORGED,
    Kind.SENSORS_DISAGREE,
    Kind.GATE_OVERRIDDEN,
    Kind.GATE_UNREACHABLE,
    Kind.GATE_DEGRADED,
    Kind.SENSOR_MISSING,
    Kind.SENSOR_STUCK,
    Kind.SENSOR_IMPLAUSIBLE,
    Kind.MODEL_MISMATCH,
    Kind.PROBING_PAUSED,
    Kind.PLAN_DEGRADED,
    Kind.LEVEL_HIGH,
    Kind.LEVEL_LOW,
    Kind.UNORDERED_FLOW,
    Kind.SENSOR_WILD,
    Kind.GATE_UNWATCHED,
    Kind.DELIVERY_OFF_ORDER,
    Kind.LIMITS_SOFTENED,
    Kind.JOURNAL_FAULT,
)
# A sensor's conditions fall only after a few good readings.
SETTLING_SAMPLES = 4
# A brief cause leaves little trace. Each further sample that it stood can leave one this much longer.
AFTERMATH_PER_SAMPLE = 10
SENSOR_FAULTS = Kind.SENSOR_MISSING, Kind.SENSOR_STUCK, Kind.SENSOR_IMPLAUSIBLE, Kind.SENSOR_FORGED
LOST_GATE = Kind.GATE_UNREACHABLE, Kind.GATE_OVERRIDDEN


class Causes:
    """Nothing explains a blocked gate or a level past its limit: each needs a response of its own."""

    def __init__(self, site: Site) -> None:
        servers = site.opcua.servers()
        self._endpoint = {gate.name: servers[gate.server].endpoint for gate in site.gates}
        self._endpoint |= {sensor.name: servers[sensor.server].endpoint for sensor in site.instruments}
        self._every_link = list(dict.fromkeys(self._links(*self._endpoint)))
        self._gates = [gate.name for gate in site.gates]
        self._sensors_of: defaultdict[str | None, list[str]] = defaultdict(list)
        self._gates_of: dict[str | None, list[str]] = {pool.name: pool.gate_names for pool in site.pools}
        self._gates_of |= {sensor.name: self._gates for sensor in site.outputs}
        for sensor in site.sensors:
            for gate in self._gates_of[sensor.name]:
                self._sensors_of[gate].append(sensor.name)
        # A gap stays in the detectors for a window, and what it causes takes up to another to fall.
        self.longest_aftermath = 2 * site.window + SETTLING_SAMPLES

    def aftermath(self, kind: Kind, stood: int) -> int:
        """For how many samples a condition of this kind can outlast a cause that `stood` for so many."""
        quick = kind in (Kind.GATE_UNREACHABLE, Kind.SENSOR_MISSING, Kind.SENSOR_STUCK)
        longer = 0 if quick else AFTERMATH_PER_SAMPLE * max(stood - 1, 0)
        return min(SETTLING_SAMPLES + longer, self.longest_aftermath)

    def of(self, condition: Condition) -> list[Key]:
        """The conditions that would explain this one, the most fundamental first."""
        gate, pool = condition.gate, condition.pool
        match condition.kind:
            case Kind.GATE_UNREACHABLE | Kind.SENSOR_MISSING:
                return self._links(gate or pool)
            case Kind.SENSOR_WILD:
                return _at_pools([pool], *SENSOR_FAULTS[1:], Kind.MODEL_MISMATCH)
            case Kind.GATE_UNWATCHED:
                pools = self._sensors_of[gate]
                return [
                    *self._links(gate, *pools),
                    *_at_gates([gate], Kind.GATE_BLOCKED, Kind.GATE_DEGRADED),
                    # A pool with one unknown inflow tells nothing about its other gates either.
                    *_at_gates([g for name in pools for g in self._gates_of[name]], *LOST_GATE),
                    *_at_pools([*pools], *SENSOR_FAULTS, Kind.MODEL_MISMATCH),
                    (Kind.PROBING_PAUSED, None, None, None),
                    (Kind.PLAN_DEGRADED, None, None, None),
                ]
            case Kind.DELIVERY_OFF_ORDER:
                # Any gate that is out of reach fixes the flow through its part of the channel.
                stopped = _at_gates([gate, *self._gates], Kind.GATE_BLOCKED, Kind.GATE_DEGRADED, *LOST_GATE)
                return self._links(gate) + stopped
            case Kind.LIMITS_SOFTENED if pool is None:
                return self._every_link + _at_gates([*self._gates], Kind.GATE_BLOCKED)
            case Kind.PLAN_DEGRADED:
                return self._every_link
        return []

    def _links(self, *tags: str | None) -> list[Key]:
        return [(Kind.LINK_DOWN, None, None, self._endpoint.get(tag or "")) for tag in tags]


def _at_gates(gates: list[str | None], *kinds: Kind) -> list[Key]:
    return [(kind, gate, None, None) for kind in kinds for gate in gates]


def _at_pools(pools: list[str | None], *kinds: Kind) -> list[Key]:
    return [(kind, None, pool, None) for kind in kinds for pool in pools]
