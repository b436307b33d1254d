"""What every monitor shares: how it is given a sample, its screen, and how it carries on after a restart."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Floats
from supervisor.conditions import Kind
from supervisor.core.decision import Finding
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.model.fingerprint import fingerprints
from supervisor.core.model.values import to_array
from supervisor.core.recent import RecentSamples
from supervisor.core.screen.screen import Screen
from supervisor.core.types.observations import Observations
from supervisor.core.types.scan import Scan
from supervisor.errors import InputError
from supervisor.site import Site

SNAPSHOT_FORMAT = 1

Values = Mapping[str, float | None]


class Observer(ABC):
    """Its findings depend on the readings, commands, orders and restarts alone, so they replay exactly.

    `stored` is the snapshot of any earlier monitor or controller, or empty.
    """

    def __init__(self, site: Site, stored: Mapping[str, Any]) -> None:
        if stored and stored.get("format") != SNAPSHOT_FORMAT:
            raise InputError(f"the stored state has format {stored.get('format')}, from a later release")
        self.model = model = Model(site)
        self.reading_index = {each.name: place for place, each in enumerate(site.instruments)}
        self._recent, self._fingerprints = RecentSamples(model), fingerprints(site)
        self._screen, self._restarted = Screen(model), False
        self._earlier = self._recent.unpack(stored.get("recent"))
        self._first_sample: int = stored.get("next_sample", 0) - len(self._earlier)

    @property
    @abstractmethod
    def next_sample(self) -> int: ...

    @abstractmethod
    def snapshot(self) -> dict[str, Any]:
        """What a later monitor needs to carry on, as JSON types. Everything goes by name."""

    @abstractmethod
    def _step(self, scan: Scan) -> tuple[Observations, Finding]: ...

    def observe(
        self,
        readings: Values,
        applied_m: Values,
        late: Collection[str] = (),
        ordered_m3s: Values | None = None,
    ) -> Finding:
        """One sample. `applied_m` holds the commands in force since the last one; None or absent is unknown.

        `ordered_m3s` is the extra flow that was ordered meanwhile.
        The readings of the `late` pools are good enough to steer by, but are no evidence about any gate.
        """
        model = self.model
        return self.observe_arrays(
            to_array(readings, self.reading_index, "pool"),
            to_array(applied_m, model.gate_index, "gate"),
            late,
            to_array(ordered_m3s, model.router.columns, "pool") if ordered_m3s else None,
        )

    def observe_arrays(
        self,
        readings: Floats,
        applied: Floats,
        late: Collection[str] = (),
        ordered_m3s: Floats | None = None,
    ) -> Finding:
        """`ordered_m3s` runs over the sensors, and then perhaps the gates."""
        ordered = np.zeros(len(self.model.router.columns))
        if ordered_m3s is not None:
            ordered[: ordered_m3s.size] = np.where(np.isnan(ordered_m3s), 0.0, ordered_m3s)
        observations, finding = self._step(Scan(readings, applied, ordered, late, self._restarted))
        self._recent.add(readings, applied, observations.offtakes_m3s, late, self._restarted)
        self._restarted = False
        return finding

    def _snapshot(self, latches: Mapping[Kind, Latch]) -> dict[str, Any]:
        return {
            "format": SNAPSHOT_FORMAT,
            "next_sample": self.next_sample,
            "standing": {kind.value: latch.raised() for kind, latch in latches.items()},
            "runs": {kind.value: latch.runs() for kind, latch in latches.items()},
            "models": self._fingerprints,
            **self._screen.snapshot(),
            "recent": self._recent.pack(),
        }

    def _observe_again(self, stored: Mapping[str, Any]) -> None:
        """Goes through the stored samples. The next one comes after a restart."""
        self._screen.restore(stored)
        for readings, applied, offtakes, late, restarted in self._earlier:
            self._restarted = restarted
            self.observe_arrays(readings, applied, late, offtakes)
        self._screen.restore(stored)
        self._restarted, self._earlier = True, []

    def _has_same_model(self, stored: Mapping[str, Any], name: str) -> bool:
        """A snapshot that names no models is from a release that kept everything."""
        return bool(stored.get("models", self._fingerprints).get(name) == self._fingerprints[name])
