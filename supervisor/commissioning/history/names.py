"""Matching a file's headings and tags to the site's pools and gates."""

import re
import unicodedata
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

from supervisor.commissioning.history import roles
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.units import is_unit, split_unit, unit_in
from supervisor.commissioning.history.words import REMARK, listing, plain
from supervisor.errors import InputError, suggest
from supervisor.site import Gate, Instrument, Site
from supervisor.site.node_ids import parse_node
from supervisor.site.plant import ORDERED_SUFFIX

POSITION_SUFFIX = ".position"
LONGEST_HEADING = 300
MOST_GAPS = 24
# Words of a file's name that say nothing of what is in it.
FILLERS = re.compile(r"(?<![^\W_])(\d[\dtz]*|export|data|history|trend|log|part|copy|to)(?![^\W_])")


@dataclass(frozen=True)
class Signal:
    """What a heading or a tag says."""

    # Its place in `Names.all`.
    column: int
    # None for the value itself; or its time, its quality and so on.
    role: str | None = None
    unit: str = ""
    # Of several headings for one signal, those with the least are read: 1 for more words, 2 for unknown ones.
    doubt: int = 0


def column_names(site: Site) -> list[str]:
    """The sensors and the gates, which every history has; then other readings and orders, which it may."""
    return [entry.name for entry in entries(site)] + [
        pool.name + ORDERED_SUFFIX for pool in site.pools if pool.area_m2
    ]


def entries(site: Site) -> list[Gate | Instrument]:
    return [*site.sensors, *site.gates, *site.auxiliaries]


