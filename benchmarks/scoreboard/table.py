"""The scoreboard as a Markdown table, and its summary."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from benchmarks.scoreboard.comparison import compare, is_identical, paired
from benchmarks.scoreboard.figures import Figure, Outcomes
from benchmarks.scoreboard.running import Result
from supervisor.arrays import Floats

HEADINGS = "Row", "Figure", "Pairs", "Stored", "Now", "p", "Mark"
BAD_MARKS = "WORSE", "FAILED"


class Line(NamedTuple):
    row: str
    figure: str
    pairs: str = ""
    stored: str = ""
    now: str = ""
    p: str = ""
    mark: str = ""


def lines(name: str, result: Result, stored: Outcomes) -> Iterator[Line]:
    """A line about the row, then one for each figure."""
    yield Line(
        name, f"{standing(result, stored)}; {result.cpu_s:.0f} s of CPU", mark="FAILED" * result.failed
    )
    for key, figure in result.figures.items():
        now, then = paired(result.outcomes[key], stored.get(key, {}))
        if now.size:
            mark, p = compare(figure, now, then)
            cells = str(now.size), _shown(figure, then), _shown(figure, now), "" if p is None else f"{p:.2g}"
            yield Line("", key, *cells, mark)
        else:
            alone = np.concatenate(list(result.outcomes[key].values()))
            yield Line("", key, stored="-", now=_shown(figure, alone))
    yield from (Line("", key, now="-", mark="gone") for key in stored if key not in result.figures)


def standing(result: Result, stored: Outcomes) -> str:
    if not stored:
        return "Nothing stored"
    return "Identical" if is_identical(result.outcomes, stored) else "Not identical"


def render(rows: Mapping[str, list[Line]]) -> str:
    table = [HEADINGS, *(line for own in rows.values() for line in own)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    text = ["| " + " | ".join(map(str.ljust, cells, widths)) + " |" for cells in table]
    text.insert(1, "|" + "|".join("-" * (width + 2) for width in widths) + "|")
    return "\n".join(text)


def _shown(figure: Figure, values: Floats) -> str:
    return f"{values.mean():.4g}" if figure.kind == "size" else f"{values.sum():g}"
