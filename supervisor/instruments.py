"""What became of each instrument's reading at a sample. Every instrument gives the same record."""

from dataclasses import dataclass
from enum import StrEnum


class Use(StrEnum):
    """Whether a reading was used, or why not. The journal stores the values: never rename one."""

    sentence: str

    def __new__(cls, value: str, sentence: str) -> "Use":
        member = str.__new__(cls, value)
        member._value_ = value
        member.sentence = sentence
        return member

    USED = "used", "The reading was used."
    MISSING = "missing", "No good reading arrived."
    NO_LINK = "no_link", "The server that holds this reading did not answer."
    BAD_QUALITY = "bad_quality", "The server marked the reading as bad or uncertain."
    STALE = "stale", "The reading's timestamp has stopped, so it is an old one."
    OUT_OF_RANGE = "out_of_range", "The reading is outside the range that this sensor can measure."
    HELD = "held", "The reading has stopped changing, so the sensor may be stuck."
    OUTLIER = "outlier", "The reading is too far from what was expected."
    IMPLAUSIBLE = "implausible", "The readings have moved in a way that the water cannot."
    FORGED = "forged", "The readings do not answer the gates' moves, so they may be forged."
    SPARE = "spare", "Another sensor measures the same level, and its reading was used instead."
    LATE = "late", "The reading arrived too late for its sample."
    SPILLING = "spilling", "The pool is spilling, so its level says little about the gates."
    STARTING = (
        "starting",
        "Weirwatch has just started on this sensor, and has nothing to compare it with yet.",
    )


@dataclass(frozen=True)
class InstrumentRecord:
    """One instrument at one sample, in SI units. A figure that does not exist is None."""

    value: float | None
    # The reading less what was expected.
    innovation: float | None
    # Of the innovation.
    variance: float | None
    # innovation² / (gate² · variance), with the gate in standard deviations, as in PX4: over 1 fails.
    test_ratio: float | None
    use: Use

    @property
    def expected(self) -> float | None:
        return None if self.value is None or self.innovation is None else self.value - self.innovation
