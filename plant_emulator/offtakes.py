"""The water that farms take, and storms bring, without notice."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np

from plant_emulator.chance import Stream, chance_a_sample, endless, generator
from plant_emulator.scenario import OfftakeChange, Scenario
from plant_emulator.weather import storm_inflows
from supervisor.arrays import Floats
from supervisor.site import Site


def offtakes(site: Site, scenario: Scenario, seed: int) -> Iterator[Floats]:
    """For samples 0, 1, 2...: the level that each pool loses in that sample. Random offtakes start at 0."""
    index = {pool.name: position for position, pool in enumerate(site.pools)}
    changes: dict[int, list[OfftakeChange]] = defaultdict(list)
    for change in scenario.offtake_changes:
        changes[change.start].append(change)
    scripted = np.zeros(len(index))
    storms = storm_inflows(site, scenario.storms, seed)
    for sample, random, storm in zip(count(), _random_offtakes(site, scenario, seed), storms):
        for change in changes.get(sample, ()):
            scripted[index[change.pool]] = change.rate_m
        yield scripted + random - storm


def _random_offtakes(site: Site, scenario: Scenario, seed: int) -> Iterator[Floats]:
    settings, pools = scenario.offtakes, len(site.pools)
    chosen = np.array([settings.pools is None or pool.name in settings.pools for pool in site.pools])
    chance = chosen * chance_a_sample(settings.jumps_per_day, site)
    low, high = np.array([settings.range_m or [0.0, pool.offtake_step_m] for pool in site.pools]).T
    random, latest = generator(seed, Stream.OFFTAKES), np.zeros(pools)

    def draw(rows: int) -> Floats:
        jumps = random.random((rows, pools)) < chance
        values = np.vstack([latest, low + (high - low) * random.random((rows, pools))])
        last_jump = np.maximum.accumulate(jumps * np.arange(1, rows + 1)[:, None])
        block = np.take_along_axis(values, last_jump, axis=0)
        latest[:] = block[-1]
        return block

    return endless(draw)
