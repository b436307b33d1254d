"""Carrying on when the core fails. No I/O and no clock."""

from collections.abc import Callable
from typing import Any, TypeVar

from supervisor.conditions import Condition, Kind
from supervisor.core.observer import SNAPSHOT_FORMAT

GOOD_SAMPLES_TO_CLEAR = 3

Snapshot = dict[str, Any]
T = TypeVar("T")


class CoreRecovery:
    """What the core has stored may be what fails it. So each failure in a row starts it from less."""

    def __init__(self) -> None:
        self._failures = self._good_samples = 0
        self._cause: str | None = None

    def failed(self, error: Exception) -> None:
        self._failures, self._good_samples = self._failures + 1, 0
        self._cause = f"{type(error).__name__}: {error}"[:200]

    def succeeded(self) -> None:
        self._good_samples += 1
        if self._good_samples >= GOOD_SAMPLES_TO_CLEAR:
            self._failures, self._cause = 0, None

    def start(self, make: Callable[[Snapshot | None], T], snapshot: Snapshot | None) -> T:
        """Only a snapshot that the core cannot even start from costs the alarms that it holds."""
        if not snapshot or not self._failures:
            return make(snapshot)
        kept = "format", "next_sample", "usual_heads_m", "standing", "attacks", "heads_m", "resting_heads_m"
        essentials = {key: snapshot[key] for key in kept if key in snapshot}
        try:
            return make(snapshot if self._failures == 1 else essentials)
        except Exception:
            if self._failures == 1:
                raise
            sample = snapshot.get("next_sample", 0)
            return make({"format": SNAPSHOT_FORMAT, "next_sample": sample, "standing": {}, "attacks": []})

    def conditions(self) -> list[Condition]:
        message = f"The controller failed ({self._cause}). It is being started again."
        return [Condition(Kind.CORE_FAULT, message)] if self._cause else []
