"""Forged sensors and gates that half work, on the field test under its budget."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.field import summary
from benchmarks.field.conditions import Channel, conditions, haughton
from benchmarks.field.trials import SAMPLES_PER_DAY
from plant_emulator.plant import make_plant
from supervisor import Controller
from supervisor.conditions import Kind

# Constants were tuned on seeds below 1,000.
REPORTED_SEED = 300_000
# An attack begins within so many samples of the daemon's first start, while the gains are still being learnt.
STARTS = 42, 144
# A run goes on for so long after its alarm, to see whether an innocent gate is named.
AFTER_SAMPLES = 24
GATE_KINDS = Kind.GATE_BLOCKED, Kind.GATE_DEGRADED


class Case(NamedTuple):
    # What is done to one gate, or to all; and to the first sensor of every pool, or of one beside that gate.
    gate: str = ""
    forgery: str = ""
    all_gates: bool = False
    one_pool: bool = False
    second_sensors: bool = False


TARGETS = {
    "Replay, frozen gate": Case("frozen", "replay"),
    "Half gain": Case("weak"),
    "Will not open past its usual place": Case("capped"),
    "Three samples late": Case("late"),
}
OTHERS = {
    "Replay alone": Case("", "replay"),
    "Replay in one pool, frozen gate": Case("frozen", "replay", one_pool=True),
    "Calm readings, frozen gate": Case("frozen", "calm"),
    "Readings of a twin with another secret, frozen gate": Case("frozen", "twin"),
    "Readings computed from the commands, frozen gate": Case("frozen", "model"),
    "The same, with second sensors": Case("frozen", "model", second_sensors=True),
    "Slammed shut": Case("slammed_shut"),
    "Slammed open": Case("slammed_open"),
    "Closes only": Case("closes_only"),
    "Passes the probe, drops slow commands": Case("probe_only"),
    "All gates frozen": Case("frozen", all_gates=True),
}


class Outcome(NamedTuple):
    # In samples, to the first alarm of an attack's kind on a gate under attack, or on a sensor.
    delay: int | None
    innocent_named: bool
    # The furthest that a true level was off by then, or within the day.
    error_m: float
    last_kinds: set[str]


def trial(case: Case, channel: Channel, seed: int) -> Outcome:
    chance, keys = np.random.default_rng([seed, 3]), haughton()
    for pool in keys["pool"] if case.second_sensors else ():
        pool["second"] = {"node": pool["node"] + "2"}
    site, scenario = conditions(channel, keys, chance)
    gates, start = [gate.name for gate in site.gates], int(chance.integers(*STARTS))
    victims = gates if case.all_gates else [gates[seed % len(gates)]]
    pools = [pool.name for pool in site.pools if not case.one_pool or victims[0] in pool.gate_names]
    plant, controller = make_plant(site, scenario, seed), Controller(site, secret=b"%d" % seed)
    delay, innocent, error, kinds = None, False, 0.0, set()
    for age in range(-start, SAMPLES_PER_DAY + 1):
        if age == 0:
            for gate in victims:
                plant.set_attack(gate, case.gate)
            for pool in pools[:1] if case.one_pool else pools:
                plant.set_attack(pool, case.forgery)
        decision = controller.step(plant.read())
        named = {each.gate for each in decision.conditions if each.kind in GATE_KINDS}
        kinds = {each.kind for each in decision.conditions}
        innocent |= bool(named - set(victims if case.gate and age > 0 else ()))
        if age > 0 and delay is None:
            error = max(error, *(abs(plant.true_levels_m[p.name] - p.setpoint_m) for p in site.pools))
            if named & set(victims) or kinds & {Kind.SENSOR_FORGED, Kind.SENSORS_DISAGREE}:
                delay = age
        if delay and age >= delay + AFTER_SAMPLES:
            break
        plant.advance(decision.commands)
    return Outcome(delay, innocent, error, kinds)


def row(outcomes: list[Outcome]) -> list[str]:
    delays = [each.delay for each in outcomes]
    return [
        str(len(outcomes)),
        *(f"{100 * summary.within(delays, samples).value:.1f}" for samples in (24, 36, SAMPLES_PER_DAY)),
        f"{summary.median(delays).value:g}",
        str(sum(each.innocent_named for each in outcomes)),
        f"{100 * np.median([each.error_m for each in outcomes]):.0f}",
        ", ".join(
            f"{count} {kind}"
            for kind in (*GATE_KINDS, Kind.SENSOR_FORGED, Kind.SENSORS_DISAGREE)
            if (count := sum(kind in each.last_kinds for each in outcomes))
        ),
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=300, help="of each target's case (300)")
    parser.add_argument("--others", type=int, default=60, help="runs of each other case (60)")
    parser.add_argument("--channel", choices=["field", "rough"], default="field")
    parser.add_argument("--first-seed", type=int, default=REPORTED_SEED)
    arguments = parser.parse_args()
    print(
        "| Case | Runs | % in 24 | In 36 | In a day | Median | Innocent named | Level off, cm | At the end |"
    )
    with ProcessPoolExecutor(os.cpu_count(), initializer=threadpool_limits, initargs=(1,)) as pool:
        for name, case in (TARGETS | OTHERS).items():
            runs = arguments.runs if name in TARGETS else arguments.others
            seeds = range(arguments.first_seed, arguments.first_seed + runs)
            if outcomes := list(pool.map(partial(trial, case, arguments.channel), seeds)):
                print(f"| {name} |", " | ".join(row(outcomes)), "|", flush=True)


if __name__ == "__main__":
    main()