class Names:
    """A pool or gate goes by its name, its OPC UA node, or the node's string identifier."""

    def __init__(self, site: Site, options: ReadOptions) -> None:
        columns = column_names(site)
        self.all = columns + [gate.name + POSITION_SUFFIX for gate in site.gates]
        self.needed = self.all[: len(site.sensors) + len(site.gates)]
        self._gates = range(len(site.sensors), len(self.needed))
        # For each position, the column of the gate that it may stand in for.
        self.gate_of = dict(enumerate(self._gates, len(columns)))
        known = {plain(name): name for name in (*roles.NAMED, *self.all)}
        # The headings that --column gives: made plain, and as typed.
        given, self._given = dict[str, str](), dict[str, str]()
        for name, heading in options.columns.items():
            if plain(name) not in known:
                raise InputError(
                    f"--column: the site has no pool or gate {name!r}{suggest(name, known.values())}"
                )
            given[known[plain(name)]], self._given[known[plain(name)]] = plain(heading), heading
        self._roles = {given[role]: role for role in roles.NAMED if role in given and role not in self.all}
        # Positions go in first, so that a command's tag keeps its meaning even if it is named like one.
        self._columns = {plain(self.all[at]): at for at in self.gate_of if self.all[at] not in given}
        for column, entry in enumerate(entries(site)):
            if entry.name not in given:
                address = parse_node(entry.node)
                own = address.identifier if isinstance(address.identifier, str) else entry.node
                spellings = entry.node, str(address), own, own.replace('"', "")
                self._columns |= dict.fromkeys(map(plain, spellings), column)
        for chosen in (False, True):
            self._columns |= {
                given.get(name, plain(name)): column
                for column, name in enumerate(self.all)
                if (name in given) == chosen and (chosen or column not in self.gate_of)
            }
        self._sharing: dict[int, list[int]] = defaultdict(list)
        for column, name in enumerate(self.all):
            self._sharing[self._columns[given[name]] if name in given else column].append(column)
        self.signal = lru_cache(maxsize=20_000)(self._signal)

    def _signal(self, heading: str) -> Signal | None:
        text = plain(heading[:LONGEST_HEADING]).lstrip("#; ")
        if text in self._roles:
            return None
        for whole in (plain(heading), text, re.sub(r"^ns.*(;s=|\|string\|)", "", text)):
            if (column := self._columns.get(whole)) is not None:
                # A name may end like a unit, but a heading that --column gave may have one.
                is_given = self.all[column] in self._given
                return Signal(column, unit=unit_in(heading) if is_given and not is_unit(heading) else "")
        gaps = [gap.start() for gap in re.finditer(r"[\W_]", text)][:MOST_GAPS]
        spans = product([0, *(gap + 1 for gap in gaps)], [*gaps, len(text)])
        for start, end in sorted(spans, key=lambda span: span[0] - span[1]):
            if (column := self._columns.get(text[start:end])) is not None:
                return self._described(column, f"{text[:start]} {text[end:]}")
        return None

    def _described(self, column: int, rest: str) -> Signal | None:
        """From the words beside a name. None if they make it something else."""
        remarks = [remark for remark in REMARK.findall(rest) if remark.strip()]
        outside = REMARK.sub(" ", rest)
        words, unit = (outside, "") if roles.role_of(outside) == "quality" else split_unit(outside)
        unit = unit_in(rest) if remarks and not unit else unit
        own = roles.COMMAND_WORDS if column in self._gates else roles.LEVEL_WORDS
        others = [word for word in re.findall(r"[^\W_]+", words) if word not in own]
        role, doubt = roles.role_of(" ".join(others)), int(bool(re.search(r"[^\W_]", words)))
        if others and role in (None, "tag", *roles.CALENDAR):
            return None
        for remark in remarks if not unit and role in (None, "value") else ():
            if roles.role_of(remark) in ("value", "time", "quality", "unit"):
                role, doubt = roles.role_of(remark), 1
            elif set(remark.split()) <= own:
                doubt = 1
            else:
                unit, doubt = remark, 2
        return Signal(column, None if role == "value" else role, unit, doubt)

    def sharing(self, column: int) -> list[int]:
        """A signal's column, and any others to which --column gave the same heading."""
        return self._sharing[column]

    def titled(self, title: str) -> Signal | None:
        """The signal that a file, a sheet or a folder is named for."""
        if signal := self.signal(title):
            return signal
        text = plain(title)
        for alias in (alias for alias in self._columns if alias in text):
            before, _, after = text.partition(alias)
            if signal := self.signal(f"{FILLERS.sub('', before)}{alias}{FILLERS.sub('', after)}"):
                return signal if not after[:1].isalnum() and not before[-1:].isalnum() else None
        return None

    def role(self, heading: str) -> str | None:
        """A role that --column has given goes to no other heading. Several may tell of quality."""
        if (given := self.given_role(heading)) or self.signal(heading):
            return given
        role = roles.role_of(heading)
        return None if role != "quality" and role in self._roles.values() else role

    def given_role(self, heading: str) -> str | None:
        return self._roles.get(plain(heading))

    def is_given(self, role: str) -> bool:
        return role in self._roles.values()

    def count_in(self, text: str) -> int:
        folded = unicodedata.normalize("NFKC", text).casefold()
        return sum(word in folded for word in self._columns)

    def check_found(self, found: set[str], seen: list[str], noun: str) -> None:
        """`found` has the names and the roles that were. `seen` has the headings or tags."""
        spare = [word for word in seen if word.isprintable() and self.signal(word) is None]
        for name, heading in self._given.items():
            if name not in found:
                raise InputError(
                    f"--column {name}={heading} matches no heading or tag{suggest(heading, spare)}"
                )
        if missing := [name for name in self.needed if not found & {name, name + POSITION_SUFFIX}]:
            is_gate = self.all.index(missing[0]) in self._gates
            raise InputError(
                f"has no {noun} for {listing(missing)}{suggest(missing[0], spare).rstrip('?')}; "
                f"give the file's own name with --column {missing[0]}=NAME"
                + f", or --column {missing[0]}{POSITION_SUFFIX}=NAME if it is a measured position"
                * is_gate
            )
