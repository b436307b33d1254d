"""`identify` and `replay` on two real records, neither of which has a probe or a known fault.

    python -m benchmarks.real_records --wellton FILE --miami FILE

docs/results.md says where the files come from. A fault is staged by changing the recorded openings.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.ordinary.scoring import Tally, staged_delay
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.reading import read_history
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.identify import identify
from supervisor.commissioning.replay import replay_history
from supervisor.errors import InputError
from supervisor.site import Site, site_from_dict


class Place(NamedTuple):
    """No geometry is on record, so these are guesses. Each column of `gates` is a logged opening."""

    sample_time_s: int
    sill_m: float
    width_m: float
    area_m2: float
    level_m: float
    tailwater_m: float
    flow_m3s: float
    head: str
    tail: str
    gates: tuple[str, ...]
    pump: str | None = None


WELLTON = Place(900, 0.0, 9.6, 50_000, 2.95, 2.15, 17, "head_ft", "tail_ft", ("opening_ft",))
MIAMI = {
    "S-26": Place(
        3600,
        -3.0,
        9.9,
        500_000,
        0.75,
        0.42,
        5,
        "HWS_S26",
        "TWS_S26",
        ("GATE_S26_1", "GATE_S26_2"),
        "PUMP_S26",
    ),
    "S-25B": Place(
        3600,
        -3.0,
        8.2,
        800_000,
        0.75,
        0.42,
        5,
        "HWS_S25B",
        "TWS_S25B",
        ("GATE_S25B", "GATE_S25B2"),
        "PUMP_S25B",
    ),
}
MONTHS = dict(
    zip(
        ("May", "June", "July", "August", "September", "October", "November", "December"),
        range(5, 13),
        strict=True,
    )
)
WELLTON_MOVES_M, WELLTON_TRIALS = (0.03, 0.15), 200
# The opening that the spillways' operators use most.
MIAMI_OPENING_M, MIAMI_TRIALS = 0.79, 30


def first_guess(place: Place) -> Site:
    names = [f"G{number + 1}" for number in range(len(place.gates))]
    law = {"command": "opening", "width_m": place.width_m, "sill_m": place.sill_m, "max_opening_m": 3.5}
    water = {
        "nominal_flow_m3s": place.flow_m3s,
        "tailwater_m": place.tailwater_m,
        "tailwater_node": "ns=2;s=Tail",
    }
    pool: dict[str, Any] = {
        "name": "Head",
        "node": "ns=2;s=Head",
        "outflow": [{"gate": name} for name in names],
    }
    pool |= {
        "area_m2": place.area_m2,
        "setpoint_m": place.level_m,
        "process_std_m": 0.003,
        "sensor_std_m": 0.005,
    }
    gates = [{"name": name, "node": f"ns=2;s={name}"} | law | water for name in names]
    if place.pump:
        gates.append({"name": "Pump", "node": "ns=2;s=Pump", "command": "flow", "nominal_flow_m3s": 0})
        pool["outflow"].append({"gate": "Pump"})
    return site_from_dict(
        {
            "name": "record",
            "sample_time_s": place.sample_time_s,
            "window": 36,
            "timezone": "UTC",
            "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840"},
            "planner": {"formulation": "min_detection", "probe_level_rms_m": 0.02},
            "gate": gates,
            "pool": [pool],
        }
    )


def read(place: Place, path: Path) -> tuple[Site, History]:
    columns = {"Head": place.head, "G1.tailwater": place.tail}
    columns |= {f"G{number + 1}.position": heading for number, heading in enumerate(place.gates)}
    columns |= {"Pump.position": place.pump} if place.pump else {}
    site = first_guess(place)
    return site, read_history(
        path, site, ReadOptions(columns=columns, units=(("", "ft"), ("", "cfs"))[: 1 + bool(place.pump)])
    )


def wellton(path: Path, seed: int) -> str:
    """Fitted on the first half. Moves of any size in the range, either way, fail in the second."""
    site, history = read(WELLTON, path)
    half, span, random = len(history) // 2, 12 * 3600 // WELLTON.sample_time_s, np.random.default_rng(seed)
    fitted, tally = identify(site, history[:half]).new, Tally()
    onsets = random.integers(half, len(history) - span, WELLTON_TRIALS)
    moves = random.uniform(*WELLTON_MOVES_M, onsets.size) * random.choice([-1, 1], onsets.size)
    named = np.zeros(onsets.size, dtype=bool)
    for row, each in enumerate(replay_history(fitted, history)):
        tally.count([each] if row >= half else [])
        for trial in np.flatnonzero(onsets == row + 1) if not each.finding.alarmed else ():
            named[trial] = bool(staged_delay(each.monitor, history[row + 1 : row + 1 + span], moves[[trial]]))
    sizes = np.abs(moves)
    by_size = [
        f"{100 * low:.0f}-{100 * high:.0f} cm {named[(low <= sizes) & (sizes < high)].mean():.0%}"
        for low, high in ((0.03, 0.06), (0.06, 0.09), (0.09, 0.15))
    ]
    return (
        f"Wellton-Mohawk: {len(tally.attack_alarms)} false attack alarms and {tally.alarms} of any kind; "
        f"{named.sum()} of {named.size} staged moves named in 12 h ({', '.join(by_size)})"
    )


def miami(path: Path, seed: int, pumps: bool, case: tuple[str, str]) -> str:
    """Fitted on one month. An opening of either gate fails in the others, on a day when both stayed shut."""
    name, month = case
    site, history = read(MIAMI[name] if pumps else MIAMI[name]._replace(pump=None), path)
    months = history.times_s.astype("datetime64[s]").astype("datetime64[M]").astype(int) % 12 + 1
    is_fitted = months == MONTHS[month]
    rows = np.flatnonzero(is_fitted)
    found = identify(site, history[rows[0] : rows[-1] + 1])
    if not found.pools[0].gain_errors:
        return f"| {name} | {month} | {' '.join(found.pools[0].warnings)} |"
    is_shut = (np.nan_to_num(history.applied_m) < 0.02).all(axis=1) & ~is_fitted
    days = np.flatnonzero(np.lib.stride_tricks.sliding_window_view(is_shut, 24).all(axis=1))
    onsets = np.random.default_rng(seed).choice(days[days >= 48], MIAMI_TRIALS, replace=False).tolist()
    tally, delays = Tally(), []
    for row, each in enumerate(replay_history(found.new, history)):
        tally.count([] if is_fitted[row] else [each])
        if row + 1 in onsets:
            offsets = MIAMI_OPENING_M * np.eye(len(site.gates))[len(delays) % 2]
            later = history[row + 1 : row + 25]
            delays.append(None if each.finding.alarmed else staged_delay(each.monitor, later, offsets))
    named = [delay for delay in delays if delay]
    times = ", ".join(f"{where} {time[5:13]}" for time, _, where in tally.attack_alarms)
    return (
        f"| {name} | {month} | {len(tally.attack_alarms)} | {tally.under_attack_alarm / tally.samples:.1%} "
        f"| {tally.alarms} | {len(named)} of {len(delays)} | {np.median(named or np.nan):g} | {times} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--wellton", type=Path, metavar="FILE")
    parser.add_argument("--miami", type=Path, metavar="FILE")
    parser.add_argument("--months", nargs="+", choices=MONTHS, default=list(MONTHS), help="to fit Miami on")
    parser.add_argument("--pumps", action="store_true", help="take Miami's pumps for gates too")
    parser.add_argument("--seed", type=int, default=100_000)
    arguments = parser.parse_args()
    if not (arguments.wellton or arguments.miami):
        parser.error("give --wellton, --miami or both")
    try:
        with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
            if arguments.wellton:
                print(pool.submit(wellton, arguments.wellton, arguments.seed).result(), flush=True)
            if arguments.miami:
                print(
                    "| Site | Fitted on | False attack alarms | Standing | Alarms of any kind "
                    "| Staged openings named in a day | Median, h | The false ones: month, day and hour |"
                )
                cases = [(name, month) for name in MIAMI for month in arguments.months]
                for line in pool.map(partial(miami, arguments.miami, arguments.seed, arguments.pumps), cases):
                    print(line, flush=True)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
