"""Text as people and spreadsheets write it, made fit to compare."""

import re
import unicodedata

MOST_LISTED = 8
BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
REMARK = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")


def listing(names: list[str]) -> str:
    rest = len(names) - MOST_LISTED
    return ", ".join(names[:MOST_LISTED]) + (f" and {rest} more" if rest > 0 else "")


def plain(text: str) -> str:
    """Without letter case, spacing, invisible characters, or a spreadsheet's leading apostrophe."""
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
    return " ".join(text.casefold().split()).removeprefix("'")


def letters(text: str) -> str:
    """Letters and digits alone, without accents."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", plain(text)))


def squeezed(heading: str) -> str:
    """The same, less any remark in brackets: `Time Stamp (UTC)` is `timestamp`."""
    return letters(REMARK.sub("", plain(heading))) or letters(heading)
