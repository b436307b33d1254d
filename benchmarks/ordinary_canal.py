"""`identify` and `replay` on an SWMM canal that its owner runs, by level loops and by hand, with no probe.

Each trial fits the first guess to 14 ordinary days of its own, and then replays healthy days and jams.
"""

import argparse
import os
import tempfile
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.ordinary import canal
from benchmarks.ordinary.scoring import Tally
from supervisor.commissioning.history.reading import read_history
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.identify import identify
from supervisor.commissioning.replay import replay_history
from supervisor.site import Site, site_from_dict

FITTED_DAYS = 14
# Each trial has so many healthy days and jams. Its seeds are the next hundred.
HEALTHY_DAYS, JAMS, SEEDS = 100, 10, 100
# A jam can only show once its gate is asked to move. This counts as a move.
LEAST_MOVE_M = 0.02


class Case(NamedTuple):
    variant: str
    tailwaters: bool = True
    deadband_m: float = 0.0


CASES = {
    "loops": Case("loops"),
    "mixed": Case("mixed"),
    "hand": Case("hand"),
    "loops-levels": Case("loops", tailwaters=False),
    "mixed-levels": Case("mixed", tailwaters=False),
    "loops-deadband": Case("loops", deadband_m=0.01),
}


class JamOutcome(NamedTuple):
    # In samples, from the jam and from the first move that it stopped. Infinite if it is not named in a day.
    delay: float
    delay_from_move: float
    accuses_another: bool


def history_of(record: canal.Record, site: Site, case: Case) -> History:
    """By way of a file, as an owner would give it."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "history.csv"
        record.write(path, tailwaters=case.tailwaters, positions=True, deadband_m=case.deadband_m)
        return read_history(path, site)


def jam_outcome(site: Site, case: Case, seed: int) -> JamOutcome:
    record = canal.jam_trial(case.variant, seed)
    assert record.jam
    gate, onset = record.jam
    alarmed = [each.finding.alarmed for each in replay_history(site, history_of(record, site, case))]
    day = range(onset + 1, onset + canal.SAMPLES_A_DAY + 1)
    named = next((row for row in day if gate in alarmed[row]), np.inf)
    moved = record.first_failed_move(LEAST_MOVE_M)
    from_move = max(named - (onset if moved is None else moved), 0)
    return JamOutcome(named - onset, from_move, bool(set().union(*alarmed[onset:]) - {gate}))


def trial(
    case: Case, seed: int, healthy_days: int = HEALTHY_DAYS, jams: int = JAMS
) -> tuple[Tally, list[JamOutcome]]:
    guess = site_from_dict(tomllib.loads(canal.site_text(case.variant, tailwaters=case.tailwaters)))
    site = identify(guess, history_of(canal.simulate(case.variant, seed, FITTED_DAYS), guess, case)).new
    healthy = history_of(canal.simulate(case.variant, seed + 1, healthy_days), site, case)
    outcomes = [jam_outcome(site, case, seed + 10 + jam) for jam in range(jams)]
    return Tally().count(replay_history(site, healthy)), outcomes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--trials", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=100_000)
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.cases if name not in CASES]:
        parser.error(f"the case {unknown[0]!r} is none of {', '.join(CASES)}")
    print(
        "| Canal | Healthy days | False attack alarms | Alarms of any kind, a week | Jams named in a day "
        "| Median, samples: from the jam; from its first failed move | Another accused |"
    )
    seeds = range(arguments.first_seed, arguments.first_seed + SEEDS * arguments.trials, SEEDS)
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for name in arguments.cases:
            tallies, outcomes = zip(*pool.map(partial(trial, CASES[name]), seeds), strict=True)
            delays, from_moves, others = np.concatenate(outcomes).T
            days = sum(each.samples for each in tallies) / canal.SAMPLES_A_DAY
            false, alarms = (
                sum(len(each.attack_alarms) for each in tallies),
                sum(each.alarms for each in tallies),
            )
            print(
                f"| {name} | {days:.0f} | {false} | {7 * alarms / days:.2f} "
                f"| {np.isfinite(delays).sum()} of {delays.size} "
                f"| {np.median(delays):g}; {np.median(from_moves):g} | {others.sum():.0f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
