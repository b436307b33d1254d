"""How far `--gather` has come."""

from collections.abc import Mapping

import structlog

from supervisor.site import Site

# For each pool: what the fits to the SWMM canals are tested with.
ENOUGH_SAMPLES = 288
REPORTS = 24

log = structlog.get_logger()


class GatherProgress:
    """A sample counts for a pool if it has a level, and known commands for all its gates."""

    def __init__(self, site: Site, usable: Mapping[str, int]) -> None:
        self._site, self._samples = site, 0
        self.usable = {pool.name: usable.get(pool.name, 0) for pool in site.pools}

    def add(self, levels: Mapping[str, float | None], applied: Mapping[str, float | None]) -> None:
        before = min(self.usable.values())
        for pool in self._site.pools:
            known = [levels.get(pool.name), *map(applied.get, pool.gate_names)]
            self.usable[pool.name] += None not in known
        self._samples += 1
        least, pool_name = min((count, name) for name, count in self.usable.items())
        if before < ENOUGH_SAMPLES <= least:
            message = "There is enough to fit. Long, flat pools fit better with five days."
            log.info("gather_complete", samples=least, message=message)
        elif least < ENOUGH_SAMPLES and self._samples % (ENOUGH_SAMPLES // REPORTS) == 0:
            hours = (ENOUGH_SAMPLES - least) * self._site.sample_time_s / 3600
            behind = f" {pool_name} has the fewest." * (least < max(self.usable.values()))
            message = f"{least / ENOUGH_SAMPLES:.0%} of what a fit needs; {hours:.1f} h to go.{behind}"
            log.info("gathering", samples=least, needed=ENOUGH_SAMPLES, message=message)
