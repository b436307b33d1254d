"""Closed-loop runs of the controller against the emulator's plant, for tests that read as timelines."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller, load_site
from supervisor.orders import Orders
from supervisor.site import site_from_dict, site_to_dict

# As released, with no budget and a window of 20. Its probe is strong, so timelines can be short.
UNBUDGETED = str(Path(__file__).parents[1] / "compatibility/releases/6bf99eb/sites/haughton.toml")
FIELD = {"gains": {"error": 0.15}, "offtakes": {"jumps_per_day": 2}}


def changed(name, edit):
    data = site_to_dict(load_site(name))
    edit(data)
    return site_from_dict(data)


def attack(gates, start, end=None):
    return {"gates": gates.split(), "start": start} | ({} if end is None else {"end": end})


def ordering(**orders):
    return lambda controller: controller.set_orders(Orders(**orders))


def restart(controller, site=UNBUDGETED):
    site = load_site(site) if isinstance(site, str) else site
    return Controller(site, resume=json.loads(json.dumps(controller.snapshot())))


def failing(pool, start, end, reading):
    """For `run`'s `reads`. `reading` takes the samples since the start, and the sound reading."""
    return lambda sample, sound: (
        sound | ({pool: reading(sample - start, sound[pool])} if start <= sample < end else {})
    )


@dataclass
class Run:
    site: object
    decisions: list
    levels: np.ndarray
    readings: list
    # The true flow of each gate and offtake, after each decision.
    flows: list

    @property
    def errors(self):
        return self.levels - [sensor.setpoint_m for sensor in self.site.sensors]

    @property
    def heads(self):
        return np.array([list(decision.heads_m.values()) for decision in self.decisions])

    def flow(self, name):
        return np.array([flows[name] for flows in self.flows])

    def spells(self, kind):
        """{gate or pool: [(first sample up, first sample down or None), ...]}"""
        spells, standing = {}, set()
        for decision in self.decisions:
            now = {c.gate or c.pool for c in decision.conditions if c.kind == kind}
            for name in now - standing:
                spells.setdefault(name, []).append((decision.sample, None))
            for name in standing - now:
                spells[name][-1] = (spells[name][-1][0], decision.sample)
            standing = now
        return spells

    def kinds(self):
        return {condition.kind for decision in self.decisions for condition in decision.conditions}


def run(site, samples, seed=0, *, truth=None, at=None, controller=None, reads=None, **scenario):
    """`truth` is the plant's own site, if the model is to be wrong. `at` maps samples to actions.

    `reads(sample, readings)` returns what faulty sensors give in place of those readings.
    """
    site = load_site(site) if isinstance(site, str) else site
    plant = make_plant(truth or site, scenario_from_dict(scenario, truth or site), seed)
    if controller is None:
        controller = Controller(site)
        for each in scenario.get("order", ()):
            controller.order(each["name"], each["flow_m3s"], each["start"], each.get("end"))
    decisions, levels, readings, flows = [], [], [], []
    for sample in range(samples):
        if at and sample in at:
            controller = at[sample](controller) or controller
        readings.append(reads(sample, plant.read()) if reads else plant.read())
        decisions.append(controller.step(readings[-1]))
        levels.append(list(plant.true_levels_m.values()))
        plant.advance(decisions[-1].heads_m)
        flows.append(plant.true_flows_m3s)
    plant.close()
    return Run(site, decisions, np.array(levels), readings, flows)
