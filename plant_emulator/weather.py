"""Spells of wind and storms. Each comes to the whole channel at once, and strikes each pool differently."""

from collections.abc import Iterator

import numpy as np

from plant_emulator.chance import Stream, chance_a_sample, generator
from plant_emulator.scenario import Spells, Storms, Wind
from supervisor.arrays import Floats
from supervisor.site import Site

# Wind reaches its full strength in this share of its spell.
WIND_RISE_SHARE = 0.15


def _spells(site: Site, spells: Spells, random: np.random.Generator) -> Iterator[tuple[float, Floats]]:
    """At each sample: the share of the spell that is over, or 0, and its strength in each pool."""
    chance, strength = chance_a_sample(spells.per_day, site), np.zeros(len(site.sensors))
    while True:
        if random.random() >= chance:
            yield 0.0, strength
            continue
        samples = max(round(random.uniform(spells.hours[0], spells.hours[1]) * 3600 / site.sample_time_s), 1)
        strength = random.uniform(0.5, 1.0, strength.size)
        for sample in range(samples):
            yield (sample + 0.5) / samples, strength


def storm_inflows(site: Site, storms: Storms, seed: int) -> Iterator[Floats]:
    """The level that each pool gains in each sample."""
    for part, strength in _spells(site, storms, generator(seed, Stream.STORMS)):
        yield storms.inflow_m * strength * np.sin(np.pi * part) ** 2


def wind_errors(site: Site, wind: Wind, seed: int) -> Iterator[Floats]:
    """How far the water at each sensor is from its pool's mean level."""
    chop, direction = generator(seed, Stream.CHOP), 1.0
    for part, strength in _spells(site, wind, generator(seed, Stream.WIND)):
        if not part:
            direction = 1.0 if chop.random() < 0.5 else -1.0
            yield 0 * strength
            continue
        force = strength * min(part / WIND_RISE_SHARE, (1 - part) / WIND_RISE_SHARE, 1.0)
        yield force * (direction * wind.setup_m + wind.chop_m * chop.standard_normal(force.size))
