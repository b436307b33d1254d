"""What was known of each gate at each sample of a replay."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import NDArray

from supervisor.arrays import Flags, Floats, Ints
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.replay import Replayed
from supervisor.conditions import Kind
from supervisor.core.passive.monitor import PassiveMonitor
from supervisor.core.types.diagnosis import Reason
from supervisor.site import Site

SECONDS_A_DAY = 86_400
# A smaller change of a command is rounding.
LEAST_CHANGE = 1e-9


class Standing(IntEnum):
    # With no probe, within a window of a move that was seen in the water. Under a probe, watched.
    PROVEN = 0
    AT_REST = 1
    # Its moves could not have been seen.
    BLIND = 2
    ALARMED = 3


@dataclass(frozen=True)
class GateFigures:
    name: str
    moves: int
    moves_seen: int
    # These two are in the unit of its command.
    median_move: float
    travel_a_day: float
    moves_a_day: float
    shares: dict[Standing, float]
    longest_rest_s: float
    last_seen_s: float | None


class Coverage:
    """Give it every sample of a replay, in order."""

    def __init__(self, site: Site) -> None:
        self._site, self._index = site, {gate.name: place for place, gate in enumerate(site.gates)}
        self._times_s: list[float] = []
        self._standings, self._seen = bytearray(), bytearray()
        # The samples that the detectors for gates with no probe judged.
        self.passive_samples = 0

    def __len__(self) -> int:
        return len(self._times_s)

    @property
    def is_ordinary(self) -> bool:
        """A journal may hold both kinds of sample, and goes by the greater part."""
        return 2 * self.passive_samples > len(self)

    @property
    def times_s(self) -> Floats:
        return np.array(self._times_s)

    @property
    def standings(self) -> NDArray[np.int8]:
        """(samples, gates)"""
        return np.frombuffer(bytes(self._standings), np.int8).reshape(-1, len(self._index))

    def add(self, each: Replayed) -> None:
        finding, now = each.finding, np.full(len(self._index), Standing.PROVEN, np.int8)
        for name, spell in finding.unwatched.items():
            rests = spell.reason in (Reason.AT_REST, Reason.UNSEEN)
            now[self._index[name]] = Standing.AT_REST if rests else Standing.BLIND
        degraded = {c.gate for c in finding.conditions if c.kind is Kind.GATE_DEGRADED and c.gate}
        now[[self._index[name] for name in finding.alarmed | degraded]] = Standing.ALARMED
        if isinstance(each.monitor, PassiveMonitor):
            self.passive_samples += 1
            seen = each.monitor.diagnosis.seen_to_follow
        else:
            seen = now == Standing.PROVEN
        self._times_s.append(each.time_s)
        self._standings += now.tobytes()
        self._seen += seen.tobytes()

    def figures(self, history: History) -> list[GateFigures]:
        period_s, times_s, standings = self._site.sample_time_s, self.times_s, self.standings
        seen = np.frombuffer(bytes(self._seen), bool).reshape(standings.shape)
        days, found = len(history) * period_s / SECONDS_A_DAY, []
        for name, gate in self._index.items():
            known = ~np.isnan(history.applied_m[:, gate])
            changes = np.abs(np.diff(history.applied_m[known, gate]))
            moved_s, seen_s = history.times_s[known][1:][changes > LEAST_CHANGE], times_s[seen[:, gate]]
            # Each sighting is put down to the latest move. A journal's times are a little off its history's.
            latest = np.searchsorted(moved_s, seen_s + period_s / 2)
            first, last = spells(standings[:, gate] == Standing.AT_REST)
            found.append(
                GateFigures(
                    name,
                    moves=moved_s.size,
                    moves_seen=np.unique(latest[latest > 0]).size,
                    median_move=float(np.median(changes[changes > LEAST_CHANGE])) if moved_s.size else 0.0,
                    travel_a_day=float(changes.sum() / days),
                    moves_a_day=moved_s.size / days,
                    shares={each: float(np.mean(standings[:, gate] == each)) for each in Standing},
                    longest_rest_s=float(np.max(times_s[last] - times_s[first] + period_s, initial=0.0)),
                    last_seen_s=float(seen_s[-1]) if seen_s.size else None,
                )
            )
        return found


def spells(flags: Flags) -> tuple[Ints, Ints]:
    """The first and the last place of each run of true flags."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - 1
