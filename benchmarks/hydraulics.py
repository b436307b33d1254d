"""Commissioning on EPA SWMM: gather, fit, then count false alarms and name attacks.

Every run gathers its own two days and fits its own model, so the figures cover the luck of the fit.
"""

import argparse
import math
from collections import Counter
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy import stats

from benchmarks.canal.attacks import attack
from plant_emulator.plant import Plant, make_plant
from plant_emulator.scenario import load_scenario
from supervisor.cli.arguments import positive_integer
from supervisor.commissioning.identify import identify
from supervisor.conditions import ATTACK_KINDS
from supervisor.core.controller import Controller
from supervisor.core.decision import Decision
from supervisor.simulation.commission import gather, samples_in
from supervisor.simulation.parallel import run_all
from supervisor.site import Site, load_site

# Seeds below this were used for tuning.
FIRST_SEED = 3000
DEADLINE = 20
ATTACK_SAMPLES = 40
REST_SAMPLES = 60, 80
GATHER_DAYS = {"two-pool": 2, "asce1": 2, "asce2": 5}


@dataclass
class Tally:
    healthy_days: float = 0.0
    false_alarms: int = 0
    # Other alarms in health, by kind.
    others: Counter[str] = field(default_factory=Counter)
    level_rms_m: float = math.nan
    # For each attack: samples until its gate was named, and whether any other gate was.
    delays: list[float] = field(default_factory=list)
    innocent: list[bool] = field(default_factory=list)
    unfitted: int = 0


def swmm_plant(site: Site, seed: int, freezes: str = "setpoint") -> Plant:
    scenario = load_scenario(f"{site.name}-swmm", site)
    return make_plant(site, scenario.model_copy(update={"freezes": freezes}), seed)


class Trial:
    """The plant is always built from the site as shipped. Only the controller gets the fitted one."""

    def __init__(self, site: Site, plant: Plant, tick: Callable[[], None]) -> None:
        self.site, self.plant, self.tick = site, plant, tick
        self.controller = Controller(site)

    def step(self) -> Decision:
        decision = self.controller.step(self.plant.read())
        self.plant.advance(decision.heads_m)
        self.tick()
        return decision

    def stay_healthy(self, samples: int, tally: Tally) -> None:
        standing, squares = set(), 0.0
        for _ in range(samples):
            levels = self.plant.true_levels_m
            decision = self.step()
            squares += sum((levels[name] - aim) ** 2 for name, aim in decision.setpoints_m.items())
            keys = {condition.key for condition in decision.conditions}
            tally.others.update(str(key[0]) for key in keys - standing)
            standing = keys
        tally.false_alarms = sum(tally.others.pop(kind, 0) for kind in ATTACK_KINDS)
        tally.healthy_days = samples * self.site.sample_time_s / 86_400
        tally.level_rms_m = math.sqrt(squares / samples / len(self.site.pools))

    def attack(self, gate: str, rest: int, tally: Tally) -> None:
        delay, innocent = attack(self.plant, self.step, gate, ATTACK_SAMPLES, rest)
        tally.delays.append(delay)
        tally.innocent.append(innocent)


def run(
    name: str, seed: int, days: float, attacks: int, fits: bool, tick: Callable[[], None]
) -> dict[str, Tally]:
    """One commissioning, then its healthy days and its attacks of both kinds."""
    site = fitted = load_site(name)
    tallies = {"setpoint": Tally(), "crest": Tally()}
    if fits:
        with closing(swmm_plant(site, 3 * seed)) as plant:
            found = identify(site, gather(site, plant, samples_in(site, GATHER_DAYS[name])))
        fitted = found.new
        tallies["setpoint"].unfitted = sum(len(p.old.gate_names) - len(p.gain_errors) for p in found.pools)
    random = np.random.default_rng(seed)
    for offset, (freezes, tally) in enumerate(tallies.items(), 1):
        with closing(swmm_plant(site, 3 * seed + offset, freezes)) as plant:
            trial = Trial(fitted, plant, tick)
            # A healthy channel is the same under both kinds of attack, so its days are run once.
            trial.stay_healthy(samples_in(site, days) if freezes == "setpoint" else REST_SAMPLES[1], tally)
            for turn in range(attacks):
                gate = site.gates[(seed * attacks + turn) % len(site.gates)].name
                trial.attack(gate, int(random.integers(*REST_SAMPLES)), tally)
    return tallies


def share(flags: list[bool]) -> str:
    interval = stats.binomtest(sum(flags), len(flags)).proportion_ci()
    return f"{sum(flags)} of {len(flags)}: {np.mean(flags):.1%} ({interval.low:.1%} to {interval.high:.1%})"


def summary(runs: list[dict[str, Tally]]) -> dict[str, str]:
    """Brackets hold 95% intervals: exact Poisson and binomial ones, and Student's over the runs."""
    healthy = [tallies["setpoint"] for tallies in runs]
    days, alarms = sum(t.healthy_days for t in healthy), sum(t.false_alarms for t in healthy)
    low, high = np.nan_to_num(stats.gamma.ppf([0.025, 0.975], [alarms, alarms + 1])) * 365 / days
    rms = 100 * np.array([tally.level_rms_m for tally in healthy])
    margin = stats.t.ppf(0.975, len(rms) - 1) * stats.sem(rms) if len(rms) > 1 else math.nan
    others = sum((tally.others for tally in healthy), Counter())
    rows = {
        "False attack alarms": f"{alarms} in {days:.0f} days ({low:.1f} to {high:.1f} a year)",
        "Other alarms in health": ", ".join(f"{count} {kind}" for kind, count in others.items()) or "none",
        "Level RMS in health": f"{np.sqrt(np.mean(rms**2)):.2f} cm (± {margin:.2f})",
        "Gains left unfitted": str(sum(tally.unfitted for tally in healthy)),
    }
    for freezes in runs[0]:
        delays = [delay for tallies in runs for delay in tallies[freezes].delays]
        rows[f"Frozen {freezes}: named within {DEADLINE} samples"] = share([d <= DEADLINE for d in delays])
        rows[f"Frozen {freezes}: median delay"] = f"{np.median(delays):g} samples"
        rows[f"Frozen {freezes}: an innocent gate named"] = share(
            [i for t in runs for i in t[freezes].innocent]
        )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", action="append", choices=list(GATHER_DAYS), help="repeatable (all three)")
    parser.add_argument("--runs", type=positive_integer, default=10, help="commissionings of each site (10)")
    parser.add_argument("--days", type=positive_integer, default=365, help="healthy days over all runs (365)")
    parser.add_argument(
        "--attacks", type=positive_integer, default=180, help="of each kind, over all runs (180)"
    )
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--no-fit", action="store_true", help="keep the model that was taken from geometry")
    arguments = parser.parse_args()
    days, attacks = arguments.days / arguments.runs, math.ceil(arguments.attacks / arguments.runs)
    for name in arguments.site or GATHER_DAYS:
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
        jobs = [partial(run, name, seed, days, attacks, not arguments.no_fit) for seed in seeds]
        each = (
            samples_in(load_site(name), days)
            + REST_SAMPLES[1]
            + attacks * (2 * ATTACK_SAMPLES + sum(REST_SAMPLES))
        )
        rows = summary(run_all(jobs, each * len(jobs)))
        print(f"\n| {name} | {len(jobs)} runs |\n|---|---|")
        print("\n".join(f"| {figure} | {value} |" for figure, value in rows.items()), flush=True)


if __name__ == "__main__":
    main()
