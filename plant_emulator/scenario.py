"""The scenario file: what happens to the plant that its site file does not say."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from plant_emulator.owner_settings import HandSettings, LoopSettings, OperatorSettings, check_owned
from plant_emulator.swmm_settings import SwmmSettings
from supervisor.errors import InputError, suggest
from supervisor.orders.timed import check_outlet
from supervisor.site import Site
from supervisor.site.tables import NonNegative, Number, Positive, Table, read_toml, validate

SHIPPED = Path(__file__).parent / "scenarios"
MAX_SAMPLES = 10_000_000
DEFAULT_SAMPLES = 1000
MOST_KEPT_SAMPLES = 1000

AttackKind = Literal[
    "frozen",
    "weak",
    "late",
    "capped",
    "floored",
    "closes_only",
    "opens_only",
    "slammed_shut",
    "slammed_open",
    "probe_only",
]
ForgeryKind = Literal["replay", "calm", "twin", "model"]
Sample = Annotated[int, Field(ge=0)]
Names = Annotated[list[str], Field(min_length=1)]


class Span(Table):
    """Samples `start` to `end - 1`. With no `end`, it goes on for ever."""

    start: Sample
    end: Sample | None = None

    @model_validator(mode="after")
    def _ends_after_it_starts(self) -> Self:
        if self.end is not None and self.end <= self.start:
            raise ValueError(f"end ({self.end}) must come after start ({self.start})")
        return self

    def covers(self, sample: int) -> bool:
        return self.start <= sample and (self.end is None or sample < self.end)


class Attack(Span):
    """What becomes of these gates' commands. As a rule they never arrive."""

    gates: Names
    kind: AttackKind = "frozen"
    # Of each change, for a "weak" gate; and the delay of a "late" one.
    share: Annotated[float, Field(gt=0, lt=1)] = 0.5
    late_samples: Annotated[int, Field(ge=1, le=MOST_KEPT_SAMPLES)] = 3


class Forgery(Span):
    """These sensors' readings are the attacker's. With none named, every pool's first sensor is forged."""

    sensors: Names | None = None
    kind: ForgeryKind = "replay"
    # How many of the last readings a "replay" repeats.
    loop_samples: Annotated[int, Field(ge=2, le=MOST_KEPT_SAMPLES)] = 40


class Order(Span):
    """A pool's offtake draws this much more, or a delivery gate is asked to pass it."""

    name: str
    flow_m3s: Number


class Banks(Table):
    """On the linear plant: the levels at which a pool is dry, and spills."""

    bed_m: Number | None = None
    bank_m: Number | None = None


class SensorFault(Span):
    """`wild` adds `size_m` to the reading, for one sample unless `end` is given."""

    sensor: str
    kind: Literal["wild", "stuck", "gap"]
    size_m: Number = 1.0

    def covers(self, sample: int) -> bool:
        return sample == self.start if self.kind == "wild" and self.end is None else super().covers(sample)


class SensorSettings(Table):
    """What afflicts every sensor."""

    resolution_m: Annotated[float, Field(ge=1e-9, le=1e6)] | None = None
    # The standard deviation of an error that changes over hours.
    wander_m: NonNegative = 0.0
    wild_per_day: NonNegative = 0.0
    wild_size_m: Positive = 1.0
    missing_share: Annotated[float, Field(ge=0, le=1)] = 0.0


class Gains(Table):
    """True alphas over the site's. `factors` fixes some: per gate, or per gate and pool."""

    error: Annotated[float, Field(ge=0, lt=1)] = 0.0
    per: Literal["alpha", "gate"] = "alpha"
    factors: dict[str, NonNegative] = Field(default_factory=dict)
    pool_factors: dict[str, dict[str, NonNegative]] = Field(default_factory=dict)
    # Each gate passes this share more, or less, with each of so many days.
    drift_per_day: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    drift_days: Annotated[float, Field(gt=0, le=100)] = 10.0


class Drives(Table):
    # How long a gate takes over any move.
    travel_min: NonNegative = 0.0


