"""An SWMM canal as an ordinary district runs it, and its records. No Weirwatch controller takes part.

Four pools lie between five drowned sluices. The head gate is set by hand about twice a day. Each check holds
the level in front of it, by a loop in its RTU or by hand, as the variant says. Offtakes are unmetered.
The canal is the same for every seed: only the demand, the weather, the noise and the rounds differ.

    python -m benchmarks.ordinary.canal FOLDER [VARIANT ...]    writes sites and records for tuning
"""

import argparse
import math
import tomllib
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomlkit

from plant_emulator.historian import write_record
from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario, scenario_from_dict
from supervisor.arrays import Floats
from supervisor.commissioning.first_site import commented, from_geometry
from supervisor.commissioning.geometry import Reach
from supervisor.site import Site, site_from_dict

SAMPLE_TIME_S = 900
SAMPLES_A_DAY = 86_400 // SAMPLE_TIME_S
# Left out of each record, so that it begins at no special state.
WARM_UP_SAMPLES = 2 * SAMPLES_A_DAY
SIDE_SLOPE, HEADWATER_M = 1.5, 2.2


class Sluice(NamedTuple):
    """Levels are depths over its sill. The drawings have a round tailwater, and the textbook coefficient."""

    flow_m3s: float
    width_m: float
    drawn_tailwater_m: float
    true_tailwater_m: float
    true_coefficient: float


class Channel(NamedTuple):
    length_m: float
    bed_width_m: float
    depth_m: float


SLUICES = {
    "G1": Sluice(6.0, 4.0, 1.7, 1.66, 0.66),
    "G2": Sluice(5.4, 4.5, 1.4, 1.44, 0.57),
    "G3": Sluice(4.8, 3.5, 1.3, 1.27, 0.68),
    "G4": Sluice(4.2, 3.5, 1.2, 1.23, 0.63),
    "G5": Sluice(3.6, 3.0, 1.1, 1.08, 0.56),
}
CHANNELS = {
    "P1": Channel(3000, 4.0, 1.8),
    "P2": Channel(2200, 4.0, 1.7),
    "P3": Channel(3600, 3.5, 1.6),
    "P4": Channel(2600, 3.0, 1.5),
}
GATES, POOLS = tuple(SLUICES), tuple(CHANNELS)
LOOPS = {
    "G2": {"gain": 1.2, "integral_min": 120, "filter_min": 20, "min_move": 0.01},
    "G3": {"gain": 0.8, "integral_min": 150, "filter_min": 30, "min_move": 0.005},
    "G4": {"gain": 1.6, "integral_min": 180, "filter_min": 15, "min_move": 0.015},
    "G5": {"gain": 1.0, "integral_min": 100, "filter_min": 25, "min_move": 0.01, "deadband_m": 0.005},
}
# The checks under loops. Every other gate is worked by hand.
VARIANTS = {"loops": ("G2", "G3", "G4", "G5"), "mixed": ("G2", "G4"), "hand": ()}
# From each setpoint to its level limits.
MARGINS_M = {"loops": 0.3, "mixed": 0.6, "hand": 0.6}


class Jam(NamedTuple):
    """The command in row `onset` is the first that fails. The water can first show it in the next row."""

    gate: str
    onset: int


@dataclass(frozen=True)
class Record:
    """Each array has a row for each sample, and its columns follow `POOLS` or `GATES`."""

    variant: str
    seed: int
    jam: Jam | None
    levels_m: Floats
    tailwaters_m: Floats
    # The opening that each gate's owner wants from this row on, which a jammed gate reports as well.
    commands_m: Floats
    # The truth, for scoring. An opening is the one that stood from this row on.
    true_levels_m: Floats
    true_openings_m: Floats

    def first_failed_move(self, least_m: float = 0.0) -> int | None:
        """The first row whose command leaves the jammed gate more than `least_m` from where it is wanted."""
        if self.jam is None:
            return None
        off = np.abs(self.commands_m - self.true_openings_m)[:, GATES.index(self.jam.gate)]
        return next((int(row) for row in np.flatnonzero(off > least_m + 1e-9)), None)

    def write(
        self, path: Path, *, tailwaters: bool = True, positions: bool = False, deadband_m: float = 0.0
    ) -> Path:
        """As a history file. With `positions`, it has `GATE.position` in place of each gate's command."""
        columns = dict(zip(POOLS, self.levels_m.T, strict=True))
        if tailwaters:
            columns |= {f"{g}.tailwater": each for g, each in zip(GATES, self.tailwaters_m.T, strict=True)}
        for gate, commands in zip(GATES, self.commands_m.T, strict=True):
            # A gate stands where the row before sent it.
            columns |= (
                {f"{gate}.position": np.r_[commands[0], commands[:-1]]} if positions else {gate: commands}
            )
        write_record(path, columns, SAMPLE_TIME_S, dict.fromkeys(columns, deadband_m))
        return path


def site_text(variant: str, *, tailwaters: bool = True) -> str:
    """The first guess: what `weirwatch init --table` makes of the drawings, with limits and tags put in."""
    _check_variant(variant)
    reaches = []
    for (gate, sluice), pool in zip(SLUICES.items(), [*POOLS, ""], strict=True):
        length, bed_width, depth = CHANNELS.get(pool, (math.nan,) * 3)
        reaches.append(
            Reach(
                gate=gate,
                command="opening",
                pool=pool,
                flow_m3s=sluice.flow_m3s,
                gate_width_m=sluice.width_m,
                length_m=length,
                width_m=bed_width + 2 * SIDE_SLOPE * depth,
                depth_m=depth,
                setpoint_m=depth,
                sill_m=0.0,
                headwater_m=HEADWATER_M,
                tailwater_m=sluice.drawn_tailwater_m,
            )
        )
    keys = tomlkit.parse(from_geometry(reaches, SAMPLE_TIME_S))
    for pool in keys["pool"]:
        pool["min_level_m"] = round(pool["setpoint_m"] - MARGINS_M[variant], 3)
        pool["max_level_m"] = round(pool["setpoint_m"] + MARGINS_M[variant], 3)
    for gate in keys["gate"] if tailwaters else ():
        gate["tailwater_node"] = f"nsu=urn:weirwatch:emulator;s={gate['name']}.Tailwater"
    return commented(tomlkit.dumps(keys), f"ordinary-{variant}", None)


