"""The sheets of an .xlsx workbook, as rows of text."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, datetime, time, timedelta
from pathlib import Path
from typing import Any

from supervisor.commissioning.history.dialects import Row
from supervisor.commissioning.history.units import is_unit
from supervisor.errors import InputError

MARK = b"PK\x03\x04"
# Unpacked. That is about ten million cells, which take minutes.
MOST_BYTES = 400_000_000


@contextmanager
def sheets(path: Path) -> Iterator[list[tuple[str, Iterator[Row]]]]:
    """Each sheet's name and rows. A formula gives the value that was last worked out."""
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings(action="ignore", category=UserWarning):
        with _faults():
            with zipfile.ZipFile(file) as archive:
                size = sum(part.file_size for part in archive.infolist())
            if size > MOST_BYTES:
                raise InputError(
                    f"unpacks to more than the limit of {MOST_BYTES // 10**6} MB; save it as CSV"
                )
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield [(sheet.title, _rows(sheet)) for sheet in book.worksheets]


@contextmanager
def _faults() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception:
        # A damaged archive can raise nearly anything.
        raise InputError("is a damaged workbook, or an archive of another kind; save it as CSV") from None


def _rows(sheet: Any) -> Iterator[Row]:
    with _faults():
        # Some writers state the wrong size, which would cut the sheet short.
        sheet.reset_dimensions()
        for line, cells in enumerate(sheet.iter_rows(), 1):
            yield line, [_text(cell) for cell in cells]


def _text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime):
        # Days in floating point leave times a hair short of the second.
        return (value + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(value, time):
        value = datetime.combine(date.min, value) - datetime.min
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if value is None or isinstance(value, str | bool | date):
        return "" if value is None else str(value)
    # A fourth decimal says that the point is no mark of thousands. A format may show a unit.
    number = re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value))
    shown = "".join(a or b for a, b in re.findall(r'"([^"]*)"|\\(.)', cell.number_format.partition(";")[0]))
    return f"{number} {shown}" if is_unit(shown) else number + "%" * ("%" in cell.number_format)
