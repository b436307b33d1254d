"""What the lines above a header say: whose values follow, in which unit, and in which zone."""

import re
from dataclasses import dataclass, field

from supervisor.commissioning.history.dialects import Row
from supervisor.commissioning.history.names import Names, Signal
from supervisor.commissioning.history.units import is_unit, length_factor
from supervisor.commissioning.history.zone_names import zone_in_title

STATED_UNIT = re.compile(
    r"(?i)(?:units?(?:symbol| of measure\w*)?|uom|einheit|values(?: are)? in)[\s:=]+(\S.*)"
)
MENTIONED_UNIT = re.compile(
    r"(?i:\b(?:feet|inches|(?:centi|milli)met(?:er|re)s|cfs|cusecs)\b)|(?<![:/.\w-])(?:ft|[cm]m|ML/d|[lL]/s)\b(?![:/-])"
)
OTHER_MATTERS = re.compile(r"(?i)rain|precip|evap|pipe")


@dataclass
class Titles:
    zone: str = ""
    # For the signals that a line names, and under None for all.
    units: dict[int | None, str] = field(default_factory=dict)
    signal: Signal | None = None
    # The line that named the signal.
    naming: str = ""


def read_titles(rows: list[Row], names: Names) -> Titles:
    titles, signals = Titles(), dict[int, tuple[Signal, str]]()
    for line, cells in rows:
        text = " ".join(cell.strip() for cell in cells).strip("#;* \t")[:1000]
        titles.zone = zone_in_title(text) or titles.zone
        parts = [text, *cells, *re.split(r"\s*(?:[:=,;]| - |\bfor\b)\s*", text)]
        named = {
            signal.column: signal for part in parts if (signal := names.signal(part)) and signal.doubt < 2
        }
        signals |= {column: (signal, text) for column, signal in named.items()}
        stated, mentioned = STATED_UNIT.search(text), set(MENTIONED_UNIT.findall(text))
        worded = {signal.column for word in text.split() if (signal := names.signal(word.strip(",:;")))}
        if (
            stated
            and is_unit(unit := stated[1].strip(" ."))
            and re.match(r"(?i)(all |value |eng\S* |ts_)?$", text[: stated.start()])
        ):
            titles.units[None] = unit
        elif len(mentioned) == 1 and worded and not re.search(r"\b(m|met(er|re)s)\b", text):
            titles.units |= dict.fromkeys(worded, min(mentioned))
        elif (mentioned and not OTHER_MATTERS.search(text)) or (
            stated and stated.start() == 0 and len(stated[1].split()) == 1 and not length_factor(stated[1])
        ):
            # No unit has this name, so the reader will ask.
            titles.units[None] = f"line {line}: {text[:60]}"
    if len(signals) == 1:
        [(titles.signal, titles.naming)] = signals.values()
    return titles
