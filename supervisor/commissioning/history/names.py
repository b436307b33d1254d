"""Matching a file's headings and tags to the site's pools and gates."""

import re
import unicodedata
from dataclasses import dataclass

from supervisor.commissioning.history.options import ReadOptions
from supervisor.errors import InputError, suggest
from supervisor.site import Gate, Instrument, Site
from supervisor.site.plant import ORDERED_SUFFIX

# For each role, the headings that can have it, likeliest first.
ROLES = {
    "time": ("timestamp", "datetime", "time", "sourcetimestamp", "sourcetime", "timeutc", "localtime", "ts"),
    "date": ("date", "day"),
    "tag": ("tag", "tagname", "point", "pointname", "item", "variable", "signal", "nodeid", "node", "name"),
    "value": ("value", "val", "reading"),
    "quality": ("quality", "opcquality", "status", "statuscode"),
}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
CUBIC_FOOT = 0.3048**3
# As `flow_factor` squeezes them.
M3S = {
    **dict.fromkeys(("m3s", "m3sec", "cumec", "cumecs", "cms"), 1.0),
    **dict.fromkeys(("ls", "lsec", "lps"), 1e-3),
    **dict.fromkeys(("mld", "mlday"), 1000 / 86_400),
    **dict.fromkeys(("cfs", "ft3s", "cusec", "cusecs"), CUBIC_FOOT),
    **dict.fromkeys(("m3h", "m3hr"), 1 / 3600),
    **dict.fromkeys(("m3d", "m3day"), 1 / 86_400),
    **dict.fromkeys(("afd", "afday", "acreftd", "acreftday"), 43_560 * CUBIC_FOOT / 86_400),
    "gpm": 3.785411784e-3 / 60,
}
MOST_LISTED = 8
BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")


@dataclass(frozen=True)
class Signal:
    # Its position among the `column_names`.
    column: int
    # From the file's unit to the site's.
    factor: float


def column_names(site: Site) -> list[str]:
    """The sensors and the gates, which every history has; then other readings and orders, which it may."""
    names = [sensor.name for sensor in site.sensors] + [gate.name for gate in site.gates]
    return (
        names
        + [each.name for each in site.auxiliaries]
        + [pool.name + ORDERED_SUFFIX for pool in site.pools if pool.area_m2]
    )


def listing(names: list[str]) -> str:
    rest = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def plain(text: str) -> str:
    """Without letter case, spacing, invisible characters, or a spreadsheet's leading apostrophe."""
    visible = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(visible.casefold().split()).removeprefix("'")


def squeezed(heading: str) -> str:
    """Letters and digits alone, less any remark in brackets: `Time Stamp (UTC)` is `timestamp`."""
    text = plain(heading)
    remark = BRACKETED.fullmatch(text)
    return re.sub(r"[\W_]", "", remark[1] if remark else text)


def flow_factor(unit: str) -> float | None:
    """What one of this unit is in m³/s."""
    return M3S.get(re.sub(r"[\W_]|\bper\b", "", plain(unit)))


class Names:
    """A pool or gate goes by its name, its OPC UA node, or the node's string identifier."""

    def __init__(self, site: Site, options: ReadOptions) -> None:
        entries: list[Gate | Instrument] = [*site.sensors, *site.gates, *site.auxiliaries]
        self.all = column_names(site)
        self.needed = self.all[: len(site.sensors) + len(site.gates)]
        self._flows = {self.all.index(gate.name) for gate in site.gates if gate.command == "flow"}
        self._flows |= set(range(len(entries), len(self.all)))
        known = {plain(name): name for name in (*ROLES, *self.all)}
        given = {}
        for name, heading in options.columns.items():
            if plain(name) not in known:
                raise InputError(
                    f"--column: the site has no pool or gate {name!r}{suggest(name, known.values())}"
                )
            given[known[plain(name)]] = plain(heading)
        self._roles = {role: given[role] for role in ROLES if role in given and role not in self.all}
        self._columns: dict[str, int] = {}
        for column, entry in enumerate(entries):
            if entry.name not in given:
                self._columns |= dict.fromkeys(
                    map(plain, (entry.node, entry.node.rpartition(";s=")[2])), column
                )
        for chosen in (False, True):
            self._columns |= {
                given.get(name, plain(name)): column
                for column, name in enumerate(self.all)
                if (name in given) == chosen
            }

    def signal(self, heading: str) -> Signal | None:
        text = plain(heading)
        if text in self._columns:
            return Signal(self._columns[text], 1.0)
        unit = BRACKETED.fullmatch(text)
        return self.in_unit(self._columns[unit[1]], unit[2]) if unit and unit[1] in self._columns else None

    def in_unit(self, column: int, unit: str) -> Signal | None:
        factor = flow_factor(unit) if column in self._flows else METRES.get(unit.strip())
        return Signal(column, factor) if factor else None

    def are_all_in(self, columns: set[int]) -> bool:
        return columns >= set(range(len(self.needed)))

    def find(self, role: str, headings: list[str]) -> int | None:
        """The position of the heading that has this role."""
        if role in self._roles:
            return next(
                (at for at, heading in enumerate(headings) if plain(heading) == self._roles[role]), None
            )
        words = [squeezed(heading) if self.signal(heading) is None else "" for heading in headings]
        return next((words.index(word) for word in ROLES[role] if word in words), None)

    def count_in(self, text: str) -> int:
        folded = unicodedata.normalize("NFKC", text).casefold()
        return sum(word in folded for word in self._columns)

    def lacking(self, columns: set[int], seen: list[str], noun: str) -> InputError:
        missing = [name for column, name in enumerate(self.needed) if column not in columns]
        spare = [word for word in seen if word.isprintable() and self.signal(word) is None]
        return InputError(
            f"has no {noun} for {listing(missing)}{suggest(missing[0], spare).rstrip('?')}; "
            f"give the file's own name with --column {missing[0]}=NAME"
        )
