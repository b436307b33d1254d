"""Both ASCE canals with their own gates, on SWMM, under daily orders and unannounced offtakes.

Every run has its own errors in the gates' coefficients, gathers its own five days and fits its own model.
"""

import argparse
import math
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from benchmarks.canal.attacks import attack
from benchmarks.canal.schedule import (
    COMMISSIONING_DAYS,
    NOTICE_HOURS,
    base_flows,
    commission,
    daily_orders,
    true_canal,
)
from benchmarks.hydraulics import FIRST_SEED, share
from plant_emulator.plant import Plant, make_plant
from supervisor.cli.arguments import positive_integer
from supervisor.conditions import ATTACK_KINDS
from supervisor.core.controller import Controller
from supervisor.core.decision import Decision
from supervisor.orders.timed import TimedOrder
from supervisor.simulation.commission import samples_in
from supervisor.simulation.parallel import run_all
from supervisor.site import Site, load_site
from supervisor.site.gate_law import coefficient

SITES = "asce1-sluice", "asce2-sluice"
DEADLINE = 24
ATTACK_SAMPLES = 30
REST_SAMPLES = 60, 140
REPLAY_SAMPLES = 36
OTHER_ATTACKS = {"Replays caught in 36 samples": "replays", "Half gains named in a day": "half_gains"}


@dataclass
class Tally:
    days: int
    alarms: Counter[str] = field(default_factory=Counter)
    largest_error_m: float = 0.0
    level_rms_m: float = 0.0
    unwatched_share: float = 0.0
    # For each day and delivery gate: the volume over the order, less 1.
    delivery_errors: list[float] = field(default_factory=list)
    # The same for what the controller reports at all the outlets, against the truth.
    report_errors: list[float] = field(default_factory=list)
    coefficient_errors: list[float] = field(default_factory=list)
    delays: list[float] = field(default_factory=list)
    innocent: list[bool] = field(default_factory=list)
    # The same two for each replay with a frozen gate, and for each half gain.
    replays: list[tuple[float, bool]] = field(default_factory=list)
    half_gains: list[tuple[float, bool]] = field(default_factory=list)


class Canal:
    """The controller hears of each order `NOTICE_HOURS` ahead. The plant only draws the water."""

    def __init__(self, site: Site, plant: Plant, orders: list[TimedOrder], tick: Callable[[], None]) -> None:
        self.site, self.plant, self._tick, self.controller = site, plant, tick, Controller(site)
        self._notices: dict[int, list[TimedOrder]] = defaultdict(list)
        for order in orders:
            self._notices[int(order.start) - samples_in(site, NOTICE_HOURS / 24)].append(order)
        self.book: list[TimedOrder] = []

    def step(self) -> Decision:
        now = self.plant.sample
        if new := self._notices.pop(now, None):
            self.book = [order for order in self.book if order.end > now - samples_in(self.site, 1)] + new
            self.controller.set_timed_orders(self.book)
            for name, flow_m3s, start, end in new:
                self.plant.order(name, flow_m3s, int(start), int(end))
        decision = self.controller.step(self.plant.read())
        self.plant.advance(decision.commands)
        self._tick()
        return decision

    def stay_healthy(self, tally: Tally) -> None:
        site, standing, errors, unwatched = self.site, set(), [], 0
        base, a_day = base_flows(site), samples_in(site, 1)
        for _ in range(tally.days):
            ordered, delivered, reported = Counter[str](), Counter[str](), Counter[str]()
            for _ in range(a_day):
                now, levels, flows = self.plant.sample, self.plant.true_levels_m, self.plant.true_flows_m3s
                decision = self.step()
                errors.append([levels[name] - aim for name, aim in decision.setpoints_m.items()])
                keys = {condition.key for condition in decision.conditions}
                tally.alarms.update(str(key[0]) for key in keys - standing)
                standing, unwatched = keys, unwatched + len(decision.unwatched)
                for name, usual in base.items():
                    extra = sum(o.flow_m3s for o in self.book if o.name == name and o.start <= now < o.end)
                    ordered[name] += usual + extra
                    delivered[name] += self.plant.true_flows_m3s[name]
                for name, flow in decision.delivered_m3s.items():
                    if flow is not None and now:
                        reported["said"] += flow
                        reported["true"] += flows[name]
            tally.delivery_errors += [
                delivered[g.name] / ordered[g.name] - 1 for g in site.gates if g.delivery
            ]
            tally.report_errors.append(reported["said"] / reported["true"] - 1)
        tally.largest_error_m, tally.level_rms_m = np.abs(errors).max(), math.sqrt(np.square(errors).mean())
        tally.unwatched_share = unwatched / len(errors) / len(site.gates)

    def attack(self, gate: str, rest: int, tally: Tally) -> None:
        delay, innocent = attack(self.plant, self.step, gate, ATTACK_SAMPLES, rest)
        tally.delays.append(delay)
        tally.innocent.append(innocent)


