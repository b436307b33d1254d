"""From a history to new keys for each level and gate law. Old ones stay where the data has no better."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pydantic import ValidationError

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.data import sound_readings
from supervisor.commissioning.fitting.holds import measured
from supervisor.commissioning.fitting.laws import is_credible
from supervisor.commissioning.fitting.physics import falls_back
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.ordinary_fit import fit_ordinary
from supervisor.commissioning.pool_fit import LEAST_READINGS, PoolFit, is_enough
from supervisor.commissioning.probe_signs import shows_a_probe
from supervisor.commissioning.probed_fit import ProbedFit, fit_probed
from supervisor.errors import InputError
from supervisor.site import Site
from supervisor.site.plant import TAILWATER_REACH_M, TailwaterModel
from supervisor.site.ranges import level_ranges

# More would take longer and change nothing: by then the model's form limits the fit, not the noise.
MOST_SAMPLES = 4000
HELD_OUT_SHARE = 0.25
AROUND_SAMPLES = 145


@dataclass(frozen=True)
class Identification:
    old: Site
    new: Site
    # The rows that were used. Those from `first_held_out` on judge a fit to the others.
    history: History
    first_held_out: int
    was_probed: bool
    pools: list[PoolFit]
    # Those that show their gates' moves, by their place among the site's tailwater sensors.
    tailwaters: dict[int, PoolFit]
    # For each gate whose discharge coefficient was fitted: its standard error, as a share of it.
    law_errors: dict[str, float]

    @property
    def fits(self) -> list[PoolFit]:
        return [*self.pools, *self.tailwaters.values()]

    @property
    def readings_m(self) -> Floats:
        """(samples, fits)"""
        levels, tailwaters = self.history.levels_m, self.history.tailwaters_m
        return levels if tailwaters is None else np.hstack([levels, tailwaters[:, list(self.tailwaters)]])


def identify(
    site: Site, history: History, tick: Callable[[], None] = lambda: None, *, probed: bool | None = None
) -> Identification:
    """`tick` is called after each pool. Unless `probed` is given, the history's own moves tell."""
    check_fittable(site)
    try:
        with np.errstate(over="raise", invalid="raise", divide="raise"):
            history, split = _rows_to_use(_without_impossible_levels(site, history))
            return _identify(
                site, history, split, tick, shows_a_probe(site, history) if probed is None else probed
            )
    except (np.linalg.LinAlgError, FloatingPointError, ValidationError):
        raise InputError(
            "the history's levels and commands are too far from any canal's to be fitted; check their units"
        ) from None


def check_fittable(site: Site) -> None:
    if site.system:
        raise InputError("identify fits pools, and this site has a [system] table instead")


def _without_impossible_levels(site: Site, history: History) -> History:
    """Such as a broken wire's zeros: far past the limits, and as far from the readings around them."""
    ranges, levels = level_ranges(site).values(), history.levels_m
    low, high = np.transpose([(each.lowest_plausible, each.highest_plausible) for each in ranges])
    around = pd.DataFrame(levels).rolling(AROUND_SAMPLES, center=True, min_periods=1).median().to_numpy()
    wrong = ((levels < low) | (levels > high)) & (np.abs(levels - around) > (high - low) / 2)
    if (tailwaters := history.tailwaters_m) is not None:
        off_m = np.abs(tailwaters - [each.usual_m for each in site.tailwaters])
        tailwaters = np.where(off_m > TAILWATER_REACH_M, np.nan, tailwaters)
    return replace(history, levels_m=np.where(wrong, np.nan, levels), tailwaters_m=tailwaters)


def _rows_to_use(history: History) -> tuple[History, int]:
    """And the first of them that is held out."""
    read = np.flatnonzero(np.isfinite(history.levels_m).any(axis=1))
    if read.size * (1 - HELD_OUT_SHARE) < LEAST_READINGS:
        needed = math.ceil(LEAST_READINGS / (1 - HELD_OUT_SHARE))
        raise InputError(
            f"the history has {read.size} samples with a level, and a fit needs at least {needed}"
        )
    if read.size > MOST_SAMPLES:
        note = f"Used the latest {MOST_SAMPLES:,} of {read.size:,} samples; --start and --end choose others."
        history, read = replace(history, notes=(*history.notes, note)), read[-MOST_SAMPLES:]
    return history[read[0] : read[-1] + 1], int(read[int(read.size * (1 - HELD_OUT_SHARE))] - read[0])


def _identify(
    site: Site, history: History, split: int, tick: Callable[[], None], probed: bool
) -> Identification:
    index, fits = {gate.name: place for place, gate in enumerate(site.gates)}, dict[int, PoolFit]()
    known = np.isfinite(history.applied_m)
    for place, (pool, levels) in enumerate(zip(site.pools, history.levels_m.T, strict=True)):
        sound = sound_readings(levels) if probed else measured(levels)
        usable = sound & known[:, [index[name] for name in pool.gate_names]].all(axis=1)
        if not is_enough(usable, split):
            too_few = (
                f"{pool.name} has too few samples with a sound level and known commands: "
                f"{usable[:split].sum()} to fit and {usable[split:].sum()} to judge by. Is its sensor stuck?"
            )
            fits[place] = PoolFit(pool, pool, {}, (too_few, f"{pool.name} keeps all its old values."))
            tick()

    # The water of a pool with no inflow on record cannot be balanced.
    closed = [place for place, pool in enumerate(site.pools) if place not in fits and pool.inflow]
    balanced = fit_probed(site, history, split, closed, tick) if probed and closed else None
    if balanced is None or not all(map(is_credible, site.gates, balanced.gates)):
        balanced = ProbedFit(site.gates, {}, {}, ())
    fitted = site.model_copy(update={"gates": balanced.gates})

    # A probed pool that does not fit as a store of water may yet step and settle.
    places = [place for place in range(len(site.pools)) if place not in fits]
    refused = [
        place for place in places if place not in balanced.pools or not balanced.pools[place].gain_errors
    ]
    was_probed = len(refused) < len(places)
    # Under a probe, the pools alone show each gate.
    ordinary = fit_ordinary(fitted, history, split, refused, tick, with_tailwaters=not was_probed)
    fits, tailwaters = fits | balanced.pools, ordinary.tailwaters
    for place, fit in ordinary.pools.items():
        if place not in fits or (fit.gain_errors and not falls_back(site, fit.new)):
            fits[place] = fit

    pools = [fits[place] for place in range(len(site.pools))]
    models = [
        each
        for each in site.tailwater_models
        if ordinary.judged.isdisjoint(flow.gate for flow in each.inflow)
    ]
    models += [
        TailwaterModel.model_construct(**{key: getattr(fit.new, key) for key in TailwaterModel.model_fields})
        for fit in tailwaters.values()
    ]
    new = fitted.model_copy(update={"pools": [fit.new for fit in pools], "tailwater_models": models})
    history = replace(history, notes=(*history.notes, *balanced.notes, *ordinary.notes))
    return Identification(site, new, history, split, was_probed, pools, tailwaters, balanced.law_errors)
