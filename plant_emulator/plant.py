"""The plant as its users see it: gates, some physics, and sensors."""

from collections.abc import Collection, Mapping
from typing import Protocol, get_args

import numpy as np

from plant_emulator.forgers import Forgers
from plant_emulator.gates import Gates
from plant_emulator.linear import Channel, StateSpace
from plant_emulator.owner.owner import Owner
from plant_emulator.scenario import AttackKind, ForgeryKind, Scenario, check_scenario, scenario_from_dict
from plant_emulator.sensors import Sensors
from supervisor.arrays import Floats
from supervisor.errors import InputError, suggest
from supervisor.site import Site


class Physics(Protocol):
    """Arrays follow the order of the site's gates and sensors."""

    @property
    def levels_m(self) -> Floats: ...

    @property
    def tailwaters_m(self) -> Floats:
        """Over gates."""

    def step(self, positions: Floats, blocked: set[str], ordered_m3s: Floats) -> tuple[Floats, Floats]:
        """One sample. Returns the mean flow of each gate and each offtake in m³/s, or NaN if unknown.

        `positions` already allows for the attacks; `blocked` is for freezing a crest.
        """

    def close(self) -> None: ...


class Plant:
    def __init__(self, site: Site, scenario: Scenario, seed: int, physics: Physics) -> None:
        self.sample = 0
        self._physics = physics
        self._gates, self._sensors = Gates(site, scenario, seed), Sensors(site, scenario, seed)
        self._forgers = Forgers(site, scenario, seed)
        self._owner = Owner(site, scenario, seed) if scenario.owned_gates else None
        self._owners_commands: dict[str, float] = {}
        self._doubled = [place for place, pool in enumerate(site.pools) if pool.second]
        self._levels = [sensor.name for sensor in site.sensors]
        self._gauged = [place for place, gate in enumerate(site.gates) if gate.tailwater_node]
        self._orders, self._site = list(scenario.orders), site
        self._flows = np.full(len(site.gates) + len(site.sensors), np.nan)
        self._measure()

    @property
    def blocked(self) -> set[str]:
        """Ground truth, for scoring only: the gates that this sample's commands will not reach."""
        return self._gates.blocked

    @property
    def attacks(self) -> dict[str, str]:
        """Ground truth, for scoring only: the kind of attack on each gate and sensor that is under one."""
        return {
            name: each.kind
            for script in (self._gates.script, self._forgers.script)
            for name, each in script.active.items()
        }

    @property
    def true_levels_m(self) -> dict[str, float]:
        """Ground truth, for scoring only."""
        return dict(zip(self._levels, self._physics.levels_m.tolist(), strict=True))

    @property
    def true_flows_m3s(self) -> dict[str, float]:
        """Ground truth, for scoring only: each gate's and each offtake's mean over the last sample."""
        return dict(zip([*self._gates.index, *self._levels], self._flows.tolist(), strict=True))

    @property
    def true_commands(self) -> dict[str, float]:
        """Ground truth, for scoring only: where each gate stood after the last sample, as a command."""
        return dict(zip(self._gates.index, self._gates.standing.tolist(), strict=True))

    @property
    def owners_commands(self) -> dict[str, float]:
        """What the owner wants of its gates, from this sample on. A jammed gate reports it too."""
        return dict(self._owners_commands)

    def read(self) -> dict[str, float | None]:
        """This sample's readings, the same however often they are asked for. None is a gap."""
        return dict(self._readings)

    def advance(self, heads_m: Mapping[str, float]) -> None:
        """Go on by one sample. A gate that is left out keeps its last command, and the owner's take none."""
        ordered = dict.fromkeys([*self._levels, *self._gates.index], 0.0)
        self._orders = [order for order in self._orders if order.end is None or order.end > self.sample]
        for order in self._orders:
            if order.covers(self.sample):
                ordered[order.name] += order.flow_m3s
        orders, pools = np.array(list(ordered.values())), len(self._levels)
        positions = self._gates.command({**heads_m, **self._owners_commands})
        passed, drawn = self._physics.step(positions, self._gates.blocked, orders[:pools])
        self._flows = np.concatenate([passed, drawn])
        if self._owner:
            self._owner.learn_demand(drawn, orders[:pools], orders[pools:])
        self.sample += 1
        self._gates.follow_script(self.sample)
        self._measure()

    def _measure(self) -> None:
        levels = self._physics.levels_m
        if self._gauged:
            levels = np.append(levels, self._physics.tailwaters_m[self._gauged])
        readings = self._sensors.measure(self.sample, np.append(levels, levels[self._doubled]))
        if self._owner:
            # An RTU is wired to its sensor, so a forgery on the way to the supervisor does not reach it.
            self._owners_commands = self._owner.commands(self.sample, readings, levels[: len(self._levels)])
        forged = self._forgers.forged(self.sample, readings, self._gates.commanded)
        self._readings = readings | {name: self._sensors.rounded(level) for name, level in forged.items()}

    def order(self, name: str, flow_m3s: float, start_sample: int, end_sample: int | None = None) -> None:
        """A pool's offtake draws this much more. An order at a gate is the controller's to carry out."""
        keys = {"name": name, "flow_m3s": flow_m3s, "start": start_sample, "end": end_sample}
        self._orders += scenario_from_dict({"order": [keys]}, self._site).orders

    def start_attack(self, gate: str, kind: str = "frozen") -> None:
        self._check(gate, "gate", self._gates.index)
        keys = {"attack": [{"gates": [gate], "kind": kind, "start": self.sample}]}
        self._gates.script.set(gate, scenario_from_dict(keys, self._site).attacks[0])

    def end_attack(self, gate: str) -> None:
        self._check(gate, "gate", self._gates.index)
        self._gates.script.set(gate, None)

    def start_forgery(self, sensor: str, kind: str = "replay") -> None:
        """From the next reading on."""
        keys = {"forgery": [{"sensors": [sensor], "kind": kind, "start": self.sample}]}
        self._forgers.script.set(sensor, scenario_from_dict(keys, self._site).forgeries[0])

    def end_forgery(self, sensor: str) -> None:
        self._check(sensor, "level sensor", self._forgers.names)
        self._forgers.script.set(sensor, None)

    def kinds_of_attack(self, name: str) -> tuple[str, ...]:
        return get_args(AttackKind if name in self._gates.index else ForgeryKind)

    def set_attack(self, name: str, kind: str) -> None:
        """On a gate or a sensor. An empty `kind` ends it."""
        if name in self._gates.index:
            return self.start_attack(name, kind) if kind else self.end_attack(name)
        return self.start_forgery(name, kind) if kind else self.end_forgery(name)

    @staticmethod
    def _check(name: str, noun: str, known: Collection[str]) -> None:
        if name not in known:
            raise InputError(f"there is no {noun} {name!r}{suggest(name, known)}")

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
