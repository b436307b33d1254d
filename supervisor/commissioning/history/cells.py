"""Numbers and qualities as historians and spreadsheets spell them."""

import re

import numpy as np
import pandas as pd

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.history.names import plain
from supervisor.errors import InputError

GOOD_WORDS = ("good", "ok", "valid", "normal", "true")
# OPC DA calls these good, and 0 bad. OPC UA calls 0 good, and so is every code below its first uncertain one.
DA_GOOD = range(192, 256)
UA_UNCERTAIN = 0x4000_0000


def numbers(cells: pd.Series) -> Floats:
    """NaN for whatever is no number. Of a point and a comma, the later is the decimal mark."""
    values = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=float, copy=True)
    odd = np.isnan(values) & (cells != "").to_numpy()
    if odd.any():
        codes, texts = pd.factorize(cells[odd])
        tidied = pd.Series([_tidied(text) for text in texts], dtype=object)
        values[odd] = pd.to_numeric(tidied, errors="coerce").to_numpy(dtype=float)[codes]
    return np.where(np.isfinite(values), values, np.nan)


def _tidied(text: str) -> str:
    text = re.sub(r"[\s'\u2019\"=]", "", plain(text)).replace("\u2212", "-")
    text = re.sub(r"(?<=\d)m$", "", text)
    if text.rfind(",") > text.rfind("."):
        return text.replace(".", "").replace(",", ".")
    return text.replace(",", "")


def good_qualities(qualities: list[str], given: tuple[str, ...]) -> Flags:
    """Which of a file's qualities mean that the value can be used. An empty one does."""
    words = [plain(quality) for quality in qualities]
    if given:
        return np.array([word in ("", *map(plain, given)) for word in words])
    codes = {word: code for word in words if (code := _code(word)) is not None}
    seen = set(codes.values())
    if seen & set(DA_GOOD):
        good = seen & set(DA_GOOD)
    elif all(code & 0xFFFF_0000 or code == 0 for code in seen):
        good = {code for code in seen if 0 <= code < UA_UNCERTAIN}
    elif len(seen) == 1:
        good = seen
    else:
        listed = ", ".join(map(str, sorted(seen)[:6]))
        raise InputError(f"its qualities are the codes {listed}; say which is good with --good-quality")
    return np.array([codes[w] in good if w in codes else not w or w.startswith(GOOD_WORDS) for w in words])


def _code(word: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,8}", word):
        return int(word, 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})([.,]0*)?", word)
    return int(whole[1]) if whole else None
