"""Detection on 200 gates, with the field test's noise: five attacks at once, and a long healthy run.

python -m benchmarks.long_channel [--gates 200] [--runs 20] [--days 200]
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.channels import chain, tree
from benchmarks.field import summary
from benchmarks.field.trials import SAMPLES_PER_DAY, WARM_UP
from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller

REPORTED_SEED = 100_000
DAYS_PER_RUN = 10
ATTACK_SAMPLES = 37
# At up to 0.02 m a sample each, this many offtakes take at most what the chain delivers.
OFFTAKES = 4


@dataclass
class Outcome:
    delays: list[int | None]
    wrongly_named: int
    mean_square_m2: float


def trial(shape: str, gates: int, healthy_samples: int, seed: int) -> Outcome:
    """A healthy run, or with no `healthy_samples`, an attack on five gates of which two share a pool."""
    site, chance = {"chain": chain, "tree": tree}[shape](gates), np.random.default_rng(seed)
    victims = set() if healthy_samples else set(site.pools[chance.integers(len(site.pools))].gate_names[:2])
    while 0 < len(victims) < 5:
        victims.add(site.gates[chance.integers(gates)].name)
    start = WARM_UP + int(chance.integers(site.window))
    farms = [site.pools[pool].name for pool in chance.choice(len(site.pools), OFFTAKES, replace=False)]
    scenario = {
        "gains": {"error": 0.15, "per": "gate"},
        "offtakes": {"jumps_per_day": 2, "pools": farms},
        "attack": [{"gates": sorted(victims), "start": start}] if victims else [],
    }
    plant, controller = make_plant(site, scenario_from_dict(scenario, site), seed), Controller(site)
    named: dict[str, int] = {}
    alarmed: set[str] = set()
    wrongly_named, squares = 0, []
    for sample in range(healthy_samples or start + ATTACK_SAMPLES):
        decision = controller.step(plant.read())
        raised, alarmed = decision.alarmed - alarmed, decision.alarmed
        wrongly_named += len(raised - plant.blocked)
        named = dict.fromkeys(raised & plant.blocked, sample - start) | named
        levels = plant.true_levels_m
        squares.append(np.mean([(levels[pool.name] - pool.setpoint_m) ** 2 for pool in site.pools]))
        plant.advance(decision.heads_m)
    return Outcome(
        [named.get(gate) for gate in sorted(victims)], wrongly_named, float(np.mean(squares[WARM_UP:]))
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--gates", type=int, default=200)
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=REPORTED_SEED)
    arguments = parser.parse_args()
    first, samples = arguments.first_seed, DAYS_PER_RUN * SAMPLES_PER_DAY
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for shape in ("chain", "tree"):
            work = partial(trial, shape, arguments.gates)
            attacks = list(pool.map(partial(work, 0), range(first, first + arguments.runs)))
            delays = [delay for outcome in attacks for delay in outcome.delays]
            print(
                f"{shape}: {len(delays) - delays.count(None)} of {len(delays)} attacked gates named, "
                f"median delay {summary.median(delays).show(0)}, longest {max(filter(None, delays))}; "
                f"{sum(outcome.wrongly_named for outcome in attacks)} others named",
                flush=True,
            )
            healthy = list(
                pool.map(partial(work, samples), range(first, first + arguments.days // DAYS_PER_RUN))
            )
            count = sum(outcome.wrongly_named for outcome in healthy)
            print(
                f"{shape}: {count} false alarms in {len(healthy) * DAYS_PER_RUN} healthy days, "
                f"{summary.per_year(count, len(healthy) * samples).show(2)} a year; "
                f"level RMS {100 * np.sqrt(np.mean([o.mean_square_m2 for o in healthy])):.2f} cm",
                flush=True,
            )


if __name__ == "__main__":
    main()
