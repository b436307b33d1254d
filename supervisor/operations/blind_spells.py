"""Which gates are not being watched, and since when on the wall clock, whatever the reason."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from supervisor.alarms import Alarm
from supervisor.conditions import BlindSpell, Kind
from supervisor.site import Site


class Unwatched(NamedTuple):
    since: float
    reason: str


def on_the_clock(
    spells: Mapping[str, BlindSpell], last: Mapping[str, Unwatched], sample: int, now: float, period_s: float
) -> dict[str, Unwatched]:
    """A spell that goes on keeps its time, since no samples are counted while the daemon is stopped."""
    return {
        gate: Unwatched(
            last[gate].since if gate in last else now - (sample - spell.since_sample) * period_s, spell.reason
        )
        for gate, spell in spells.items()
    }


def with_outages(
    site: Site, spells: Mapping[str, Unwatched], alarms: Iterable[Alarm]
) -> dict[str, Unwatched]:
    """Adds what the core cannot know of, or not until its next sample."""
    found = dict(spells)
    for alarm in alarms:
        if alarm.active and alarm.condition.kind in (Kind.CORE_FAULT, Kind.LINK_DOWN, Kind.SENSOR_MISSING):
            for gate, reason in _blinded_by(site, alarm).items():
                since = min(alarm.raised_at, found[gate].since) if gate in found else alarm.raised_at
                found[gate] = Unwatched(since, reason)
    return found


def _blinded_by(site: Site, alarm: Alarm) -> dict[str, str]:
    condition, gates = alarm.condition, [gate.name for gate in site.gates]
    if condition.kind is Kind.CORE_FAULT:
        return dict.fromkeys(gates, "the controller has failed")
    servers = site.opcua.servers()
    lost = {entry.name for entry in site.tagged if servers[entry.server].endpoint == condition.endpoint}
    lost.add(condition.pool or "")
    seen = {gate for pool in site.pools if pool.name not in lost for gate in pool.gate_names}
    if any(sensor.name not in lost for sensor in site.outputs):
        seen = set(gates)
    reason = "the link is down" if condition.endpoint else "its pools have no usable reading"
    return dict.fromkeys((gate for gate in gates if gate in lost or gate not in seen), reason)
