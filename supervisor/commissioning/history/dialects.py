"""From lines of text to rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain

from supervisor.errors import InputError

SEPARATORS = ",;\t| "
RULER = re.compile(r"\s*[-=]+( +[-=]+)+\s*")
# Where spaces separate cells, a time may have some of its own.
SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d\d?:\d\d[^\s"]*(?: [AP]M)?'
    r"(?: (?:[A-Z]{2,4}T|UTC|[+-]\d\d:\d\d))?(?!\S)"
    r"|\S+(?: [(\[][^\s()\[\]]+[)\]])?)"
)
END = "\0end"

# The line on which it ends, and its cells.
Row = tuple[int, list[str]]


@dataclass(frozen=True)
class Dialect:
    # Or else the columns start at fixed places, or a pattern finds the cells.
    separator: str = ""
    starts: tuple[int, ...] = ()
    cell: re.Pattern[str] | None = None

    @property
    def is_spaced(self) -> bool:
        """Whether an empty cell leaves no trace."""
        return self.separator == " " or self.cell is not None

    def split(self, line: str) -> list[str]:
        """One line by itself, so that a stray quote in a title does no harm."""
        if self.starts:
            return [line[a:b].strip() for a, b in zip(self.starts, (*self.starts[1:], None), strict=True)]
        if self.cell:
            return [quoted or bare for quoted, bare in self.cell.findall(line)]
        try:
            return next(csv.reader([line.rstrip("\n")], delimiter=self.separator, skipinitialspace=True), [])
        except csv.Error:
            return []

    def rows(self, lines: Iterable[str], above: int) -> Iterator[Row]:
        """`above` counts the lines before these."""
        if not self.separator:
            yield from enumerate(map(self.split, lines), above + 1)
            return
        reader = csv.reader(chain(lines, [END]), delimiter=self.separator, skipinitialspace=True)
        last = 0
        try:
            for cells in reader:
                if cells and cells[-1].endswith(END):
                    if cells == [END]:
                        return
                    break
                last = reader.line_num
                yield above + last, cells
        except csv.Error:
            pass
        raise InputError(
            f"line {above + last + 1} has a quotation mark that is never closed; was it cut short?"
        )


def dialects(head: list[str]) -> Iterator[Dialect]:
    """Those that these first lines could be in, likeliest first."""
    text = "".join(head)
    yield from (Dialect(separator) for separator in SEPARATORS.strip(" ") if separator in text)
    if ruler := next((line for line in head if RULER.fullmatch(line)), None):
        yield Dialect(starts=(0, *(run.start() for run in list(re.finditer(r"\S+", ruler))[1:])))
    if "  " in text:
        yield Dialect(cell=re.compile(r'"([^"]*)"|(\S+(?: \S+)*)'))
    yield Dialect(" ")
    yield Dialect(cell=SPACED_CELL)
