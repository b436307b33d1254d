"""The cells of a row that give its time: one stamp, a date and a time of day, or a cell for each part."""

import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supervisor.arrays import Floats
from supervisor.commissioning.history.cells import amount
from supervisor.commissioning.history.stamps import DAY_S, Stamp, Stamps, read_clock, read_stamp
from supervisor.commissioning.history.words import plain

Column = Callable[[int], Sequence[str]]


@dataclass(frozen=True)
class TimeCells:
    """Places in a row."""

    # A stamp or a date; or the year, the month and the day; or the year and the day of the year.
    date: tuple[int, ...]
    # None beside a stamp; a time of day; or the hour, the minute and perhaps the second.
    clock: tuple[int, ...] = ()
    zone: int | None = None
    # The zone that a heading or a title states.
    stated_zone: str = ""

    @property
    def places(self) -> tuple[int, ...]:
        return self.date + self.clock


class TimeReader:
    """For one section's rows, in their order."""

    def __init__(self, cells: TimeCells, stamps: Stamps, form: str | None) -> None:
        self._cells, self._stamps, self._form = cells, stamps, form
        self._last_date = ""

    def read(self, column: Column) -> Floats:
        """As `Stamps.numbered`."""
        cells = self._cells
        dates, clocks = self._joined(column, cells.date, "-"), self._joined(column, cells.clock, ":")
        if len(cells.date) == 2:
            dates = [re.sub(r"-(\d+)$", lambda day: f"-{day[1]:0>3}", date) for date in dates]
        if not cells.clock:
            codes, texts = pd.factorize(np.array(dates, dtype=object))
            stamps = [read_stamp(text, self._form) for text in texts]
        else:
            codes, pairs = pd.factorize(pd.Series(list(zip(self._filled(dates), clocks, strict=True))))
            count_s = _count_seconds({clock for _, clock in pairs})
            stamps = [self._paired(date, clock, count_s) for date, clock in pairs]
        numbered: Floats = self._stamps.numbered(stamps)[codes]
        zones = [cells.stated_zone] if cells.zone is None else column(cells.zone)
        codes, texts = pd.factorize(np.array(zones, dtype=object))
        stated = self._stamps.numbered(("", 0, plain(text) or cells.stated_zone) for text in texts)[codes, 2]
        numbered[:, 2] = np.where(numbered[:, 2] > 0, numbered[:, 2], stated)
        return numbered

    @staticmethod
    def _joined(column: Column, places: tuple[int, ...], joint: str) -> Sequence[str]:
        if len(places) < 2:
            return column(places[0]) if places else ()
        return [joint.join(map(str.strip, parts)) for parts in zip(*map(column, places), strict=True)]

    def _filled(self, dates: Sequence[str]) -> list[str]:
        """A report may give the date only when it changes."""
        filled = []
        for date in dates:
            self._last_date = date if date.strip(" -") else self._last_date
            filled.append(self._last_date)
        return filled

    def _paired(self, date: str, clock: str, count_s: Callable[[float], float]) -> Stamp | None:
        if self._form:
            return read_stamp(f"{date.strip()} {clock.strip()}", self._form)
        if not (day := read_stamp(date)):
            return None
        seconds, zone = read_clock(clock) or (count_s(amount(clock)[0]), "")
        if not 0 <= seconds <= DAY_S:
            return None
        return day[0], (day[1] or 0) // DAY_S * DAY_S + seconds, zone or day[2]


def _count_seconds(clocks: set[str]) -> Callable[[float], float]:
    """How to read times of day that are plain numbers: as parts of a day, as hours, or as 18.30 or 1830."""
    texts = [text.strip() for text in clocks if not math.isnan(amount(text)[0])]
    largest = max((amount(text)[0] for text in texts), default=0.0)

    def packed(number: float, places: tuple[int, ...]) -> float:
        if math.isnan(number):
            return number
        digits = f"{round(number):0{2 * len(places)}}"
        parts = [int(digits[at : at + 2]) for at in range(0, 2 * len(places), 2)]
        fits = len(digits) == 2 * len(places) and max(parts[1:]) < 60
        return float(np.dot(parts, places)) if fits else math.nan

    if all(re.fullmatch(r"\d\d?\.[0-5]\d", text) for text in texts) and largest > 0:
        return lambda number: packed(100 * number, (3600, 60))
    if largest <= 24 and not any(re.fullmatch(r"\d{3,}", text) for text in texts):
        size = DAY_S if largest <= 1 and not all(map(str.isdigit, texts)) else 3600
        return lambda number: float(np.round(number * size))
    is_short = largest <= 2400 and all(len(text) < 5 for text in texts)
    return lambda number: packed(number, (3600, 60) if is_short else (3600, 60, 1))
