"""Numbers as historians and spreadsheets spell them."""

import re
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
import pandas as pd

from supervisor.arrays import Floats, Ints
from supervisor.commissioning.history.units import is_unit
from supervisor.commissioning.history.words import plain

AMOUNT = re.compile(r"([+-]?[.,]?\d[\d.,]*(?:e[+-]?\d+)?)(-?)\s*(.*)")
SPACED_THOUSANDS = re.compile(r"(?<=\d)[\s'\u2019_](?=\d{3}(?!\d))")
# 6,606 and 6.606 are each six thousand to some, and six and a bit to others.
TWO_WAYS = re.compile(r"[^\d.,]*[1-9]\d{0,2}[.,]\d{3}(?![\d.,]|[eE][+-]?\d).*")


@lru_cache(maxsize=65_536)
def amount(text: str) -> tuple[float, str]:
    """A number and any unit after it; NaN for anything else. Of a point and a comma, the later is decimal."""
    text = SPACED_THOUSANDS.sub("", re.sub(r'^="(.*)"$', r"\1", plain(text[:100])).replace("\u2212", "-"))
    if not (parts := AMOUNT.fullmatch(re.sub(r"^([+-]) ", r"\1", text))) or (
        parts[3] and not is_unit(parts[3])
    ):
        return np.nan, ""
    digits, decimal = parts[1], max(",.", key=parts[1].rfind)
    if re.fullmatch(rf"[+-]?\d{{1,3}}(\{decimal}\d{{3}}){{2,}}", digits):
        digits = digits.replace(decimal, "")
    elif re.match(r"[+-]?\d{1,3}([.,]\d{3})+[.,]", digits):
        digits = digits.replace(",."[decimal == ","], "")
    try:
        return float(digits.replace(",", ".")) * (-1 if parts[2] else 1), parts[3].strip("()[]")
    except ValueError:
        return np.nan, ""


def is_number(text: str) -> bool:
    return not np.isnan(amount(text)[0])


def amounts(cells: Sequence[str]) -> tuple[Floats, Ints, list[str]]:
    """Each cell's number, and the place of its unit in the list, which begins with none."""
    texts = np.array(cells, dtype=object)
    values = np.array(pd.to_numeric(texts, errors="coerce"), dtype=float)
    places, units = np.zeros(len(texts), dtype=np.intp), {"": 0}
    if (odd := np.isnan(values) & (texts != "")).any():
        codes, distinct = pd.factorize(texts[odd])
        read = [amount(text) for text in distinct]
        values[odd] = np.array([value for value, _ in read])[codes]
        places[odd] = np.array([units.setdefault(unit, len(units)) for _, unit in read])[codes]
    return np.where(np.isfinite(values), values, np.nan), places, list(units)
