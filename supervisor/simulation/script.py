"""The scenario that a site gets when none is asked for."""

import math
from itertools import count, takewhile

from plant_emulator.scenario import Scenario, load_scenario, scenario_from_dict, shipped_scenarios
from supervisor.errors import InputError
from supervisor.orders.timed import TimedOrder
from supervisor.site import Site

LEAST_SPELL_SAMPLES = 20
# A long channel could not carry every pool's largest offtake at once.
POOLS_WITH_OFFTAKES = 2


def load_closed_loop_scenario(name: str, site: Site) -> Scenario:
    """For a run in which Weirwatch commands every gate."""
    scenario = load_scenario(name, site)
    if owned := scenario.owned_gates:
        raise InputError(
            f"{name}: level_loops and by_hand leave {', '.join(owned)} to the canal's owner, and here "
            "Weirwatch commands every gate; use `weirwatch emulate` with `weirwatch run --watch`"
        )
    return scenario


def default_scenario(site: Site, samples: int | None = None) -> tuple[str, Scenario]:
    """The shipped scenario that has the site's name, if it fits the site, or else scripted attacks."""
    if site.name in shipped_scenarios():
        try:
            return site.name, load_scenario(site.name, site)
        except InputError:
            pass  # Someone's own site, which began as a copy of the shipped one.
    return "scripted attacks", scripted_attacks(site, samples)


def scripted_attacks(site: Site, samples: int | None = None) -> Scenario:
    """One gate, then two at once, and so on round the site, with time between for each alarm to clear."""
    spell = max(site.window, LEAST_SPELL_SAMPLES)
    samples = samples or 9 * spell
    gates = [gate.name for gate in site.gates]
    attacks = []
    for turn, start in enumerate(takewhile(lambda at: at < samples, count(spell + spell // 4, 4 * spell))):
        middle = len(gates) // 2 + turn // 2
        chosen = [middle - 1, middle + 1] if turn % 2 else [middle]
        names = list(dict.fromkeys(gates[position % len(gates)] for position in chosen))
        attacks.append({"gates": names, "start": start, "end": start + 2 * spell})
    keys: dict[str, object] = {"samples": samples, "attack": attacks}
    if pools := [pool.name for pool in site.pools if pool.offtake_step_m][:POOLS_WITH_OFFTAKES]:
        keys["offtakes"] = {"jumps_per_day": 2, "pools": pools}
    return scenario_from_dict(keys, site)


def demo_attacks(site: Site, samples: int | None = None) -> Scenario:
    """The same. On a working channel, an attack on one gate is short, and comes again behind a replay."""
    scenario, spell = scripted_attacks(site, samples), max(site.window, LEAST_SPELL_SAMPLES)
    if not site.pools or site.detector.blocked != "hold":
        return scenario
    attacks, forgeries = list(scenario.attacks), []
    for place, attack in list(enumerate(attacks))[::2]:
        again = {"start": attack.start + 2 * spell, "end": attack.start + 3 * spell}
        attacks[place] = attack.model_copy(update={"end": attack.start + spell})
        attacks.append(attack.model_copy(update=again))
        beside = [pool.name for pool in site.pools if attack.gates[0] in pool.gate_names]
        forgeries.append({"sensors": beside} | again)
    keys = scenario.model_dump(by_alias=True, exclude_unset=True)
    keys["attack"] = [attack.model_dump(exclude_unset=True) for attack in attacks]
    return scenario_from_dict(keys | {"forgery": forgeries}, site)


def timed_orders(scenario: Scenario) -> list[TimedOrder]:
    return [
        TimedOrder(o.name, o.flow_m3s, o.start, math.inf if o.end is None else o.end) for o in scenario.orders
    ]
