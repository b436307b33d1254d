"""What a site's limits say of a level or a command: when it is alarming, and when it cannot be true."""

import math
from dataclasses import dataclass

from supervisor.site.gate import Gate
from supervisor.site.plant import Instrument
from supervisor.site.schema import Site

# A level alarm clears this many standard deviations of its sensor inside the limit.
DEADBAND_SIGMAS = 3.0
# No water stands further past a level limit than this many times the distance between the limits.
PLAUSIBLE_SPANS = 2.0
# Another controller, or a hand, may take a gate past our limits by this share of its range.
OVERTRAVEL_SHARE = 0.5
# Where a limit is left open: how far from its usual value a command in metres can be, and a [system]'s input.
FURTHEST_HEAD_M = 10.0
FURTHEST_INPUT = 1e9
# And how many times its nominal value a flow can be.
FURTHEST_FLOWS = 100.0
# With no valid range in the site file, no level in a channel is this far from its usual one.
FURTHEST_LEVEL_M = 50.0
LARGEST_VALUE = 1e12


@dataclass(frozen=True)
class LevelRange:
    """One sensor's. Whatever the site leaves open is infinite."""

    # A reading past these raises a level alarm.
    low: float
    high: float
    deadband: float
    # A reading from here up is at the end of the sensor's range.
    top: float
    lowest_plausible: float
    highest_plausible: float
    # How near to a limit a setpoint can be, and still leave room to probe.
    setpoint_margin: float


def level_ranges(site: Site) -> dict[str, LevelRange]:
    noise = [pool.sensor_std_m for pool in site.pools]
    if site.system:
        noise = [math.sqrt(row[i]) for i, row in enumerate(site.system.sensor_cov)]
    ranges = {}
    for sensor, sigma in zip(site.sensors, noise, strict=True):
        deadband = DEADBAND_SIGMAS * sigma
        low, high = _sides(sensor.min_level_m, sensor.max_level_m)
        bottom, top = _sides(sensor.valid_min_m, sensor.valid_max_m)
        reach = PLAUSIBLE_SPANS * (high - low)
        # A sensor whose range ends inside a limit could never show the level passing it.
        ranges[sensor.name] = LevelRange(
            low=max(low, bottom + deadband) if -math.inf < low <= bottom else low,
            high=min(high, top - deadband) if top <= high < math.inf else high,
            deadband=deadband,
            top=top - deadband,
            lowest_plausible=low - reach,
            highest_plausible=high + reach,
            setpoint_margin=2 * (site.planner.probe_level_rms_m or 0.0),
        )
    return ranges


def plausible_commands(site: Site, gate: Gate) -> tuple[float, float]:
    """A gate's tag that shows a value outside these says nothing of where the gate is."""
    low, high = gate.lowest, gate.highest
    if math.isfinite(high - low):
        return low - OVERTRAVEL_SHARE * (high - low), high + OVERTRAVEL_SHARE * (high - low)
    if gate.takes_flow:
        return -FURTHEST_HEAD_M, FURTHEST_FLOWS * max(gate.nominal_flow_m3s or 0.0, 1.0)
    usual = site.headwater_m(gate) if gate.structure.is_elevation else gate.nominal_head_m
    reach = FURTHEST_HEAD_M if site.pools else FURTHEST_INPUT
    return usual - reach, usual + reach


def valid_range(site: Site, entry: Gate | Instrument) -> tuple[float, float]:
    """A value outside it counts as missing, on the link and in a history."""
    low, high = _sides(entry.valid_min_m, entry.valid_max_m)
    if isinstance(entry, Gate):
        least, most = plausible_commands(site, entry)
        return max(low, least), min(high, most)
    below, above = (
        FURTHEST_LEVEL_M if site.pools and math.isinf(end) else LARGEST_VALUE for end in (low, high)
    )
    return max(low, entry.usual_m - below), min(high, entry.usual_m + above)


def _sides(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else low, math.inf if high is None else high