def run(name: str, seed: int, days: int, attacks: int, tick: Callable[[], None], others: int = 0) -> Tally:
    """One commissioning, its healthy days, its frozen gates, and so many `others` of each kind."""
    site, random, tally = load_site(name), np.random.default_rng(seed), Tally(days)
    scenario = true_canal(site, random)
    fitted = commission(site, scenario, daily_orders(site, COMMISSIONING_DAYS, random), 2 * seed, tick).new
    tally.coefficient_errors = [
        coefficient(new) / coefficient(old) / scenario.gains.factors[old.name] - 1
        for old, new in zip(site.gates, fitted.gates, strict=True)
        if old.command == "opening"
    ]
    sluices, rests = list(scenario.gains.factors), random.integers(*REST_SAMPLES, attacks).tolist()
    later = math.ceil((sum(rests) + attacks * ATTACK_SAMPLES) / samples_in(site, 1)) + 4 * others
    with closing(make_plant(site, scenario, 2 * seed + 1)) as plant:
        canal = Canal(fitted, plant, daily_orders(site, days + later, random), tick)
        canal.stay_healthy(tally)
        for turn, rest in enumerate(rests):
            canal.attack(sluices[(seed * attacks + turn) % len(sluices)], rest, tally)
        for turn in range(others):
            gate, a_day = sluices[(seed * others + turn) % len(sluices)], samples_in(site, 1)
            tally.half_gains.append(attack(plant, canal.step, gate, a_day, a_day, "weak"))
            pools = [pool.name for pool in site.pools]
            tally.replays.append(attack(plant, canal.step, gate, REPLAY_SAMPLES + 1, a_day, replayed=pools))
    return tally


def summary(runs: list[Tally]) -> dict[str, str]:
    def pooled(key: str) -> list[float]:
        return [value for tally in runs for value in getattr(tally, key)]

    def worst(key: str) -> str:
        sizes = np.abs(pooled(key))
        return f"median {np.median(sizes):.2%}, worst {sizes.max():.2%}"

    alarms, delays = sum((tally.alarms for tally in runs), Counter[str]()), pooled("delays")
    false = sum(alarms.pop(kind, 0) for kind in ATTACK_KINDS)
    rows = {
        "False attack alarms": f"{false} in {sum(t.days for t in runs)} days",
        "Other alarms in health": ", ".join(f"{count} {kind}" for kind, count in alarms.items()) or "none",
        "Time unwatched, of a gate": f"{np.mean([t.unwatched_share for t in runs]):.1%}",
        "Largest level error in health": f"{max(t.largest_error_m for t in runs):.3f} m",
        "Level RMS in health": f"{100 * math.sqrt(np.mean([t.level_rms_m**2 for t in runs])):.2f} cm",
        "Daily volume at the delivery gate, off its order": worst("delivery_errors"),
        "Daily volume reported at all outlets, off the truth": worst("report_errors"),
        "Fitted coefficients, off the truth": worst("coefficient_errors"),
        f"Frozen openings named within {DEADLINE} samples": share([delay <= DEADLINE for delay in delays]),
        "Median delay": f"{np.median(delays):g} samples",
        "An innocent gate named": share([bool(each) for each in pooled("innocent")]),
    }
    for name, key in OTHER_ATTACKS.items():
        if own := [each for tally in runs for each in getattr(tally, key)]:
            times, innocent = np.array(own).T
            caught = share(np.isfinite(times).tolist())
            rows[name] = f"{caught}; median {np.median(times):g}; {innocent.sum():g} name another gate"
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", action="append", choices=SITES, help="repeatable (both)")
    parser.add_argument("--runs", type=positive_integer, default=6, help="commissionings of each site (6)")
    parser.add_argument("--days", type=positive_integer, default=365, help="healthy days over all runs (365)")
    parser.add_argument("--attacks", type=positive_integer, default=180, help="over all runs (180)")
    parser.add_argument("--others", type=int, default=18, help="replays, and half gains, over all runs (18)")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    days, attacks = math.ceil(arguments.days / arguments.runs), math.ceil(arguments.attacks / arguments.runs)
    for name in arguments.site or SITES:
        others = math.ceil(arguments.others / arguments.runs)
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
        each = samples_in(load_site(name), COMMISSIONING_DAYS + days + 3.3 * others) + attacks * (
            ATTACK_SAMPLES + sum(REST_SAMPLES) // 2
        )
        rows = summary(
            run_all(
                [partial(run, name, seed, days, attacks, others=others) for seed in seeds], each * len(seeds)
            )
        )
        print(f"\n| {name} | {len(seeds)} runs |\n|---|---|")
        print("\n".join(f"| {figure} | {value} |" for figure, value in rows.items()), flush=True)


if __name__ == "__main__":
    main()
