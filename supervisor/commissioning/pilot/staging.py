"""The smallest failed move of each gate that would have been caught, found by staging them on the record."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from supervisor.commissioning.history.samples import History
from supervisor.commissioning.pilot.coverage import Coverage, Standing
from supervisor.commissioning.pilot.failed_moves import Onset, copy_of, named_gates, offset_for
from supervisor.commissioning.replay import Replayed
from supervisor.core.passive.monitor import PassiveMonitor
from supervisor.site import Site

# A size counts as caught if it is named within so many hours, at this share of the onsets.
HOURS, CAUGHT_SHARE = 12.0, 0.9
# The onsets, as the budget allows; and the fewest usable ones from which a figure is given.
MOST_ONSETS, LEAST_ONSETS, LEAST_USABLE = 30, 10, 5
# The sizes are round numbers in the display unit. So many are searched in `ROUNDS` halvings.
ROUND_NUMBERS, ROUNDS = (1, 1.5, 2, 3, 5, 7), 4
SIZES = 2**ROUNDS - 1
# The samples that may be replayed in all, at a small site. Each costs twice as much at so many gates.
BUDGET_SAMPLES, DOUBLING_GATES = 60_000, 40


class Unmeasured(Enum):
    NO_ONSETS = auto()
    OVER_BUDGET = auto()


@dataclass(frozen=True)
class Trial:
    """The smallest size that was caught; or else the largest that was tried."""

    # In the unit of the gate's command.
    size: float
    named: int
    staged: int
    # Beside one that was caught: the next size down, if there was one to try.
    below: "Trial | None" = None

    @property
    def is_caught(self) -> bool:
        return self.named >= CAUGHT_SHARE * self.staged


class Staging:
    """Give it every sample of a replay, in order, and then `search`. A long record costs no more."""

    def __init__(self, site: Site, history: History) -> None:
        self._site, self._history = site, history
        self.samples = max(round(HOURS * 3600 / site.sample_time_s), 1)
        self._near, groups = _neighbours(site), _far_apart(site)
        runs = int(BUDGET_SAMPLES / (1 + len(site.gates) / DOUBLING_GATES) / (ROUNDS * self.samples))
        count = min(max(runs // len(groups), LEAST_ONSETS), MOST_ONSETS)
        # One group is always tried, however short the site's samples.
        self._groups = groups[: max(runs // count, 1)]
        self._due = _onset_rows(history, site.window, self.samples, count)
        self.onsets: list[Onset] = []

    @property
    def rounds(self) -> int:
        return ROUNDS * len(self._groups)

    def add(self, each: Replayed) -> None:
        times_s, near_s = self._history.times_s, self._site.sample_time_s / 2
        while self._due and times_s[self._due[0] - 1] < each.time_s + near_s:
            row = self._due.pop(0)
            if isinstance(each.monitor, PassiveMonitor) and times_s[row - 1] > each.time_s - near_s:
                rows, direction = self._history[row : row + self.samples], (-1) ** len(self.onsets)
                self.onsets.append(Onset(copy_of(each.monitor), rows, direction))

    def search(
        self, coverage: Coverage, advance: Callable[[], object] = lambda: None
    ) -> list[Trial | Unmeasured]:
        """Over gates. `advance` is called after each of the `rounds`."""
        found: list[Trial | Unmeasured] = [Unmeasured.OVER_BUDGET] * len(self._site.gates)
        alarmed = self._alarmed(coverage)
        for group in self._groups:
            left = {gate: self._offsets(gate, alarmed) for gate in group}
            caught: dict[int, Trial] = {}
            missed: dict[int, Trial] = {}
            for _ in range(ROUNDS):
                sizes = {gate: list(own)[len(own) // 2] for gate, own in left.items() if own}
                named = self._count_named({gate: left[gate][size] for gate, size in sizes.items()})
                for gate, size in sizes.items():
                    trial = Trial(size, named[gate], len(left[gate][size]))
                    (caught if trial.is_caught else missed)[gate] = trial
                    left[gate] = {
                        other: offsets
                        for other, offsets in left[gate].items()
                        if (other < size if trial.is_caught else other > size)
                    }
                advance()
            for gate in group:
                found[gate] = missed.get(gate, Unmeasured.NO_ONSETS)
                if gate in caught:
                    found[gate] = replace(caught[gate], below=missed.get(gate))
        return found

    def _alarmed(self, coverage: Coverage) -> list[set[int]]:
        """Over onsets: the gates that have an alarm then on the record as it is."""
        times_s, standings, slack_s = coverage.times_s, coverage.standings, 1.5 * self._site.sample_time_s
        spans = (np.searchsorted(times_s, o.rows.times_s[[0, -1]] + [-slack_s, slack_s]) for o in self.onsets)
        return [set((standings[a:b] == Standing.ALARMED).any(axis=0).nonzero()[0].tolist()) for a, b in spans]

    def _offsets(self, gate: int, alarmed: list[set[int]]) -> dict[float, dict[int, float]]:
        """By size, smallest first, and then by onset: the moves that can be staged."""
        quiet = {place: o for place, o in enumerate(self.onsets) if not alarmed[place] & self._near[gate]}
        found = {}
        for size in self._sizes(gate) if quiet else ():
            offsets = {place: offset_for(onset, gate, size) for place, onset in quiet.items()}
            usable = {place: offset for place, offset in offsets.items() if offset is not None}
            if len(usable) >= LEAST_USABLE:
                found[size] = usable
        return found

    def _sizes(self, gate: int) -> list[float]:
        """Up to half of its range, which it can always move one way or the other."""
        laws, entry = self.onsets[0].monitor.model.limits, self._site.gates[gate]
        largest = (laws.highest[gate] - laws.lowest[gate]) / 2
        if not math.isfinite(largest):
            positions = laws.plausible(self._history.applied_m)[:, gate]
            largest = np.nanmax(np.abs(positions), initial=abs(laws.nominal[gate]))
        if largest <= 0:
            return []
        unit = self._site.unit_of(entry).size
        top = math.floor(math.log10(largest / unit))
        sizes = (number * 10.0**power * unit for power in range(top - 3, top + 1) for number in ROUND_NUMBERS)
        return [size for size in sizes if entry.min_move <= size <= largest * (1 + 1e-9)][-SIZES:]

    def _count_named(self, offsets: dict[int, dict[int, float]]) -> dict[int, int]:
        """From each gate's offsets by onset."""
        counts = dict.fromkeys(offsets, 0)
        for place, onset in enumerate(self.onsets):
            if staged := {gate: own[place] for gate, own in offsets.items() if place in own}:
                for gate in named_gates(onset, staged):
                    counts[gate] += 1
        return counts


