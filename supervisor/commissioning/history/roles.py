"""What a column is for, going by its heading."""

import re
from functools import lru_cache

from supervisor.commissioning.history.units import split_unit
from supervisor.commissioning.history.words import REMARK, squeezed

# Matched in this order against a squeezed heading.
PATTERNS = {
    "zone": r"(time)?zone|tz(cd|name|offset)?|(utc|gmt|timezone)?offset",
    "year": r"year|yyyy|yr|jahr|annee|ano",
    "month": r"month|mon|monat|mois|mes",
    "day-of-year": r"doy|dayofyear|julianday|jday",
    "day": r"day|dd|jour|dia",
    "hour": r"hours?|hh|hr|stunde",
    "minute": r"minutes?|mi|min",
    "second": r"seconds?|ss|sec",
    "date": r"date|datum|fecha",
    "time": r"\w*(time|stamp)(string|utc|gmt|local)?|(local)?date\w*|time\w*|(iso8601|utc|gmt|epoch|unix)\w*"
    r"|ts?|dt|hhmm(ss)?|(uhr)?zeit\w*|heure|horodatage|hora|ora|tijd",
    "quality": r"\w*(quality|status)\w*|qual|qualit(at|e|a)|calidad|q|qc\w*|qf|qualifiers?|cd|flags?|grade\w*"
    r"|validity|(is)?(good|valid)|dataintegrity|(is)?bad|questionable|suspect|invalid|(remark|comment|note|annotation)s?",
    "unit": r"(eng\w*|value)?units?(symbol|name|ofmeasure\w*)?|uom|eu|egu|einheit|unite|unidad",
    "value": r"\w*value\w*|val|reading|result|(mess)?wert|valeur|valore?|waarde",
    "tag": r"tag(name|path)?|point(name)?|item(id|name)?|variable|varname|signal|node(id)?|(full)?name|field",
}
# The roles that --column can give.
NAMED = ("time", "date", "tag", "value", "quality", "unit", "zone")
CALENDAR = ("year", "month", "day-of-year", "day", "hour", "minute", "second")
TIMES = ("time", "date", *CALENDAR)
# Under these headings, "true" means that the value is not to be used.
WARNING = re.compile(r"(is)?bad|questionable|suspect|invalid")
REMARKS = re.compile(r"(remark|comment|note|annotation)s?")
# A time of this kind is not when the value was measured.
HANDLING = re.compile(r"server|receiv|insert|export|creat|modif|updat|import|upload")
# What may stand beside a name, and leave it the level or the command. `G8 position` is not the command.
LEVEL_WORDS = {"water", "level", "stage", "pv", "pegel", "niveau", "nivel"}
COMMAND_WORDS = {"setpoint", "sp", "command", "cmd", "sollwert", "consigne"}


@lru_cache(maxsize=4096)
def role_of(heading: str) -> str | None:
    for text in (heading, split_unit(REMARK.sub("", heading))[0]):
        word = squeezed(text[:200])
        if role := next((role for role, form in PATTERNS.items() if re.fullmatch(form, word)), None):
            return role
    return None


def role_heading(heading: str, remarks: list[str]) -> str:
    """A column's word for its role, less any name of a signal: `P9 Quality` and `G8 Quality` share theirs."""
    words = (word for text in (heading, *remarks) for word in (text, *re.split(r"[\W_]+", text)))
    return min((word for word in words if role_of(word) == "quality"), key=len, default=heading)