class Spells(Table):
    """Weather that comes at random, and lasts a time that is uniform in `hours`."""

    per_day: NonNegative = 0.0
    hours: Annotated[list[Annotated[float, Field(gt=0, le=1e4)]], Field(min_length=2, max_length=2)] = Field(
        default=[3.0, 8.0]
    )

    @model_validator(mode="after")
    def _hours_are_ordered(self) -> Self:
        if self.hours[1] < self.hours[0]:
            raise ValueError("hours must be [shortest, longest]")
        return self


class Wind(Spells):
    """At its strongest: the standard deviation of the chop, and how far the water piles up at a sensor."""

    chop_m: NonNegative = 0.0
    setup_m: NonNegative = 0.0


class Storms(Spells):
    # The level that a pool gains in a sample, at the height of the strongest storm.
    inflow_m: NonNegative = 0.0


class RandomOfftakes(Table):
    """Each pool's offtake jumps to a value uniform in `range_m`: by default 0 to its `offtake_step_m`."""

    jumps_per_day: NonNegative = 0.0
    range_m: Annotated[list[Number], Field(min_length=2, max_length=2)] | None = None
    pools: Names | None = None
    # What the steady and the ordered offtakes truly draw, over what the site and the orders say.
    factor: NonNegative = 1.0

    @model_validator(mode="after")
    def _range_is_ordered(self) -> Self:
        if self.range_m and self.range_m[1] < self.range_m[0]:
            raise ValueError("range_m must be [lowest, highest]")
        return self


class OfftakeChange(Table):
    """From this sample on, the pool loses `rate_m` of level a sample, on top of any random offtake."""

    pool: str
    start: Sample
    rate_m: Number


class Scenario(Table):
    format: Literal[1] = 1
    plant: Literal["linear", "swmm"] = "linear"
    seed: Sample = 0
    samples: Annotated[int, Field(ge=1, le=MAX_SAMPLES)] | None = None
    # `demo` and `simulate` first fit the site to so many days of this scenario, less its attacks.
    commissioning_days: Annotated[float, Field(gt=0, le=60)] | None = None
    noise_scale: Annotated[float, Field(ge=0, le=1e6)] = 1.0
    blocked: Literal["closed", "hold"] | None = None
    freezes: Literal["setpoint", "crest"] = "setpoint"
    initial_levels_m: dict[str, Number] = Field(default_factory=dict)
    waves: dict[str, Annotated[list[Number], Field(max_length=40)]] = Field(default_factory=dict)
    banks: dict[str, Banks] = Field(default_factory=dict)
    gains: Gains = Gains()
    offtakes: RandomOfftakes = RandomOfftakes()
    sensors: SensorSettings = SensorSettings()
    drives: Drives = Drives()
    wind: Wind = Wind()
    storms: Storms = Storms()
    swmm: SwmmSettings | None = None
    level_loops: dict[str, LoopSettings] = Field(default_factory=dict)
    by_hand: dict[str, HandSettings] = Field(default_factory=dict)
    operator: OperatorSettings = OperatorSettings()
    attacks: list[Attack] = Field(alias="attack", default_factory=list)
    forgeries: list[Forgery] = Field(alias="forgery", default_factory=list)
    orders: list[Order] = Field(alias="order", default_factory=list)
    offtake_changes: list[OfftakeChange] = Field(alias="offtake_change", default_factory=list)
    sensor_faults: list[SensorFault] = Field(alias="sensor_fault", default_factory=list)

    @property
    def owned_gates(self) -> list[str]:
        """Those that the canal's owner runs, and that take no commands from the supervisor."""
        return [*self.level_loops, *self.by_hand]

    def length(self, site: Site) -> int:
        """`samples`, or else long enough to see every scripted event and what follows it."""
        spans: list[Span] = [*self.attacks, *self.forgeries, *self.sensor_faults, *self.orders]
        events = [span.end or span.start for span in spans] + [
            change.start for change in self.offtake_changes
        ]
        return self.samples or (max(events) + 5 * max(site.window, 20) if events else DEFAULT_SAMPLES)


def shipped_scenarios() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.toml"))


def load_scenario(scenario: str | os.PathLike[str], site: Site) -> Scenario:
    """Load a scenario by path or shipped name. Raises InputError, whose message names the key at fault."""
    path, shipped = Path(scenario), shipped_scenarios()
    if str(scenario) in shipped and not path.is_file():
        path = SHIPPED / f"{scenario}.toml"
    elif not os.path.lexists(path):
        hint = suggest(str(scenario), shipped) or f"; those are {', '.join(shipped)}"
        raise InputError(f"{scenario}: no such file, and no shipped scenario of that name{hint}")
    try:
        return scenario_from_dict(read_toml(path), site)
    except InputError as error:
        raise InputError(f"{scenario}: {error}") from None


