"""The paper's study: its attack schedule under each of the three formulations."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import get_args

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario, scenario_from_dict
from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.controller import Controller
from supervisor.core.model.prior import prior_factors
from supervisor.core.monitor import Monitor
from supervisor.errors import InputError
from supervisor.simulation.harness import run_closed_loop
from supervisor.site import Site, site_from_dict, site_to_dict
from supervisor.site.schema import Formulation

FORMULATIONS: tuple[Formulation, ...] = get_args(Formulation)
DRAWS_A_RUN = 50
MAX_GATES = 10


@dataclass(frozen=True)
class Trial:
    """One seed under one formulation. Modes are numbered as in `mode_numbers`."""

    # Over the planned windows: Jc, Jd, the true mode (0 where it changed within the window), the verdict.
    control_cost: Floats
    detection_bound: Floats
    true_mode: Ints
    window_verdict: Ints
    plans: Counter[str]
    # Over samples: the true mode, and the verdict of the detector that ends there (0 until one does).
    schedule: Ints
    verdict: Ints
    # Of DRAWS_A_RUN first windows, each in a mode drawn from the prior: how many were misjudged.
    wrong_draws: int


def mode_numbers(blocked: Flags) -> Ints:
    """1 is "none blocked"; then counting in binary, with the first gate as the highest digit."""
    return np.asarray(1 + blocked @ 2 ** np.arange(blocked.shape[-1])[::-1])


def under_each_formulation(site: Site) -> dict[str, Site]:
    if len(site.gates) > MAX_GATES:
        raise InputError(f"the study numbers every mode, so its limit is {MAX_GATES} gates")
    keys = site_to_dict(site)
    return {
        name: site_from_dict(keys | {"planner": keys["planner"] | {"formulation": name}})
        for name in FORMULATIONS
    }


def ticks_a_trial(site: Site, samples: int) -> int:
    return samples + 1 + DRAWS_A_RUN * site.window


def run_trial(site: Site, scenario: Scenario, samples: int, seed: int, tick: Callable[[], None]) -> Trial:
    # One more reading ends the last window.
    record = run_closed_loop(site, scenario, samples + 1, seed, tick)
    schedule, verdict = mode_numbers(record.blocked), mode_numbers(record.window_mode)
    verdict[: site.window] = 0
    windows = [window for window in record.windows if window.start + site.window <= samples]
    modes = [set(schedule[window.start : window.start + site.window]) for window in windows]
    return Trial(
        control_cost=np.array([window.control_cost for window in windows], dtype=float),
        detection_bound=np.array([window.detection_bound for window in windows], dtype=float),
        true_mode=np.array([mode.pop() if len(mode) == 1 else 0 for mode in modes]),
        window_verdict=verdict[[window.start + site.window for window in windows]],
        plans=Counter(str(window.status) for window in windows),
        schedule=schedule,
        verdict=verdict,
        wrong_draws=_misjudged_first_windows(site, seed, tick),
    )


def _misjudged_first_windows(site: Site, seed: int, tick: Callable[[], None]) -> int:
    """The experiment that Jd bounds: one open-loop plan, and a mode drawn from the prior."""
    controller, nothing_read = Controller(site), dict.fromkeys(sensor.name for sensor in site.sensors)
    plan = [controller.step(nothing_read).heads_m for _ in range(site.window)]
    random, wrong = np.random.default_rng(seed), 0
    for _ in range(DRAWS_A_RUN):
        mode = _draw_mode(site, random)
        attacks = [{"gates": [gate], "start": 0} for gate in mode]
        plant = make_plant(site, scenario_from_dict({"attack": attacks}, site), int(random.integers(2**62)))
        monitor = Monitor(site)
        finding = monitor.observe(plant.read(), plan[0])
        for heads in plan:
            plant.advance(heads)
            finding = monitor.observe(plant.read(), heads)
            tick()
        wrong += finding.window_mode != mode
    return wrong


def _draw_mode(site: Site, random: np.random.Generator) -> set[str]:
    mode = set()
    for factor in prior_factors(site):
        digits = int(random.choice(len(factor.probability), p=factor.probability))
        mode |= {site.gates[gate].name for bit, gate in enumerate(factor.gates[::-1]) if digits >> bit & 1}
    return mode