def _onset_rows(history: History, window: int, samples: int, count: int) -> list[int]:
    """Spread over the rows that have a window before them, and no long silence from there to the end."""
    rows = np.arange(window, len(history) - samples + 1)
    rows = rows[history.samples[rows + samples - 1] - history.samples[rows - window] == window + samples - 1]
    # At even steps they might all fall at one time of day.
    random = np.random.default_rng(0)
    return [int(random.choice(part)) for part in np.array_split(rows, count) if part.size]


def _neighbours(site: Site) -> list[set[int]]:
    """Over gates: itself, and those with which it shares a level."""
    index = {gate.name: place for place, gate in enumerate(site.gates)}
    near = [{gate} for gate in index.values()]
    for level in (*site.pools, *site.tailwater_pools):
        for name in level.gate_names:
            near[index[name]].update(index[other] for other in level.gate_names)
    return near


def _far_apart(site: Site) -> list[list[int]]:
    """Groups of gates that can fail at once. A gate between two of them would be blamed for both."""
    groups: list[tuple[list[int], set[int]]] = []
    for gate, near in enumerate(_neighbours(site)):
        if not (group := next((each for each in groups if not each[1] & near), None)):
            groups.append(group := ([], set()))
        group[0].append(gate)
        group[1].update(near)
    return [gates for gates, _ in groups]
