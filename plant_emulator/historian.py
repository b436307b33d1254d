"""A record of a run, as a historian keeps it and exports it."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from supervisor.arrays import Floats

# Midnight, as the operator's working hours count from sample 0.
START = datetime(2026, 1, 1, tzinfo=UTC)
DECIMALS = 4


def by_deadband(values: Floats, deadband: float) -> Floats:
    """Each value is held until the true one is more than `deadband` from it. A gap, NaN, ends a hold."""
    if not deadband >= 0:
        raise ValueError(f"a deadband must be 0 or more, not {deadband}")
    logged, held = [], math.nan
    for value in values.tolist():
        if not abs(value - held) <= deadband:
            held = value
        logged.append(held)
    return np.array(logged)


def write_record(
    path: Path,
    columns: Mapping[str, Floats],
    sample_time_s: float,
    deadbands: Mapping[str, float] | None = None,
) -> None:
    """A wide history file with a row for each sample. The columns in `deadbands` are logged by deadband."""
    logged = dict(columns) | {name: by_deadband(columns[name], d) for name, d in (deadbands or {}).items()}
    with path.open("w", encoding="utf-8") as file:
        file.write(",".join(["time", *logged]) + "\n")
        for sample, row in enumerate(np.column_stack(list(logged.values())).tolist()):
            time = (START + timedelta(seconds=sample * sample_time_s)).isoformat().replace("+00:00", "Z")
            file.write(",".join([time, *("" if math.isnan(v) else f"{v:.{DECIMALS}f}" for v in row)]) + "\n")
