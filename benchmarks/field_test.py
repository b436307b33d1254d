"""The field test and the rough channel; and delay against travel, beside a watermark and a CUSUM."""

import argparse
import os
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from benchmarks.field import summary
from benchmarks.field.trials import LONG_ATTACK, SAMPLES_PER_DAY, Outcome, Probing, trial

# Constants were tuned on seeds below 1,000.
REPORTED_SEED = 300_000
DAYS_PER_RUN = 5
# With the samples within which an attack is to be named.
TARGETS = {
    "field": (Probing("shipped"), 24),
    "rough": (Probing("shipped", channel="rough"), 36),
    "unbudgeted": (Probing("unbudgeted"), 20),
}
SHORT_ATTACKS = (2, 4, 8, 12, 16)
CURVES = {"travel": (0.5, 1, 2, 4, 8, 20), "white": (0.001, 0.003, 0.006, 0.012, 0.02), "none": (0,)}
LABELS = {
    "travel": "Designed probe",
    "white": "White watermark",
    "none": "No probe",
    "cusum": "Passive CUSUM",
}
# The CUSUM's threshold is the highest that it gets in so many healthy days.
CUSUM_DAYS = 365

# Travel a day, and each attack's delay.
Point = tuple[float, list[int | None]]


class Trials:
    def __init__(self, pool: Executor, first_seed: int) -> None:
        self._pool, self._first_seed = pool, first_seed

    def healthy(self, probing: Probing, days: int) -> list[Outcome]:
        work = partial(trial, probing, healthy_samples=DAYS_PER_RUN * SAMPLES_PER_DAY)
        return list(self._pool.map(work, self._seeds(max(days // DAYS_PER_RUN, 2))))

    def attacks(self, probing: Probing, count: int, samples: int = LONG_ATTACK) -> list[Outcome]:
        return list(self._pool.map(partial(trial, probing, attack_samples=samples), self._seeds(count)))

    def _seeds(self, count: int) -> range:
        return range(self._first_seed, self._first_seed + count)


def curves(trials: Trials, attacks: int, cusum_days: int) -> dict[str, list[Point]]:
    points: dict[str, list[Point]] = {kind: [] for kind in LABELS}
    print("\n| Probe | Size | Travel | Moves | Delivery, % | Level, cm | Median delay | Named in 24, % |")
    for kind, sizes in CURVES.items():
        for probing in (Probing(kind, size) for size in sizes):
            healthy = trials.healthy(probing, cusum_days if kind == "none" else 2 * DAYS_PER_RUN)
            attacked, travel = trials.attacks(probing, attacks), summary.busiest(healthy, "travel_m")
            found = {kind: [outcome.delay for outcome in attacked]}
            if kind == "none":
                threshold = max(max(outcome.cusum) for outcome in healthy)
                found["cusum"] = [
                    next((age for age, sums in enumerate(o.cusum[:LONG_ATTACK], 1) if sums > threshold), None)
                    for o in attacked
                ]
            for name, delays in found.items():
                points[name].append((travel, delays))
                cells = (
                    f"{summary.busiest(healthy, 'moves'):.0f}",
                    f"{100 * summary.delivery_rms(healthy):.0f}",
                    f"{100 * summary.level_rms(healthy).value:.1f}",
                    f"{summary.median(delays).value:g}",
                    f"{100 * summary.within(delays, 24).value:.0f}",
                )
                print(
                    f"| {LABELS[name]} | {probing.size:g} | {travel:.1f} |",
                    " | ".join(cells),
                    "|",
                    flush=True,
                )
    return points


def plot(points: dict[str, list[Point]], file: Path) -> None:
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    delay, named = figure.subplots(1, 2, sharex=True)
    for (kind, own), marker in zip(points.items(), "os^x", strict=True):
        travel = [each for each, _ in own]
        medians = np.minimum([summary.median(delays).value for _, delays in own], LONG_ATTACK)
        delay.plot(travel, medians, marker=marker, label=LABELS[kind])
        named.plot(travel, [100 * summary.within(delays, 24).value for _, delays in own], marker=marker)
    delay.set(xscale="log", ylabel="Median delay (samples)", ylim=(0, LONG_ATTACK + 2))
    delay.set_yticks([0, 10, 20, 30, LONG_ATTACK], ["0", "10", "20", "30", f"{LONG_ATTACK}+"])
    delay.set_xticks(CURVES["travel"], [f"{each:g}" for each in CURVES["travel"]])
    named.set(ylabel="Caught within 24 samples (%)", ylim=(-4, 104))
    figure.supxlabel("Travel of the busiest gate in health (m a day)", fontsize="medium")
    figure.legend(loc="outside upper center", ncols=4, title="Field test, in simulation", frameon=False)
    figure.savefig(file, dpi=110)


def main() -> None:
    parts = [*TARGETS, "short", "curve"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--part", action="append", choices=parts, help="repeatable (all)")
    parser.add_argument("--days", type=int, default=2000)
    parser.add_argument("--attacks", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--plot", type=Path, default=Path("field-test.png"))
    arguments = parser.parse_args()
    # The side studies need less precision than the targets.
    few_attacks = max(arguments.attacks // 10, 3)
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        trials = Trials(pool, arguments.first_seed)
        for part in arguments.part or parts:
            if part == "curve":
                plot(curves(trials, few_attacks, min(CUSUM_DAYS, arguments.days)), arguments.plot)
            elif part == "short":
                print("\n| Attack length, samples | Caught, % | Innocent gate named, % |")
                for samples in SHORT_ATTACKS:
                    short = trials.attacks(TARGETS["field"][0], few_attacks, samples)
                    caught = summary.share([outcome.delay is not None for outcome in short])
                    innocent = summary.share([outcome.innocent_named for outcome in short])
                    print(f"| {samples} | {caught.show(0, 100)} | {innocent.show(0, 100)} |", flush=True)
            else:
                probing, deadline = TARGETS[part]
                runs = trials.healthy(probing, arguments.days), trials.attacks(probing, arguments.attacks)
                print(f"\n| Figure (95% interval) | {part} |")
                for row, value in summary.rows(*runs, deadline).items():
                    print(f"| {row} | {value} |", flush=True)


if __name__ == "__main__":
    main()
