"""A sample's instrument records on disk: 7 bytes an instrument, beside the reading that the sample has.

Nothing is replayed from them, so three digits are enough, and damage costs only the record that it hits.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from supervisor.instruments import InstrumentRecord, Use
from supervisor.journal.encoding import Run, Sample, finite

# A use is stored as its place in the run's `uses`, counted from 1.
NO_RECORD = 0
# The innovation, its standard deviation and the test ratio. A variance would be too small for this type.
FIGURES = 3
FIGURE = np.dtype("<f2")
LARGEST_RATIO = 60_000.0
UNKNOWN = "unknown"
UNKNOWN_REASON = "The journal gives a reason that this release does not know."
REASONS = {use.value: use.sentence for use in Use}
CODES = {use: code for code, use in enumerate(Use, 1)}


@dataclass(frozen=True)
class StoredRecord:
    """An `InstrumentRecord` as it is shown and exported. Its `use` may be one of another release."""

    value: float | None
    expected: float | None
    innovation: float | None
    variance: float | None
    test_ratio: float | None
    use: str
    reason: str


def pack_records(run: Run, records: Mapping[str, InstrumentRecord]) -> tuple[bytes | None, bytes | None]:
    """A sample's `uses` and `innovations`, for a run whose `uses` are this release's."""
    if not records:
        return None, None
    found = [records.get(name) for name in run.instruments]
    figures = [(r.innovation, r.variance, r.test_ratio) if r else (None,) * FIGURES for r in found]
    innovations, variances, ratios = np.array(figures, dtype=float).T
    # What does not fit becomes infinite, and is read back as not known.
    with np.errstate(over="ignore", invalid="ignore"):
        packed = np.stack([innovations, np.sqrt(variances), np.minimum(ratios, LARGEST_RATIO)], 1).astype(
            FIGURE
        )
    return bytes(CODES[record.use] if record else NO_RECORD for record in found), packed.tobytes()


def records_of(sample: Sample) -> dict[str, StoredRecord]:
    """By instrument. A sample from before they were kept has none."""
    run, records = sample.run, {}
    if not (codes := sound_codes(run, sample.uses)):
        return {}
    values = run.unpack(sample.numbers)
    readings = values["readings"] | values["tailwaters_m"] | values["second_levels_m"]
    for name, code, figures in zip(run.instruments, codes, _figures(sample, len(codes)), strict=True):
        if code != NO_RECORD:
            value, innovation, deviation, ratio = finite([readings.get(name), *figures])
            variance = None if deviation is None else float(f"{deviation**2:.4g}")
            expected = None if value is None or innovation is None else round(value - innovation, 9)
            use = use_of(run, code)
            records[name] = StoredRecord(value, expected, innovation, variance, ratio, use, reason_of(use))
    return records


def sound_codes(run: Run, stored: object) -> bytes:
    """One for each of the run's instruments, or none at all."""
    return stored if isinstance(stored, bytes) and len(stored) == len(run.instruments) else b""


def use_of(run: Run, code: int) -> str:
    return run.uses[code - 1] if 0 < code <= len(run.uses) else UNKNOWN


def reason_of(use: str) -> str:
    return REASONS.get(use, UNKNOWN_REASON)


def _figures(sample: Sample, count: int) -> list[list[float]]:
    stored = sample.innovations
    if not isinstance(stored, bytes) or len(stored) != count * FIGURES * FIGURE.itemsize:
        return [[math.nan] * FIGURES] * count
    # By way of text, which has only the digits that were kept.
    digits = np.frombuffer(stored, FIGURE).astype(str)
    figures: list[list[float]] = digits.astype(float).reshape(count, FIGURES).tolist()
    return figures
