"""Which of a file's qualities mean that a value can be used."""

import re

import numpy as np

from supervisor.arrays import Flags
from supervisor.commissioning.history import roles
from supervisor.commissioning.history.words import listing, plain, squeezed
from supervisor.errors import InputError

GOOD = re.compile(r"good|ok|valid\b|normal|true|yes|gut\b|bon|buen|-$|null$")
# Good by name, yet no measurement.
UNMEASURED = re.compile(r"overr|clamp|no ?data|edited|forced")
NO_WARNING = ("", "false", "0", "no", "n")
TELLING = re.compile(r"(good|bad|uncertain)\b.*|(good|bad|uncertain)[a-z_]+|ok")
# In a column of free remarks, only these count.
CONDEMNING = re.compile(r"bad|uncertain|invalid|fail|fault|suspect|comm\w* ?(fail|err|los)")
# OPC DA calls these good, and 0 bad. OPC UA calls 0 good, and so is every code below its first uncertain one.
DA_GOOD = set(range(192, 256)) - set(range(216, 220))
UA_UNCERTAIN = 0x4000_0000
UA_UNMEASURED = {0x0096_0000, 0x0030_0000, 0x00A5_0000, 0x00DC_0000}

# For each quality column of a value: its heading, and its cell.
Marks = tuple[tuple[str, str], ...]


def is_quality(cell: str) -> bool:
    """Whether a cell by itself can only be a quality."""
    return bool(TELLING.fullmatch(plain(cell)))


def usable(marks: list[Marks], in_use: Flags, given: tuple[str, ...]) -> Flags:
    """`in_use` says which marks come with a number. An empty cell is good, and so are the `given` words."""
    tables = [{squeezed(heading): plain(cell) for heading, cell in each} for each in marks]
    columns = {key: [table.get(key, "") for table in tables] for table in tables for key in table}
    wanted = set(map(plain, given))
    if lacking := wanted.difference(*columns.values()):
        seen = sorted({word for words in columns.values() for word in words if word})
        has = (
            f"its qualities are {listing(seen)}" if seen else "name its column with --column quality=HEADING"
        )
        raise InputError(f"--good-quality {min(lacking)} matches nothing; {has}")
    good, unclear = np.ones(len(marks), dtype=bool), []
    for heading, words in columns.items():
        if (verdicts := _verdicts(heading, set(words), wanted)) is None:
            unclear.append(words)
        else:
            good &= np.array([word in verdicts for word in words])
    for words in unclear:
        # Codes that we cannot read do not matter if they are all the same where the value is good.
        if len(codes := {word for word, used in zip(words, good & in_use, strict=True) if used} - {""}) > 1:
            raise InputError(
                f"its qualities are the codes {listing(sorted(codes))}; say which is good with --good-quality"
            )
    return good


def _verdicts(heading: str, words: set[str], wanted: set[str]) -> set[str] | None:
    """The good words, or None for codes of an unknown kind."""
    if words & wanted:
        return wanted | {""}
    if roles.WARNING.fullmatch(heading):
        return set(NO_WARNING)
    if roles.REMARKS.fullmatch(heading):
        return {word for word in words if not CONDEMNING.match(word)}
    codes = {word: code for word in words if (code := _code(word)) is not None}
    seen = set(codes.values())
    if min(DA_GOOD) in seen:
        good = DA_GOOD
    elif all(code & 0xFFFF_0000 or code == 0 for code in seen):
        good = {code for code in seen if 0 <= code < UA_UNCERTAIN and code & 0xFFFF_0000 not in UA_UNMEASURED}
    else:
        return None
    by_name = {word for word in words if not word or (GOOD.match(word) and not UNMEASURED.search(word))}
    return by_name | {word for word, code in codes.items() if code in good}


def _code(word: str) -> int | None:
    if hexadecimal := re.fullmatch(r"(?:0x|16#)([0-9a-f]{1,8})", word):
        return int(hexadecimal[1], 16)
    whole = re.fullmatch(r"(-?[0-9]{1,10})([.,]0*)?", word)
    return int(whole[1]) if whole else None
