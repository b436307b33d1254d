"""The field test: designed probe, white-noise watermark and no probe, through the same detectors.

python -m benchmarks.field_test [--days 2000] [--attacks 600] [--first-seed 100000] [--plot FILE]
"""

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
REPORTED_SEED = 100_000
DAYS_PER_RUN = 5
SHORT_ATTACKS = (1, 2, 3, 4, 5, 6, 8)
CURVES = {"designed": (0.003, 0.005, 0.008), "white": (0.012, 0.02)}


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


def equal_watermark(trials: Trials, level_rms_m: float, unprobed_rms_m: float, days: int) -> Probing:
    """The level's variance is that with no probe, plus a part that goes with the noise's variance."""
    size = 0.006
    for _ in range(2):
        found = summary.level_rms(trials.healthy(Probing("white", size), days)).value
        size *= np.sqrt((level_rms_m**2 - unprobed_rms_m**2) / (found**2 - unprobed_rms_m**2))
    return Probing("white", float(size))


def plot(points: dict[str, list[tuple[float, list[Outcome]]]], file: Path) -> None:
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    delay, named = figure.subplots(1, 2)
    for (name, runs), marker in zip(points.items(), "os^", strict=True):
        runs = sorted(runs, key=lambda run: run[0])
        rms = [100 * level_rms_m for level_rms_m, _ in runs]
        medians = [summary.median([outcome.delay for outcome in attacks]).value for _, attacks in runs]
        delay.plot(rms, np.minimum(medians, LONG_ATTACK), marker=marker, label=name)
        named.plot(rms, [100 * summary.named(attacks).value for _, attacks in runs], marker=marker)
    delay.set(
        xlabel="Level RMS when healthy (cm)", ylabel="Median delay (samples)", ylim=(0, LONG_ATTACK + 2)
    )
    delay.set_yticks([0, 10, 20, 30, LONG_ATTACK], ["0", "10", "20", "30", f"{LONG_ATTACK}+"])
    named.set(xlabel="Level RMS when healthy (cm)", ylabel="Named within 20 samples (%)", ylim=(-4, 104))
    delay.legend()
    figure.suptitle("Field test, in simulation")
    figure.savefig(file, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=2000)
    parser.add_argument("--attacks", type=int, default=600)
    parser.add_argument("--first-seed", type=int, default=REPORTED_SEED)
    parser.add_argument("--plot", type=Path, default=Path("field-test.png"))
    arguments = parser.parse_args()
    # The baselines and the side studies need less precision than the targets.
    few_days, few_attacks = arguments.days // 20, max(arguments.attacks // 10, 3)
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        trials = Trials(pool, arguments.first_seed)
        designed, nothing = Probing("designed"), Probing("none")
        runs = {
            "designed": (
                trials.healthy(designed, arguments.days),
                trials.attacks(designed, arguments.attacks),
            )
        }
        unprobed = trials.healthy(nothing, few_days)
        rms = [summary.level_rms(healthy).value for healthy in (runs["designed"][0], unprobed)]
        white = equal_watermark(trials, *rms, days=few_days // 3)
        runs["white"] = trials.healthy(white, few_days), trials.attacks(white, 3 * few_attacks)
        runs["none"] = unprobed, trials.attacks(nothing, 3 * few_attacks)

        table = {name: summary.rows(*run) for name, run in runs.items()}
        print("| Figure (95% interval) |", " | ".join(table), "|")
        for row in table["designed"]:
            print(f"| {row} |", " | ".join(column[row] for column in table.values()), "|", flush=True)
        healthy, attacks = runs["designed"]
        print("\nLongest delay:", max(outcome.delay or np.inf for outcome in attacks))
        print("Longest time to clear:", max(outcome.time_to_clear or np.inf for outcome in attacks))
        print(
            "Healthy runs with any other alarm:", [sorted(o.other_alarms) for o in healthy if o.other_alarms]
        )

        print("\n| Attack length, samples | Caught, % | Innocent gate named, % |")
        for samples in SHORT_ATTACKS:
            short = trials.attacks(designed, few_attacks, samples)
            caught = summary.share([outcome.delay is not None for outcome in short])
            innocent = summary.share([outcome.innocent_named for outcome in short])
            print(f"| {samples} | {caught.show(0, 100)} | {innocent.show(0, 100)} |", flush=True)

        points = {name: [(summary.level_rms(run[0]).value, run[1])] for name, run in runs.items()}
        print("\n| Probe | Size, m | Level RMS, cm | Median delay | Named, % | Travel, m a day |")
        for kind, sizes in CURVES.items():
            for size in sizes:
                probing = Probing(kind, size)
                healthy, attacks = (
                    trials.healthy(probing, few_days // 4),
                    trials.attacks(probing, few_attacks),
                )
                points[kind].append((summary.level_rms(healthy).value, attacks))
                row = list(summary.rows(healthy, attacks).values())
                print(f"| {kind} | {size} |", " | ".join(row[i] for i in (8, 4, 3, 9)), "|", flush=True)
    plot(points, arguments.plot)


if __name__ == "__main__":
    main()
