"""How far and how often each gate has been moved since local midnight, for whatever reason."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from supervisor.operations.live_state import LiveState
from supervisor.orders.local_time import local
from supervisor.site import Site


class Wear(NamedTuple):
    # In the unit of the gate's command.
    travel: float = 0.0
    moves: int = 0


class GateWear:
    def __init__(self, state: LiveState) -> None:
        self._state = state

    def today(self, site: Site, now_s: float) -> dict[str, Wear]:
        stored: dict[str, Any] = self._state.stored.get("wear", {})
        counts = stored["gates"] if stored.get("day") == _day(site, now_s) else {}
        return {gate.name: Wear(*counts.get(gate.name, ())) for gate in site.gates}

    def count(self, site: Site, now_s: float, commands: Mapping[str, float | None]) -> None:
        counts, last = self.today(site, now_s), self._state.stored.get("wear", {}).get("last", {})
        last = {name: last[name] for name in counts if name in last}
        for name, (travel, moves) in counts.items():
            if (command := commands.get(name)) is not None:
                # A tag of single precision gives a command back a little changed.
                if (move := round(abs(command - last.get(name, command)), 6)) > 0:
                    counts[name] = Wear(round(travel + move, 6), moves + 1)
                last[name] = command
        self._state.store(wear={"day": _day(site, now_s), "gates": counts, "last": last})


def _day(site: Site, now_s: float) -> str:
    return local(now_s, site.zone).date().isoformat()
