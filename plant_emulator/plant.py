"""The plant as its users see it: gates, some physics, and sensors."""

from collections.abc import Mapping
from typing import Protocol

from plant_emulator.gates import Gates
from plant_emulator.linear import Channel, StateSpace
from plant_emulator.scenario import Scenario, check_scenario
from plant_emulator.sensors import Sensors
from supervisor.arrays import Floats
from supervisor.site import Site


class Physics(Protocol):
    """Arrays follow the order of the site's gates and sensors."""

    @property
    def levels_m(self) -> Floats: ...

    def step(self, heads_m: Floats, blocked: set[str]) -> None:
        """One sample. `heads_m` already allows for the attacks; `blocked` is for freezing a crest."""

    def close(self) -> None: ...


class Plant:
    def __init__(self, site: Site, scenario: Scenario, seed: int, physics: Physics) -> None:
        self.sample = 0
        self._physics = physics
        self._gates, self._sensors = Gates(site, scenario), Sensors(site, scenario, seed)
        self._readings = self._sensors.measure(0, physics.levels_m)

    @property
    def blocked(self) -> set[str]:
        """Ground truth, for scoring only: the gates that this sample's commands will not reach."""
        return set(self._gates.blocked)

    @property
    def true_levels_m(self) -> dict[str, float]:
        """Ground truth, for scoring only."""
        return dict(zip(self._readings, self._physics.levels_m.tolist(), strict=True))

    def read(self) -> dict[str, float | None]:
        """This sample's readings, the same however often they are asked for. None is a gap."""
        return dict(self._readings)

    def advance(self, heads_m: Mapping[str, float]) -> None:
        """Go on by one sample. A gate that is left out keeps its last command."""
        self._physics.step(self._gates.command(heads_m), self._gates.blocked)
        self.sample += 1
        self._gates.follow_script(self.sample)
        self._readings = self._sensors.measure(self.sample, self._physics.levels_m)

    def start_attack(self, gate: str) -> None:
        self._gates.set_blocked(gate, True)

    def end_attack(self, gate: str) -> None:
        self._gates.set_blocked(gate, False)

    def close(self) -> None:
        self._physics.close()


def make_plant(site: Site, scenario: Scenario, seed: int | None = None) -> Plant:
    """The plant that the scenario names. `seed` replaces the scenario's own."""
    check_scenario(scenario, site)
    seed = scenario.seed if seed is None else seed
    physics: Physics
    if scenario.plant == "swmm":
        from plant_emulator.swmm.plant import SwmmChannel

        physics = SwmmChannel(site, scenario, seed)
    elif site.system:
        physics = StateSpace(site, site.system, scenario, seed)
    else:
        physics = Channel(site, scenario, seed)
    return Plant(site, scenario, seed, physics)
