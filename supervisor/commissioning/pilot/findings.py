"""Everything that the page is written from."""

from dataclasses import dataclass
from datetime import tzinfo
from functools import cached_property
from typing import Protocol

from supervisor.arrays import Floats
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.pilot.alarm_log import LoggedAlarm
from supervisor.commissioning.pilot.coverage import Coverage, GateFigures
from supervisor.commissioning.pilot.staging import Trial, Unmeasured
from supervisor.site import Site


class ProbeForecast(Protocol):
    """From a simulation of the site under its probe. Arrays are over gates."""

    @property
    def travel_a_day(self) -> Floats: ...

    @property
    def moves_a_day(self) -> Floats: ...

    @property
    def unwatched_share(self) -> Floats: ...

    @property
    def delays(self) -> Floats:
        """(attacks, gates), in samples. Infinite where it was missed."""

    @property
    def confused(self) -> set[tuple[str, ...]]: ...


@dataclass(frozen=True)
class Staged:
    # Over gates.
    trials: list[Trial | Unmeasured]
    onsets: int
    # For how long each failed move was followed.
    within_s: float


@dataclass(frozen=True)
class Findings:
    site: Site
    history: History
    alarms: list[LoggedAlarm]
    coverage: Coverage
    # These two are for an ordinary record alone. In place of a forecast there may be why there is none.
    staged: Staged | None = None
    forecast: ProbeForecast | str | None = None

    @cached_property
    def gates(self) -> list[GateFigures]:
        return self.coverage.figures(self.history)

    @property
    def zone(self) -> tzinfo:
        return self.site.zone or self.history.zone
