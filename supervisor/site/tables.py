"""Reading a TOML file into validated tables, with one message that names the key at fault."""

import codecs
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError

from supervisor.errors import InputError, suggest

MAX_FILE_BYTES = 4_000_000
# No quantity in metres or seconds comes near this, and products of a few of them stay finite.
MAX_MAGNITUDE = 1e12


def _printable(name: str) -> str:
    # The two joiners are part of ordinary spelling in Persian and the Indic scripts.
    if not name.replace("\u200c", "").replace("\u200d", "").isprintable() or name != name.strip():
        raise ValueError("must be printable text with no space at either end")
    return name


Number = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]
Positive = Annotated[float, Field(gt=0, le=MAX_MAGNITUDE)]
NonNegative = Annotated[float, Field(ge=0, le=MAX_MAGNITUDE)]
Name = Annotated[str, Field(min_length=1, max_length=80), AfterValidator(_printable)]


class Table(BaseModel):
    """A TOML table: no unknown keys, no NaN, no text where a number belongs."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


TableT = TypeVar("TableT", bound=Table)


def read_toml_text(path: Path) -> str:
    """The text of a TOML file, however an editor saved it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES // 1_000_000} MB")
    try:
        text = raw.decode(_encoding(raw))
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 or UTF-16 text; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")


def read_toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_toml_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"is not valid TOML: {error}") from None
    except RecursionError:
        raise InputError("is not valid TOML: its arrays are nested too deeply") from None


def validate(schema: type[TableT], data: Mapping[str, Any]) -> TableT:
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        # A misspelt key is both unknown and missing; the unknown one is the useful report.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    place = _place(fault["loc"], data)
    if fault["type"] == "extra_forbidden":
        cause = "unknown key" + suggest(str(fault["loc"][-1]), _keys_at(schema, fault["loc"][:-1]))
    elif fault["type"] == "missing":
        cause = "this key is required"
    elif fault["type"] == "value_error":
        cause = fault["msg"].removeprefix("Value error, ")
    elif fault["type"] == "model_type":
        cause = "should be a table"
    else:
        cause = fault["msg"].removeprefix("Input ")
        if not isinstance(fault["input"], list | dict):
            cause += f", not {fault['input']!r:.60}"
    raise InputError(f"{place}: {cause}" if place else cause)


def _encoding(raw: bytes) -> str:
    if raw.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    # TOML starts with an ASCII character, so a zero byte beside it means UTF-16 with no mark.
    if raw[1:2] == b"\0":
        return "utf-16-le"
    return "utf-16-be" if raw[:1] == b"\0" else "utf-8-sig"


def _place(location: tuple[int | str, ...], data: Any) -> str:
    """`pool[P9].inflow[1].alpha`: entries go by their name, or else count from 1."""
    place = ""
    for step in location:
        if isinstance(step, int):
            data = data[step] if isinstance(data, list) else None
            name = data.get("name") if isinstance(data, dict) else None
            place += f"[{name if isinstance(name, str) and name.isprintable() and name else step + 1}]"
        else:
            data = data.get(step) if isinstance(data, Mapping) else None
            place += f".{step}"
    return place.removeprefix(".")


def _keys_at(schema: type[Table], location: tuple[int | str, ...]) -> list[str]:
    fields = {field.alias or name: field for name, field in schema.model_fields.items()}
    for position, step in enumerate(location):
        if isinstance(step, str) and step in fields:
            inner = _table_in(fields[step].annotation)
            return _keys_at(inner, location[position + 1 :]) if inner else []
    return list(fields)


def _table_in(annotation: Any) -> type[Table] | None:
    if isinstance(annotation, type) and issubclass(annotation, Table):
        return annotation
    return next(filter(None, map(_table_in, get_args(annotation))), None)
