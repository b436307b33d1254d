"""How far the water strays when one sensor of `haughton` fails for 30 samples.

    python -m benchmarks.sensors [--frozen 400] [--others 40] [--first-seed 100000]

Gains are up to 15% off, and offtakes are steady. Exits with 1 if a frozen sensor takes a level past a limit.
"""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from supervisor import load_site
from tests.support.closed_loop import failing, run

FAILED_SAMPLES, AFTER_SAMPLES = 30, 20
LARGEST_OFFSET_M, FLICKER_M = 0.1, 0.003
SENSOR_KINDS = "sensor_stuck", "sensor_missing", "sensor_implausible", "sensor_forged"
# Each reading, from the frozen value, the samples since the fault, the sound reading and some noise.
FAULTS = {
    "Frozen, up to 10 cm off": lambda value, age, sound, noise: value,
    "Dead": lambda value, age, sound, noise: None,
    "Pinned at 0 m": lambda value, age, sound, noise: 0.0,
    "Forced to 40 cm above the setpoint": lambda value, age, sound, noise: round(value + 0.4, 1),
    "Frozen, with 3 mm of flicker": lambda value, age, sound, noise: value + noise,
    **{
        f"Drifting by {rate:+} m a sample": lambda value, age, sound, noise, rate=rate: (
            sound + rate * (age + 1)
        )
        for rate in (-0.3, -0.15, -0.1, -0.03, 0.03, 0.1, 0.2, 0.3)
    },
}


def trial(fault: str, seed: int) -> tuple[float, bool, bool]:
    """The largest true error of any level, whether one left its limits, and whether the sensor was named."""
    site, chance = load_site("haughton"), np.random.default_rng([seed, 2])
    pool, start = site.pools[seed % len(site.pools)], int(chance.integers(40, 80))
    value = pool.setpoint_m + chance.uniform(-LARGEST_OFFSET_M, LARGEST_OFFSET_M)
    offtakes = [
        {"pool": p.name, "start": 0, "rate_m": chance.uniform(0, p.offtake_step_m)} for p in site.pools
    ]
    outcome = run(
        site,
        start + FAILED_SAMPLES + AFTER_SAMPLES,
        seed,
        reads=failing(
            pool.name,
            start,
            start + FAILED_SAMPLES,
            lambda age, sound: FAULTS[fault](value, age, sound, chance.normal(0, FLICKER_M)),
        ),
        gains={"error": 0.15},
        offtake_change=offtakes,
    )
    levels = outcome.levels[start:]
    low, high = np.array([(each.min_level_m, each.max_level_m) for each in site.pools]).T
    named = any(
        up < start + FAILED_SAMPLES
        for kind in SENSOR_KINDS
        for up, _ in outcome.spells(kind).get(pool.name, ())
    )
    return float(np.abs(outcome.errors[start:]).max()), bool(((levels < low) | (levels > high)).any()), named


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frozen", type=int, default=400)
    parser.add_argument("--others", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=100_000)
    arguments = parser.parse_args()
    print("| The sensor is | Runs | Sensor alarmed | Left its limits | Largest error, cm: median, worst |")
    escapes = []
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for fault in FAULTS:
            runs = arguments.others if escapes else arguments.frozen
            seeds = range(arguments.first_seed, arguments.first_seed + runs)
            errors, left, named = np.array(list(pool.map(partial(trial, fault), seeds))).T
            escapes.append(left.sum())
            sizes = f"{100 * np.median(errors):.0f}, {100 * errors.max():.0f}"
            print(f"| {fault} | {runs} | {named.sum():.0f} | {left.sum():.0f} | {sizes} |", flush=True)
    sys.exit(int(escapes[0] > 0))


if __name__ == "__main__":
    main()
