"""The monitor's latest inputs. A restarted monitor goes through them again, and so is never blind.

They are kept in place of what was learnt from them, which would be void under a changed model.
"""

import base64
from collections import deque
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model

# Enough for the model's check at the usual window. A longer window needs only itself.
USUAL_SAMPLES = 60

# The readings, the applied commands, the ordered offtakes, the pools whose readings were late, and whether a
# restart came just before.
Row = tuple[Floats, Floats, Floats, list[str], bool]


class RecentSamples:
    def __init__(self, model: Model) -> None:
        site = model.site
        self._sample_time_s, self._ends = (
            site.sample_time_s,
            np.cumsum([len(site.instruments), len(site.gates)]),
        )
        # A value that was read with another scale is not worth having.
        self._columns = [[entry.name, entry.scale] for entry in site.tagged]
        self._columns += [[sensor.name, "ordered"] for sensor in site.sensors]
        self._rows: deque[bytes] = deque(maxlen=max(USUAL_SAMPLES, model.window + 1))
        self._late: deque[list[str]] = deque(maxlen=self._rows.maxlen)

    def add(
        self, readings: Floats, applied: Floats, offtakes: Floats, late: Collection[str], restarted: bool
    ) -> None:
        self._late.append(sorted(late))
        self._rows.append(np.concatenate([readings, applied, offtakes, [restarted]]).astype("<f8").tobytes())

    def pack(self) -> dict[str, Any]:
        rows = base64.b64encode(b"".join(self._rows)).decode()
        return {
            "sample_time_s": self._sample_time_s,
            "columns": self._columns,
            "rows": rows,
            "late": list(self._late),
        }

    def unpack(self, packed: Mapping[str, Any] | None) -> list[Row]:
        """The arguments of `add`, for this site. Whatever the other site did not have is NaN."""
        if not packed or packed["sample_time_s"] != self._sample_time_s:
            return []
        stored = {tuple(column): position for position, column in enumerate(packed["columns"])}
        rows = np.frombuffer(base64.b64decode(packed["rows"]), "<f8").reshape(-1, len(stored) + 1)
        positions = np.array([stored.get(tuple(column), -1) for column in self._columns])
        values = np.where(positions >= 0, rows[:, positions], np.nan)
        return [
            (readings, applied, np.nan_to_num(offtakes), late, bool(restarted))
            for readings, applied, offtakes, late, restarted in zip(
                *np.hsplit(values, self._ends), packed["late"], rows[:, -1], strict=True
            )
        ]
