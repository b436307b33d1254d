"""What a user can tell the reader where a file cannot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
Sampling = Literal["periodic", "on-change"]


@dataclass(frozen=True)
class ReadOptions:
    # The zone of the times that carry no offset.
    timezone: tzinfo | None = None
    date_order: DateOrder | None = None
    encoding: str | None = None
    # The file's own word for a pool, a gate, or a role such as "time" or "quality".
    columns: Mapping[str, str] = field(default_factory=dict)
    sampling: Sampling | None = None
    good_quality: tuple[str, ...] = ()
    # For `strptime`.
    time_format: str | None = None
    # The unit of values that state none: by pool or gate, or for all those that it suits under "".
    units: tuple[tuple[str, str], ...] = ()
