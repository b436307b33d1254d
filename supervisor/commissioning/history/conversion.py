"""From the numbers in cells to the site's units. A unit that is not understood stops the reading."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.history.cells import TWO_WAYS, amount, amounts
from supervisor.commissioning.history.names import POSITION_SUFFIX, column_names, entries
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.screening import is_sentinel
from supervisor.commissioning.history.units import flow_factor, length_factor
from supervisor.commissioning.history.words import plain
from supervisor.errors import InputError, suggest
from supervisor.site import Gate, Site
from supervisor.site.gate_law import GateLaws

# Only in a unit smaller than this can a value run to thousands.
SMALL_UNIT = 0.05
RAW = "raw"


class Converter:
    def __init__(self, site: Site, options: ReadOptions) -> None:
        self._names, self._entries = column_names(site), entries(site)
        laws = GateLaws(site)
        commands = dict(zip((gate.name for gate in site.gates), laws.turn(laws.nominal), strict=True))
        # Over columns. Those past the entries are orders, which are flows.
        orders = len(self._names) - len(self._entries)
        self._usual = [commands[e.name] if isinstance(e, Gate) else e.usual_m for e in self._entries] + [
            1.0
        ] * orders
        self._is_flow = [isinstance(e, Gate) and e.takes_flow for e in self._entries] + [True] * orders
        positions = {plain(gate.name + POSITION_SUFFIX): gate.name for gate in site.gates}
        self._given = self._read_flags([flag for flag in options.units if plain(flag[0]) not in positions])
        self._given_to_positions = self._read_flags(
            [(positions[plain(name)], unit) for name, unit in options.units if plain(name) in positions]
        )
        # For each column: the units of its numbers, with "" for none, and the marks that are surely decimal.
        self.units: dict[int, dict[str, None]] = defaultdict(dict)
        self._decimal: set[tuple[int, str]] = set()
        self._named = {plain(name) for name, _ in options.units if name}

    def _read_flags(self, units: Sequence[tuple[str, str]]) -> dict[int, str]:
        columns, given = {plain(name): column for column, name in enumerate(self._names)}, dict[int, str]()
        for name, unit in sorted(units, key=lambda flag: bool(flag[0])):
            if name and plain(name) not in columns:
                raise InputError(f"--unit: the site has no pool or gate {name!r}{suggest(name, self._names)}")
            chosen = [columns[plain(name)]] if name else columns.values()
            if not (suited := [column for column in chosen if self._scale(column, unit, is_flag=True)]):
                raise InputError(
                    f"--unit: {unit!r} does not suit {name or 'any pool or gate'}; give a unit such as "
                    f"m, mm, ft, m3/s or ML/d, {RAW} for the tag's own numbers, or what one unit is worth"
                )
            given |= dict.fromkeys(suited, unit)
        return given

    def use_position(self, column: int) -> None:
        """This gate's values will be its positions, so a unit that was given for those now counts."""
        if unit := self._given_to_positions.get(column):
            self._given[column] = unit
            self._named.add(plain(self._names[column]))

    def _scale(self, column: int, unit: str, *, is_flag: bool = False) -> tuple[float, float] | None:
        """The factor, and the offset."""
        if is_flag and plain(unit) == RAW:
            entry = self._entries[column] if column < len(self._entries) else None
            return (entry.scale, entry.offset) if entry else None
        if is_flag and amount(unit)[0] > 0:
            size, own = amount(unit)
            scale = self._scale(column, own) if own else (1.0, 0.0)
            return scale and (size * scale[0], 0.0)
        factor = (flow_factor if self._is_flow[column] else length_factor)(unit)
        return (factor, 0.0) if factor else None

    def convert(self, column: int, cells: Sequence[str], stated: str) -> tuple[Floats, Flags]:
        """The values, and which of the numbers look like codes for no value."""
        numbers, places, units = amounts(cells)
        values = numbers.copy()
        for place, own in enumerate(units):
            if not (chosen := np.flatnonzero((places == place) & np.isfinite(numbers))).size:
                continue
            unit = own or stated
            if not (scale := self._scale(column, unit)):
                unit = self._given.get(column, unit)
                scale = self._scale(column, unit, is_flag=column in self._given) if unit else (1.0, 0.0)
            if scale is None:
                name, examples = self._names[column], "m3/s" if self._is_flow[column] else "m"
                raise InputError(
                    f"the unit of {name} is not understood ({unit!r:.90}); give it as in --unit "
                    f"{name}={examples}, or what one unit is worth in {examples}, as in --unit {name}=0.01"
                )
            if abs(scale[0]) < SMALL_UNIT:
                numbers[chosen] *= self._thousands(
                    column, [cells[at] for at in chosen.tolist()], numbers[chosen], scale
                )
            values[chosen] = numbers[chosen] * scale[0] + scale[1]
            if unit or (numbers[chosen] * ~is_sentinel(numbers[chosen])).any():
                self.units[column][unit] = None
        return values, is_sentinel(numbers)

    def _thousands(
        self, column: int, cells: list[str], numbers: Floats, scale: tuple[float, float]
    ) -> Floats:
        """1000 where a mark is one of thousands: unless any cell, or the values' size, says otherwise."""
        factors, usual = np.ones(len(cells)), abs(self._usual[column] - scale[1]) or 1.0
        for mark in ",.":
            marked = [
                at
                for at, cell in enumerate(cells)
                if mark in cell and cell.rfind(mark) > cell.rfind(",."[mark == ","])
            ]
            if not marked or (column, mark) in self._decimal:
                continue
            unsure = [at for at in marked if TWO_WAYS.fullmatch(cells[at])]
            sure = any(numbers[at] % 1 for at in set(marked) - set(unsure))
            if sure or (unsure and np.median(np.abs(numbers[unsure] * scale[0])) * 1000**0.5 > usual):
                self._decimal.add((column, mark))
            else:
                factors[unsure] = 1000
        return factors

    def check(self) -> None:
        """Once all is read."""
        for column, units in self.units.items():
            name, other = (
                self._names[column],
                [u for u in units if u and self._scale(column, u) != (1.0, 0.0)],
            )
            if "" in units and other:
                raise InputError(
                    f"some values of {name} are in {other[0]}, and some state no unit; "
                    f"give theirs with --unit {name}=UNIT"
                )
        for unit in set(self._given.values()):
            columns = [column for column, own in self._given.items() if own == unit]
            named = [c for c in columns if plain(self._names[c]) in self._named]
            for group in [[column] for column in named] + [[c for c in columns if c not in named]]:
                scales = [
                    (self._scale(c, u, is_flag=True), self._scale(c, unit, is_flag=True))
                    for c in group
                    for u in self.units[c]
                ]
                if group and not any(own == given for own, given in scales):
                    stated = next(
                        (f"{self._names[c]} states {u}" for c in group for u in self.units[c]),
                        "it has no such values",
                    )
                    raise InputError(f"--unit {unit} is for values that state no unit, and {stated}")

    def is_stated(self, column: int) -> bool:
        return "" not in self.units[column]

    def label(self, column: int) -> str:
        return ", ".join(
            unit or ("m³/s" if self._is_flow[column] else "m") + " (assumed)" for unit in self.units[column]
        )
