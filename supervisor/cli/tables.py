"""Plain tables for the terminal."""

from collections.abc import Sequence
from typing import TextIO


def print_table(columns: Sequence[str], rows: list[list[str]], file: TextIO | None = None) -> None:
    widths = [max(map(len, cells)) for cells in zip(columns, *rows, strict=True)]
    print(file=file)
    for row in (columns, *rows):
        print(
            "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip(), file=file
        )