def true_site(variant: str) -> Site:
    """The canal as it was built, for the plant alone."""
    keys = tomllib.loads(site_text(variant))
    for gate, sluice in zip(keys["gate"], SLUICES.values(), strict=True):
        gate |= {"tailwater_m": sluice.true_tailwater_m, "discharge_coefficient": sluice.true_coefficient}
    for pool in keys["pool"]:
        pool |= {"process_std_m": 0.001, "sensor_std_m": 0.003}
    return site_from_dict(keys)


def scenario_keys(variant: str) -> dict[str, Any]:
    """The healthy canal's scenario file."""
    _check_variant(variant)
    common = {"side_slope": SIDE_SLOPE, "bed_slope": 0.00015, "manning_n": 0.016, "segments": 6}
    return {
        "plant": "swmm",
        "blocked": "hold",
        "level_loops": {gate: LOOPS[gate] | {"max_step": 0.1} for gate in VARIANTS[variant]},
        "by_hand": {gate: {"step": 0.01, "trim": 0.4} for gate in GATES if gate not in VARIANTS[variant]},
        "operator": {"tail_demand_share": 0.17},
        "offtakes": {"jumps_per_day": 2, "range_m": [-0.008, 0.008]},
        "wind": {"per_day": 0.5, "chop_m": 0.006, "setup_m": 0.02},
        "sensors": {"resolution_m": 0.001, "wander_m": 0.002},
        # No gate here has a controller of its own that must move its crest within a sample.
        "swmm": {
            "gate_period_s": SAMPLE_TIME_S,
            "pools": {pool: channel._asdict() | common for pool, channel in CHANNELS.items()},
        },
    }


def simulate(variant: str, seed: int, days: float, jam: Jam | None = None) -> Record:
    """Up to its onset, a jammed run is the healthy one of that seed. A process can run one at a time."""
    site, samples = true_site(variant), math.ceil(days * SAMPLES_A_DAY)
    if jam and not 0 <= jam.onset < samples:
        raise ValueError(f"the jam's onset, {jam.onset}, is not among the record's {samples} samples")
    attacks = [{"gates": [jam.gate], "start": WARM_UP_SAMPLES + jam.onset}] if jam else []
    rows = _run(site, scenario_from_dict(scenario_keys(variant) | {"attack": attacks}, site), seed, samples)
    ends = np.cumsum([len(POOLS), len(GATES), len(GATES), len(POOLS)])
    return Record(variant, seed, jam, *np.hsplit(rows, ends))


def jam_trial(variant: str, seed: int) -> Record:
    """The gates in turn, jammed at any time on the third day, and recorded for 26 hours more."""
    onset = 2 * SAMPLES_A_DAY + int(np.random.default_rng(seed).integers(SAMPLES_A_DAY))
    samples = onset + SAMPLES_A_DAY + 8
    return simulate(variant, seed, (samples - 0.5) / SAMPLES_A_DAY, Jam(GATES[seed % len(GATES)], onset))


def _run(site: Site, scenario: Scenario, seed: int, samples: int) -> Floats:
    rows = []
    with closing(make_plant(site, scenario, seed)) as plant:
        for _ in range(WARM_UP_SAMPLES + samples):
            row = [*plant.read().values(), *plant.owners_commands.values(), *plant.true_levels_m.values()]
            plant.advance({})
            rows.append([*row, *plant.true_commands.values()])
    return np.array(rows[WARM_UP_SAMPLES:], dtype=float)


def _check_variant(variant: str) -> None:
    if variant not in VARIANTS:
        raise ValueError(f"the variant {variant!r} is none of {', '.join(VARIANTS)}")


def main() -> None:
    parser = argparse.ArgumentParser(description="Write the ordinary canal's sites, and records for tuning.")
    parser.add_argument("folder", type=Path)
    parser.add_argument("variants", nargs="*", default=list(VARIANTS), help=", ".join(VARIANTS))
    arguments = parser.parse_args()
    if unknown := [variant for variant in arguments.variants if variant not in VARIANTS]:
        parser.error(f"the variant {unknown[0]!r} is none of {', '.join(VARIANTS)}")
    folder = arguments.folder
    folder.mkdir(parents=True, exist_ok=True)
    for variant in arguments.variants:
        (folder / f"{variant}.toml").write_text(site_text(variant), encoding="utf-8")
        (folder / f"{variant}-levels.toml").write_text(site_text(variant, tailwaters=False), encoding="utf-8")
        simulate(variant, 0, 14).write(folder / f"{variant}-fit.csv")
        for seed in (1, 2):
            simulate(variant, seed, 50).write(folder / f"{variant}-healthy-{seed}.csv")
        for seed in range(100, 120):
            record = jam_trial(variant, seed)
            assert record.jam
            record.write(folder / f"{variant}-jam-{seed}-{record.jam.gate}-{record.jam.onset}.csv")


if __name__ == "__main__":
    main()
