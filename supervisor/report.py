"""A page of headings, paragraphs, tables and plots. Everything given to it stays text."""

import base64
import io
import os
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from supervisor.errors import InputError

PAGE_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 62rem; margin: auto; padding: 1rem }
h1, p, figcaption { overflow-wrap: anywhere }
.wide { overflow-x: auto; margin: 1rem 0 }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .8rem; border-bottom: 1px solid #ddd; text-align: left }
th { border-bottom-color: #888; vertical-align: bottom }
td { white-space: nowrap; vertical-align: top } td.prose { white-space: normal; min-width: 16rem }
figure { margin: 1.5rem 0 } figcaption { color: #555 } img { display: block; width: 100%; min-width: 44rem }
@media print { .wide { overflow: visible } td { white-space: normal } img { min-width: 0 } }
"""
# A cell with more characters than this may take several lines.
LONGEST_UNBROKEN = 40
# What is too wide for the screen scrolls by itself, by the keyboard too.
SCROLLING = '<div class="wide" tabindex="0">'
PLOT_STYLE: dict[Any, Any] = {
    # Pools and gates may have dollar signs in their names.
    "text.parse_math": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8e8e8",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "font.size": 9,
}


@dataclass(frozen=True)
class _Plot:
    name: str
    caption: str
    png: bytes


class Report:
    def __init__(self, title: str) -> None:
        self._title = escape(title)
        self._parts: list[str | _Plot] = []

    def heading(self, text: str) -> None:
        self._parts.append(f"<h2>{escape(text)}</h2>")

    def text(self, text: str) -> None:
        self._parts.append(f"<p>{escape(text)}</p>")

    def table(self, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        lines = [_row("th", columns), *(_row("td", row) for row in rows)]
        self._parts.append("\n".join([f"{SCROLLING}<table>", *lines, "</table></div>"]))

    @contextmanager
    def plot(self, name: str, caption: str, rows: int = 1, columns: int = 1, **layout: Any) -> Iterator[Any]:
        """Yields a (rows, columns) array of axes to draw on. `layout` goes to `Figure.subplots`."""
        with mpl.rc_context(PLOT_STYLE), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = Figure(figsize=(10, 1.2 + 1.7 * rows), layout="constrained")
            yield figure.subplots(rows, columns, squeeze=False, **layout)
            # A log axis would label itself in the mathtext that is switched off.
            for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
                if axis.get_scale() == "log":
                    low, high = sorted(axis.get_view_interval())
                    axis.set_major_formatter("{x:g}")
                    axis.set_minor_formatter("{x:g}" if high < 10 * low else NullFormatter())
            png = io.BytesIO()
            figure.savefig(png, format="png", dpi=110)
        self._parts.append(_Plot(re.sub(r"[^A-Za-z0-9_-]", "_", name), caption, png.getvalue()))

    def write_page(self, path: Path) -> None:
        """One HTML file with the plots inside it."""
        body = "\n".join(part if isinstance(part, str) else _figure(part) for part in self._parts)
        path.write_text(
            '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
            '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
            f"<title>{self._title}</title>\n<style>{PAGE_STYLE}</style>\n<h1>{self._title}</h1>\n{body}\n</html>\n",
            encoding="utf-8",
        )

    def write_folder(self, folder: Path) -> Path:
        """`index.html`, whose path is returned, and each plot as NAME.png beside it."""
        prepare_folder(folder)
        for part in self._parts:
            if isinstance(part, _Plot):
                (folder / f"{part.name}.png").write_bytes(part.png)
        self.write_page(folder / "index.html")
        return folder / "index.html"


def prepare_folder(folder: Path) -> None:
    """Call before long work, so that a report with nowhere to go is found out at once."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
        raise InputError(f"{folder}: cannot be the report's folder: {cause}") from None
    if not os.access(folder, os.W_OK):
        raise InputError(f"{folder}: cannot be the report's folder: it is not writable")


def _row(cell: str, values: Sequence[object]) -> str:
    def tagged(text: str) -> str:
        style = ' class="prose"' * (len(text) > LONGEST_UNBROKEN)
        return f"<{cell}{style}>{escape(text)}</{cell}>"

    return "<tr>" + "".join(tagged(str(value)) for value in values) + "</tr>"


def _figure(plot: _Plot) -> str:
    caption, data = escape(plot.caption), base64.b64encode(plot.png).decode()
    image = f'<img alt="{caption}" src="data:image/png;base64,{data}">'
    return f"<figure>{SCROLLING}{image}</div><figcaption>{caption}</figcaption></figure>"
