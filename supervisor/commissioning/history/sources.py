"""From the paths that a user gives to tables of rows: text files, the files in a folder, and sheets."""

import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

from supervisor.commissioning.history import workbook
from supervisor.commissioning.history.dialects import Dialect, Row, dialects
from supervisor.commissioning.history.encoding import find_encoding
from supervisor.commissioning.history.header import LOOK_AHEAD, HeaderFinder
from supervisor.commissioning.history.words import listing
from supervisor.errors import InputError

HEAD_BYTES = 1_000_000
LONGEST_LINE = 4_000_000
MOST_JOINED = 100
QUOTED = re.compile(r'(?:^|(?<=[,;\t|]))"(?:[^"]|"")*"(?=[,;\t|]|\s*$)')
OPEN_QUOTE = re.compile(r'(?:^|[,;\t|])"[^"]*$')
SUFFIXES = ".csv .txt .tsv .tab .dat .asc .prn .rdb .log .xlsx .xlsm .xls .ods .gz .zip".split()  # noqa: SIM905


@dataclass
class Table:
    # A file's path, with any sheet.
    label: str
    # The names of its sheet, its file and its folder. One of them may say whose values it holds.
    titles: tuple[str, ...]
    rows: Iterator[Row]
    # These two for a text file.
    dialect: Dialect | None = None
    encoding: str = ""


def files_in(paths: Sequence[Path], notes: list[str]) -> dict[Path, bool]:
    """Each file, and whether it was named itself and not just its folder."""
    files: dict[Path, bool] = {}
    for path in paths:
        if not path.is_dir():
            files[path] = True
            continue
        found = [
            file
            for file in sorted(path.rglob("*"))
            if file.is_file()
            and not any(part.startswith((".", "~$")) for part in file.relative_to(path).parts)
        ]
        if others := [file.name for file in found if file.suffix.lower() not in SUFFIXES]:
            notes.append(f"Left out {listing(others)} in {path}: name a file itself to have it read.")
        if len(others) == len(found):
            raise InputError(f"{path}: has no journal, and no .csv, .txt or .xlsx files")
        files = {file: False for file in found if file.suffix.lower() in SUFFIXES} | files
    return files


@contextmanager
def blaming(label: object) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{label}: {error}") from None
    except OSError as error:
        raise InputError(f"{label}: cannot be read: {error.strerror}") from None


def is_workbook(path: Path) -> bool:
    with path.open("rb") as file:
        if not file.seekable():
            raise InputError("is a pipe; save it to a file first")
        return file.read(len(workbook.MARK)) == workbook.MARK


@contextmanager
def tables(path: Path, encoding: str | None, finder: HeaderFinder) -> Iterator[list[Table]]:
    titles = path.stem, path.parent.name
    if is_workbook(path):
        with workbook.sheets(path) as sheets:
            yield [Table(f"sheet {name!r}", (name, *titles), rows) for name, rows in sheets]
        return
    with path.open("rb") as raw:
        encoding = encoding or find_encoding(raw.read(HEAD_BYTES), finder.names.count_in)
        raw.seek(0)
        # A byte that cannot be decoded spoils one cell at most.
        with io.TextIOWrapper(raw, encoding, errors="replace") as file:
            lines = _lines(file)
            dialect, head = _dialect(first := list(islice(lines, LOOK_AHEAD)), titles, finder)
            above = head[-1][0] if head else 0
            rows = chain(head, dialect.rows(chain(first[above:], lines), above))
            yield [Table("", titles, rows, dialect, encoding)]


def _lines(file: TextIO) -> Iterator[str]:
    while line := file.readline(LONGEST_LINE):
        if len(line) == LONGEST_LINE:
            raise InputError(f"has a line of over {LONGEST_LINE:,} characters; is it a table?")
        # Files that were joined end to end keep their marks, and a logger that lost power leaves zeros.
        yield line.lstrip("\ufeff\0").rstrip("\x1a\0")


def _joined(lines: list[str]) -> Iterator[tuple[int, str]]:
    """A heading in quotes may run over several lines. A stray quote in a title joins nothing."""
    start = 0
    while start < len(lines):
        texts = ("".join(lines[start : start + count]) for count in range(1, MOST_JOINED))
        whole = next((text for text in texts if not OPEN_QUOTE.search(QUOTED.sub("", text))), lines[start])
        start += max(whole.rstrip("\n").count("\n") + 1, 1)
        yield start, whole


def _dialect(lines: list[str], titles: tuple[str, ...], finder: HeaderFinder) -> tuple[Dialect, list[Row]]:
    """The one under which the most is understood, and the rows above the data."""
    best, most = (Dialect(","), list[Row]()), (-1, False)
    for dialect in dialects(lines):
        # Spaces are in every file, so they separate cells only where nothing else does.
        if dialect.separator in " " and best[0].separator not in " " and most[0] > 0:
            break
        rows = [(number, dialect.split(text)) for number, text in _joined(lines)]
        if header := finder.find(rows):
            width = len(header.sample[0]) if header.sample else 0
            score = header.understood, len(header.cells) == width
            if score > most:
                best, most = (dialect, rows[: header.end]), score
            if score[0] > 1 and score[1]:
                break
    return best
