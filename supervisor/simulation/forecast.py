"""What a site's probe will cost and buy, from a short run of the controller against the site's own model."""

from contextlib import closing
from dataclasses import dataclass

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import RandomOfftakes, Scenario
from supervisor.arrays import Floats
from supervisor.core.controller import Controller
from supervisor.core.decision import Decision
from supervisor.simulation.scoring import SECONDS_A_DAY
from supervisor.site import Site

OFFTAKES_PER_DAY = 2
# A site with more gates than this gets the second of each pair, so that the forecast stays quick.
MANY_GATES = 20
HEALTHY_WINDOWS = 8, 3
ATTACKS = 5, 1
# An attack that is not named within so many windows counts as missed.
PATIENCE_WINDOWS = 2


@dataclass(frozen=True)
class Forecast:
    """Arrays are over gates."""

    travel_a_day: Floats
    moves_a_day: Floats
    unwatched_share: Floats
    # (attacks, gates), in samples. Infinite where it was missed.
    delays: Floats
    # The sets of gates that an alarm could not tell apart.
    confused: set[tuple[str, ...]]


def forecast(site: Site) -> Forecast:
    names, many = [gate.name for gate in site.gates], len(site.gates) > MANY_GATES
    jumps = OFFTAKES_PER_DAY * any(pool.offtake_step_m for pool in site.pools)
    controller, confused = Controller(site), set[tuple[str, ...]]()
    with closing(make_plant(site, Scenario(offtakes=RandomOfftakes(jumps_per_day=jumps)))) as plant:

        def step() -> Decision:
            decision = controller.step(plant.read())
            plant.advance(decision.commands)
            confused.update(tuple(sorted(c.candidates)) for c in decision.conditions if c.candidates)
            return decision

        healthy = [step() for _ in range((1 + HEALTHY_WINDOWS[many]) * site.window)][site.window - 1 :]
        delays = np.full((ATTACKS[many], len(names)), np.inf)
        for attack in delays:
            for group in _far_apart(site):
                for gate in group:
                    plant.start_attack(names[gate])
                for age in range(PATIENCE_WINDOWS * site.window + 1):
                    alarmed = step().alarmed
                    named = [gate for gate in group if age and names[gate] in alarmed]
                    attack[named] = np.minimum(attack[named], age)
                    if np.isfinite(attack[group]).all():
                        break
                for gate in group:
                    plant.end_attack(names[gate])
                for _ in range(PATIENCE_WINDOWS * site.window):
                    if not step().alarmed:
                        break
    moves = np.abs(np.diff([list(each.commands.values()) for each in healthy], axis=0))
    a_day = SECONDS_A_DAY / site.sample_time_s
    unwatched = np.mean([[name in each.unwatched for name in names] for each in healthy], axis=0)
    return Forecast(
        a_day * moves.mean(axis=0), a_day * (moves > 1e-9).mean(axis=0), unwatched, delays, confused
    )


def _far_apart(site: Site) -> list[list[int]]:
    """All the gates, in groups that can be attacked at once: no two have a neighbour in common."""
    everyone = {gate.name for gate in site.gates}
    near = {name: everyone if site.system else {name} for name in everyone}
    for pool in site.pools:
        for name in pool.gate_names:
            near[name] = near[name] | set(pool.gate_names)
    groups: list[tuple[list[int], set[str]]] = []
    for place, gate in enumerate(site.gates):
        if not (group := next((each for each in groups if not each[1] & near[gate.name]), None)):
            groups.append(group := ([], set()))
        group[0].append(place)
        group[1].update(near[gate.name])
    return [gates for gates, _ in groups]
