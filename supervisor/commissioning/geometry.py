"""Reading a table of a channel's geometry: a row for each gate, with the pool below it."""

import math
from dataclasses import dataclass
from pathlib import Path

from supervisor.commissioning.history import workbook
from supervisor.commissioning.history.cells import TWO_WAYS, amount
from supervisor.commissioning.history.dialects import Row, dialects
from supervisor.commissioning.history.encoding import find_encoding
from supervisor.commissioning.history.sources import blaming, is_workbook
from supervisor.commissioning.history.units import flow_factor, length_factor, split_unit, unit_in
from supervisor.commissioning.history.words import REMARK, letters, plain
from supervisor.errors import InputError, suggest
from supervisor.site.structures import STRUCTURES

MOST_BYTES = 1_000_000
TEXTS = "gate", "command", "pool"
SIZES = "flow", "gate_width", "length", "width", "depth"
LEVELS = "setpoint", "sill", "headwater", "tailwater"


@dataclass(frozen=True)
class Reach:
    """NaN is not given. The last gate has no pool."""

    gate: str
    command: str
    pool: str
    flow_m3s: float
    gate_width_m: float
    length_m: float
    width_m: float
    depth_m: float
    setpoint_m: float
    sill_m: float
    headwater_m: float
    tailwater_m: float


def read_geometry(path: Path) -> list[Reach]:
    with blaming(path):
        rows = [(line, cells) for line, cells in _rows(path) if "".join(cells).strip()]
        start = next((at for at, (_, cells) in enumerate(rows) if _is_header(cells)), None)
        if start is None or len(rows) < start + 3:
            raise InputError("needs a header with gate and pool, and a row for each of at least two gates")
        headings, rows, reaches = rows[start][1], rows[start + 1 :], list[Reach]()
        known = {letters(key): key for key in (*TEXTS, *SIZES, *LEVELS)}
        if unknown := [heading for heading in headings if _word(heading) not in ("", *known)]:
            raise InputError(
                f"has the unknown column {unknown[0]!r:.40}{suggest(unknown[0], known.values())}"
            )
        for line, cells in rows:
            with blaming(f"line {line}"):
                if "".join(cells[len(headings) :]).strip():
                    raise InputError(
                        "has more cells than the header; with decimal commas, separate cells with ;"
                    )
                own = {
                    known[_word(h)]: (h, c.strip()) for h, c in zip(headings, cells, strict=False) if _word(h)
                }
                reaches.append(_reach(own, is_first=not reaches, is_last=line == rows[-1][0]))
        return reaches


def _rows(path: Path) -> list[Row]:
    if is_workbook(path):
        with workbook.sheets(path) as sheets:
            return list(sheets[0][1])
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"is larger than the limit of {MOST_BYTES // 10**6} MB")
    raw = path.read_bytes()
    lines = raw.decode(find_encoding(raw, len), "replace").rstrip("\x1a\0").splitlines()
    tables = (list(enumerate(map(dialect.split, lines), 1)) for dialect in dialects(lines))
    return next((rows for rows in tables if any(_is_header(cells) for _, cells in rows)), [])


def _word(heading: str) -> str:
    return letters(split_unit(REMARK.sub("", plain(heading)))[0])


def _is_header(cells: list[str]) -> bool:
    return {"gate", "pool"} <= set(map(_word, cells))


def _reach(cells: dict[str, tuple[str, str]], *, is_first: bool, is_last: bool) -> Reach:
    gate, command, pool = (cells.get(key, ("", ""))[1] for key in TEXTS)
    numbers = {key: _number(key, *cells.get(key, ("", ""))) for key in (*SIZES, *LEVELS)}
    if (command := plain(command) or "head") not in STRUCTURES:
        raise InputError(f"the command {command!r:.30} is none of {', '.join(STRUCTURES)}")
    if not gate or bool(pool) == is_last:
        raise InputError("every row needs a gate, and every row but the last the pool below that gate")
    kind = STRUCTURES[command]
    needed = ["flow", *["gate_width"] * ("width_m" in kind.keys), *["length", "width", "depth"] * bool(pool)]
    needed += ["headwater", "sill"] * (is_first and kind.follows_the_level)
    if lacking := [key for key in needed if math.isnan(numbers[key])]:
        raise InputError(f"{gate} needs {' and '.join(lacking)}")
    if math.isnan(numbers["setpoint"]):
        numbers["setpoint"] = numbers["depth"]
    return Reach(gate, command, pool, *numbers.values())


def _number(key: str, heading: str, cell: str) -> float:
    if not cell:
        return math.nan
    value, unit = amount(cell)
    unit = unit or unit_in(plain(heading)) or "".join(REMARK.findall(plain(heading)))
    if (factor := (flow_factor if key == "flow" else length_factor)(unit) if unit else 1.0) is None:
        raise InputError(f"{unit!r:.30} is no unit of {key}")
    if "," in cell and TWO_WAYS.fullmatch(cell):
        raise InputError(
            f"the {key} {cell!r:.30} could be {value:g} or {1000 * value:g}; write it with no comma"
        )
    if not (1e-3 if key in SIZES else -1e6) <= value * factor <= 1e6:
        raise InputError(f"the {key} {cell!r:.30} must be a number" + " above 0" * (key in SIZES))
    return float(f"{value * factor:.6g}")
