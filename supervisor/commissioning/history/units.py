"""Units of length and of flow, as files spell them."""

import re
from functools import lru_cache

from supervisor.commissioning.history.words import REMARK, letters, plain
from supervisor.site.display import ACRE_FOOT_M3, FOOT_M

METRES = {
    r"m|met(?:er|re|ro)s?|metri|mtrs?|\u043c": 1.0,
    r"dm": 0.1,
    r"cm|[cz]entimet(?:er|re|ro)s?|\u0441\u043c": 0.01,
    r"mm|mill?imet(?:er|re|ro)s?|\u043c\u043c": 0.001,
    r"ft|feet|foot|ftus|usft": FOOT_M,
    r"in|ins|inch|inches": 0.0254,
}
# A datum, or "of water", may follow. The site's levels must be from the same one.
DATUM = (
    r"(?:above\w*|a[hol]d|a?m?sl|rl|nap|ngf|(?:u|ue|uber)?(?:nn|nhn|m|a)|s[nl]m|n[ag]vd\d*|od|gh|wc|ws|h2o)?"
)
VOLUMES_M3 = {
    r"m3|cum|cubicmet(?:er|re)s?": 1.0,
    r"l|lit(?:er|re)s?": 1e-3,
    r"kl": 1.0,
    r"ml|megalit(?:er|re)s?": 1e3,
    r"ft3|cf|cuft|cubicf(?:ee|oo)t": FOOT_M**3,
    r"af|acft|acref(?:ee|oo)?t": ACRE_FOOT_M3,
    r"g|gal|gallons?": 3.785411784e-3,
    r"mg": 3785.411784,
}
TIMES_S = {r"s|secs?|second": 1, r"m|min|minute": 60, r"h|hr|hour": 3600, r"d|day": 86_400}
M3S = {
    r"cumecs?|cms": 1.0,
    r"cusecs?": FOOT_M**3,
    **{
        f"(?:{volume})(?:p|per)?(?:{time})": size / seconds
        for volume, size in VOLUMES_M3.items()
        for time, seconds in TIMES_S.items()
    },
}
SIGNS = {"'": "ft", "\u2032": "ft", '"': "in", "\u2033": "in"}
# Units that no factor of ours turns into a level or a command.
FOREIGN = re.compile(r"%.*|pct|percent|ma|v|mv|volts?|[kh]?pa|m?bar|psi|counts?|raw|deg|degrees|°|turns")


@lru_cache(maxsize=4096)
def length_factor(unit: str) -> float | None:
    """What one of this unit is in metres."""
    text = SIGNS.get(unit) or plain(unit)
    if "/" in text or text == "ma":
        return None
    word = letters(text)
    for suffix in ("", DATUM):
        for name, size in METRES.items():
            if re.fullmatch(f"(?:{name}){suffix}", word):
                return size
    return None


@lru_cache(maxsize=4096)
def flow_factor(unit: str) -> float | None:
    """What one of this unit is in m³/s."""
    word = letters(unit)
    return next((size for name, size in M3S.items() if re.fullmatch(name, word)), None)


def is_unit(text: str) -> bool:
    text = SIGNS.get(text) or plain(text).strip("()[]{} ")
    return 0 < len(text) < 40 and bool(length_factor(text) or flow_factor(text) or FOREIGN.fullmatch(text))


def unit_in(heading: str) -> str:
    """The unit that a heading is, has in brackets, or ends with: `Level (ft)`, `Level, ft` or `level_ft`."""
    if is_unit(heading):
        return heading.strip().strip("()[]{}")
    for remark in REMARK.findall(heading):
        for part in (remark, *re.split(r"[,;:=]|\bin\b", remark)):
            if is_unit(part):
                return str(part.strip())
    return split_unit(REMARK.sub("", heading))[1]


def split_unit(text: str) -> tuple[str, str]:
    """The words before a unit that ends the text, and that unit. A bare "in" is just a word."""
    for gap in re.finditer(r"(?:^|[\s_,;:.\-/]+)(?:in\s+)?", text.strip()):
        if is_unit(unit := text.strip()[gap.end() :]) and plain(unit) != "in":
            return text.strip()[: gap.start()], unit
    return text, ""