def scenario_from_dict(data: Mapping[str, Any], site: Site) -> Scenario:
    scenario = validate(Scenario, data)
    check_scenario(scenario, site)
    return scenario


def check_scenario(scenario: Scenario, site: Site) -> None:
    """Raises InputError when the scenario asks for something that this site does not have."""
    gates, pools = {gate.name for gate in site.gates}, {pool.name: pool for pool in site.pools}
    sensors = {sensor.name for sensor in site.instruments}
    for number, attack in enumerate(scenario.attacks, 1):
        _check_known(f"attack[{number}].gates", "gate", attack.gates, gates)
    for number, forgery in enumerate(scenario.forgeries, 1):
        if not pools:
            raise InputError(f"forgery[{number}]: this site has no pools")
        forgeable = [*pools, *(each.name for each in site.second_sensors)]
        _check_known(f"forgery[{number}].sensors", "level sensor", forgery.sensors or [], forgeable)
    for number, change in enumerate(scenario.offtake_changes, 1):
        _check_known(f"offtake_change[{number}].pool", "pool", [change.pool], pools)
    for number, fault in enumerate(scenario.sensor_faults, 1):
        _check_known(f"sensor_fault[{number}].sensor", "sensor", [fault.sensor], sensors)
    for number, order in enumerate(scenario.orders, 1):
        try:
            check_outlet(site, order.name)
        except InputError as error:
            raise InputError(f"order[{number}].name: {error}") from None
    _check_known("banks", "pool", scenario.banks, pools)
    for name, banks in scenario.banks.items():
        bed, bank, level = banks.bed_m, banks.bank_m, pools[name].setpoint_m
        if (bed is not None and bed >= level) or (bank is not None and bank <= level):
            raise InputError(f"banks.{name}: the setpoint must lie between bed_m and bank_m")
    _check_known("offtakes.pools", "pool", scenario.offtakes.pools or [], pools)
    _check_known("initial_levels_m", "pool", scenario.initial_levels_m, pools)
    _check_known("waves", "pool", scenario.waves, pools)
    _check_known("gains.factors", "gate", scenario.gains.factors, gates)
    _check_known("gains.pool_factors", "pool", scenario.gains.pool_factors, pools)
    for pool, factors in scenario.gains.pool_factors.items():
        _check_known(f"gains.pool_factors.{pool}", "gate", factors, pools[pool].gate_names)
    for pool, waves in scenario.waves.items():
        if waves and np.abs(np.roots(np.r_[1.0, -np.array(waves)])).max() >= 1:
            raise InputError(f"waves.{pool}: these waves would never die out")
    _check_offtakes(scenario.offtakes, site)
    check_owned(site, scenario.level_loops, scenario.by_hand)
    if scenario.storms.per_day and not site.pools:
        raise InputError("storms: this site has no pools to rain on")
    if 60 * scenario.drives.travel_min > site.sample_time_s:
        raise InputError(f"drives.travel_min: must be at most one sample, {site.sample_time_s / 60:g} min")
    if scenario.plant == "linear" and scenario.freezes == "crest":
        raise InputError('freezes: only plant = "swmm" has a crest to freeze')
    if scenario.plant == "swmm" and site.system:
        raise InputError('plant: "swmm" needs a site with pools, not a [system] table')


def _check_offtakes(offtakes: RandomOfftakes, site: Site) -> None:
    if not offtakes.jumps_per_day:
        return
    if not site.pools:
        raise InputError("offtakes: this site has no pools to take water from")
    chosen = [pool for pool in site.pools if offtakes.pools is None or pool.name in offtakes.pools]
    if offtakes.range_m is None and not any(pool.offtake_step_m for pool in chosen):
        raise InputError("offtakes.range_m: is needed, since the site gives these pools no offtake_step_m")


def _check_known(place: str, noun: str, names: Iterable[str], known: Iterable[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"{place}: unknown {noun} {name!r}{suggest(name, known)}")
