"""The plant as its users see it: gates, some physics, and sensors."""

from collections.abc import Mapping
from typing import Protocol

from plant_emulator.gates import Gates
from plant_emulator.linear import Channel, StateSpace
from plant_emulator.scenario import Scenario, check_scenario
from plant_emulator.sensors import Sensors
from supervisor.site import Site


class Plant(Protocol):
    @property
    def sample(self) -> int: ...

    @property
    def blocked(self) -> set[str]:
        """Ground truth, for scoring only: the gates that this sample's commands will not reach."""

    @property
    def true_levels_m(self) -> dict[str, float]:
        """Ground truth, for scoring only."""

    def read(self) -> dict[str, float | None]:
        """This sample's readings, the same however often they are asked for. None is a gap."""

    def advance(self, heads_m: Mapping[str, float]) -> None:
        """Go on by one sample. A gate that is left out keeps its last command."""

    def start_attack(self, gate: str) -> None: ...

    def end_attack(self, gate: str) -> None: ...

    def close(self) -> None: ...


class LinearPlant:
    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        self.sample = 0
        self._gates, self._sensors = Gates(site, scenario), Sensors(site, scenario, seed)
        self._physics = (
            StateSpace(site, site.system, scenario, seed) if site.system else Channel(site, scenario, seed)
        )
        self._readings = self._sensors.measure(0, self._physics.levels_m)

    @property
    def blocked(self) -> set[str]:
        return set(self._gates.blocked)

    @property
    def true_levels_m(self) -> dict[str, float]:
        return dict(zip(self._readings, self._physics.levels_m.tolist(), strict=True))

    def read(self) -> dict[str, float | None]:
        return dict(self._readings)

    def advance(self, heads_m: Mapping[str, float]) -> None:
        self._physics.step(self._gates.command(heads_m))
        self.sample += 1
        self._gates.follow_script(self.sample)
        self._readings = self._sensors.measure(self.sample, self._physics.levels_m)

    def start_attack(self, gate: str) -> None:
        self._gates.set_blocked(gate, True)

    def end_attack(self, gate: str) -> None:
        self._gates.set_blocked(gate, False)

    def close(self) -> None:
        """There is nothing to release."""


def make_plant(site: Site, scenario: Scenario, seed: int | None = None) -> Plant:
    """The plant that the scenario names. `seed` replaces the scenario's own."""
    check_scenario(scenario, site)
    seed = scenario.seed if seed is None else seed
    if scenario.plant == "swmm":
        from plant_emulator.swmm.plant import SwmmPlant

        return SwmmPlant(site, scenario, seed)
    return LinearPlant(site, scenario, seed)
