"""From a file's first bytes to its encoding."""

import codecs
from collections.abc import Callable

from charset_normalizer import from_bytes

from supervisor.errors import InputError

NOT_TEXT = {
    b"\xd0\xcf\x11\xe0": "is an old or a protected workbook; save it as .xlsx or CSV, with no password",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"SQLite format": "is a database; give the daemon's state directory, not a file in it",
}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


def find_encoding(head: bytes, names_in: Callable[[str], int]) -> str:
    """`names_in` counts the expected names in a text."""
    for start, advice in NOT_TEXT.items():
        if head.startswith(start):
            raise InputError(advice)
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    # Digits fill a history, and in UTF-16 each has a zero byte beside it.
    even, odd = head[:4000:2].count(0), head[1:4000:2].count(0)
    if max(even, odd) > len(head[:4000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Numbers read alike in every code page, so the right one is that in which the names are found.
        usual = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "cp949"]
        guesses = [*usual, *(match.encoding for match in from_bytes(head[:50_000]))]
        return max(guesses, key=lambda guess: names_in(head[:50_000].decode(guess, "replace")))
    return "utf-8"
