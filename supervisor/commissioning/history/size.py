"""Refusing files that are past the limit, before minutes and gigabytes go into reading them."""

import codecs
from pathlib import Path

import numpy as np

from supervisor.commissioning.history.layout import Layout
from supervisor.commissioning.history.names import Names
from supervisor.commissioning.history.sources import Table

WINDOWS = 200
WINDOW_BYTES = 16_384
# For headers and footers. Within this share of the limit, the values are counted as they are read.
MARGIN = 0.003
# A value takes a digit and a separator.
LEAST_BYTES_A_VALUE = 2


def least_values(path: Path, table: Table, layout: Layout, names: Names) -> float:
    """How many values a text file has at the least, going by evenly spread pieces of it."""
    assert table.dialect
    size, densities = path.stat().st_size, []
    width = max(WINDOW_BYTES, 400 * layout.width)
    with path.open("rb") as file:
        # The decoder learns the order of the bytes from the file's start.
        decoder = codecs.getincrementaldecoder(table.encoding)("replace")
        decoder.decode(file.read(4))
        state = b"", decoder.getstate()[1]
        for start in (
            np.linspace(0, max(size - width, 0), min(WINDOWS, size // width + 2), dtype=int) // 4 * 4
        ):
            file.seek(start)
            decoder.setstate(state)
            lines = decoder.decode(file.read(width)).splitlines(keepends=True)[1:-1]
            length = len("".join(lines).encode(table.encoding, "replace")) or 1
            densities.append(
                sum(_values(table.dialect.split(line), layout, names) for line in lines) / length
            )
    least = np.mean(densities) - 3 * np.std(densities) / np.sqrt(len(densities))
    return float(size * least * (1 - MARGIN))


def _values(cells: list[str], layout: Layout, names: Names) -> int:
    if layout.tag is not None:
        return layout.tag < len(cells) and names.signal(cells[layout.tag]) is not None
    return sum(each.value < len(cells) and cells[each.value] != "" for each in layout.series)
