"""All the gates that the owner runs, as the plant sees them."""

from collections.abc import Mapping

import numpy as np

from plant_emulator.owner.hand import Operator
from plant_emulator.owner.level_loop import LevelLoop
from plant_emulator.scenario import Scenario
from supervisor.arrays import Floats
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws


class Owner:
    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        self._names, self._laws = [gate.name for gate in site.gates], GateLaws(site)
        self._loops = {
            place: LevelLoop(site, self._laws, place, scenario.level_loops[name])
            for place, name in enumerate(self._names)
            if name in scenario.level_loops
        }
        self._operator = Operator(site, self._laws, scenario.by_hand, scenario.operator, seed)
        self._steady_m3s: Floats | None = None
        self._offtakes_m3s, self._deliveries_m3s = np.zeros(len(site.pools)), np.zeros(len(site.gates))

    def learn_demand(self, offtakes_m3s: Floats, ordered_m3s: Floats, deliveries_m3s: Floats) -> None:
        """Of the sample just gone: what each pool's offtake drew, and the orders at pools and at gates."""
        if self._steady_m3s is None:
            self._steady_m3s = offtakes_m3s - ordered_m3s
        self._offtakes_m3s = np.nan_to_num(offtakes_m3s - self._steady_m3s)
        self._deliveries_m3s = deliveries_m3s

    def commands(
        self, sample: int, readings: Mapping[str, float | None], true_levels_m: Floats
    ) -> dict[str, float]:
        """Call once for each sample, in order."""
        wanted = self._operator.step(sample, true_levels_m, self._offtakes_m3s, self._deliveries_m3s)
        wanted |= {place: loop.step(readings[loop.pool]) for place, loop in self._loops.items()}
        positions = np.array([wanted.get(place, 0.0) for place in range(len(self._names))])
        commands = self._laws.turn(positions).tolist()
        return {self._names[place]: commands[place] for place in sorted(wanted)}
