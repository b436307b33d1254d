"""One closed-loop run, and the record of it."""

from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario
from supervisor.conditions import Kind
from supervisor.core.controller import Controller
from supervisor.core.types.plan import Status
from supervisor.errors import InputError
from supervisor.simulation.script import timed_orders
from supervisor.site import Site

# Samples times (gates + sensors). A record of this size takes about half a gigabyte.
MAX_RECORD = 20_000_000


@dataclass(frozen=True)
class Window:
    start: int
    status: Status
    control_cost: float | None
    detection_bound: float | None


@dataclass
class Trajectory:
    """Arrays are (samples, sensors) or (samples, gates), in the site's order. NaN is "none"."""

    site: Site
    samples: int
    windows: list[Window] = field(default_factory=list)
    # How often each kind of condition began.
    raised: Counter[Kind] = field(default_factory=Counter)

    def __post_init__(self) -> None:
        sensors, gates = (self.samples, len(self.site.sensors)), (self.samples, len(self.site.gates))
        self.levels_m, self.readings_m, self.setpoints_m = np.zeros((3, *sensors))
        self.heads_m, self.probability = np.zeros((2, *gates))
        # `blocked[k]` is about the command of sample k, so it first shows in the reading of sample k + 1.
        self.blocked, self.alarmed, self.window_mode = np.zeros((3, *gates), dtype=bool)


def check_length(site: Site, samples: int) -> None:
    most = MAX_RECORD // (len(site.gates) + len(site.sensors))
    if samples > most:
        raise InputError(f"samples: the limit for one run of this site is {most:,}; use more runs instead")


def run_closed_loop(
    site: Site,
    scenario: Scenario,
    samples: int,
    seed: int,
    tick: Callable[[], None] = lambda: None,
    fitted: Site | None = None,
) -> Trajectory:
    """`tick` is called after each sample. The controller goes by the `fitted` site, if there is one."""
    record, controller = Trajectory(site, samples), Controller(fitted or site)
    controller.set_timed_orders(timed_orders(scenario))
    gates, sensors = [gate.name for gate in site.gates], [sensor.name for sensor in site.sensors]
    standing: set[tuple[Kind, str | None, str | None, str | None]] = set()
    with closing(make_plant(site, scenario, seed)) as plant:
        for sample in range(samples):
            readings, levels, blocked = plant.read(), plant.true_levels_m, plant.attacks
            decision = controller.step(readings)
            record.levels_m[sample] = [levels[name] for name in sensors]
            record.readings_m[sample] = [readings[name] for name in sensors]
            record.setpoints_m[sample] = [decision.setpoints_m[name] for name in sensors]
            record.heads_m[sample] = [decision.heads_m[name] for name in gates]
            record.probability[sample] = [decision.probability[name] for name in gates]
            record.blocked[sample] = [name in blocked for name in gates]
            named = decision.alarmed | {c.gate for c in decision.conditions if c.kind is Kind.GATE_DEGRADED}
            record.alarmed[sample] = [name in named for name in gates]
            record.window_mode[sample] = [name in (decision.window_mode or ()) for name in gates]
            if plan := decision.new_plan:
                record.windows.append(Window(sample, plan.status, plan.control_cost, plan.detection_bound))
            keys = {condition.key for condition in decision.conditions}
            record.raised.update(key[0] for key in keys - standing)
            standing = keys
            plant.advance(decision.heads_m)
            tick()
    return record
