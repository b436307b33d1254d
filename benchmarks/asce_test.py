"""ASCE test 2-2, rebuilt on SWMM: the regulator beside a PI controller that is tuned on this very test.

The test is from Clemmens et al. (1998), as transcribed in github.com/Adilbaygh/GateMPC and
github.com/Adilbaygh/fair-canal-delivery (data CC BY 4.0). In 24 hours, the inflow goes from 2.7 to 13.7 m³/s
and back.
"""

import argparse
from collections.abc import Callable
from contextlib import closing
from functools import partial

import numpy as np
from scipy.optimize import minimize

from benchmarks.canal.pi_control import PiControl, Tuning
from benchmarks.canal.schedule import COMMISSIONING_DAYS, commission
from benchmarks.hydraulics import FIRST_SEED
from plant_emulator.plant import make_plant
from plant_emulator.scenario import Gains, RandomOfftakes, Scenario, load_scenario
from supervisor.arrays import Floats
from supervisor.cli.arguments import positive_integer
from supervisor.core.controller import Controller
from supervisor.orders import Orders
from supervisor.orders.timed import TimedOrder
from supervisor.simulation.parallel import run_all
from supervisor.site import Site, load_site

SITE = load_site("asce2-sluice")
HOUR, DAY = 4, 96
CHANGES_M3S = {"P1": 1.5, "P2": 1.5, "P3": 2.5, "P6": 0.5, "P7": 1.0, "P8": 2.0, "G9": 2.0}
SLUICES = [gate.name for gate in SITE.gates if gate.command == "opening"]
INDICATORS = "MAE", "IAE", "StE", "IAQ", "IAW"
PI_START, PI_TRIALS = Tuning(response=3.0, per_delay=2.0, integral=5.0, filter=0.7), 80
PI, QUIET, PROBING = "PI with feedforward", "Weirwatch, probe off", "Weirwatch, probing"


def orders(first: int, share: float = 1.0) -> list[TimedOrder]:
    return [
        TimedOrder(name, share * flow, first + 2 * HOUR, first + 14 * HOUR)
        for name, flow in CHANGES_M3S.items()
    ]


def canal(*, tuned: bool) -> Scenario:
    """Untuned, the sluices pass 0.90 of what the controller believes, and offtakes and the pump 1.05."""
    gains = Gains(factors={} if tuned else dict.fromkeys(SLUICES, 0.9) | {"G9": 1.05})
    offtakes = RandomOfftakes(factor=1.0 if tuned else 1.05)
    return load_scenario("asce2-sluice-swmm", SITE).model_copy(update={"gains": gains, "offtakes": offtakes})


def indicators(levels: Floats, flows: Floats, openings: Floats) -> Floats:
    """(indicators, 2): the largest and the mean over pools and periods. Rows are samples 0 to DAY."""
    depths = np.array([pool.setpoint_m for pool in SITE.pools])
    errors = (levels[1:] / depths - 1).reshape(2, DAY // 2, -1)

    def needless(values: Floats) -> Floats:
        moves = np.diff(values, axis=0).reshape(2, DAY // 2, -1)
        return np.asarray(np.abs(moves).sum(axis=1) - np.abs(moves.sum(axis=1)))

    found = (
        np.abs(errors).max(axis=1),
        np.abs(errors).mean(axis=1),
        np.abs(errors[:, -2 * HOUR :].mean(axis=1)),
    )
    return np.array([[each.max(), each.mean()] for each in (*found, needless(flows), needless(openings))])


def run_test(controller: Controller | PiControl, seed: int, *, tuned: bool) -> Floats:
    """A day at the base flow comes first. The orders are given as the test begins."""
    rows = []
    with closing(make_plant(SITE, canal(tuned=tuned), seed)) as plant:
        for sample in range(2 * DAY):
            if sample == DAY:
                controller.set_timed_orders(orders(DAY))
                for name, flow_m3s, start, end in orders(DAY):
                    plant.order(name, flow_m3s, int(start), int(end))
            readings = plant.read()
            commands = (
                controller.commands(readings)
                if isinstance(controller, PiControl)
                else controller.step(readings).commands
            )
            plant.advance(commands)
            flows = [plant.true_flows_m3s[name] for name in ("G1", *SLUICES)]
            rows.append((list(plant.true_levels_m.values()), flows, [commands[name] for name in SLUICES]))
    return indicators(*(np.array(each[DAY - 1 :]) for each in zip(*rows, strict=True)))


def tune_pi(fitted: Site, seed: int) -> Tuning:
    """For the least product of the MAE and IAE figures, on the tuned test with other noise."""

    def cost(logs: Floats) -> float:
        return float(np.log(run_test(PiControl(fitted, Tuning(*np.exp(logs))), seed, tuned=True)[:2]).sum())

    start = np.log(PI_START)
    options = {"maxfev": PI_TRIALS, "initial_simplex": np.vstack([start, start + 0.7 * np.eye(start.size)])}
    return Tuning(*np.exp(minimize(cost, start, method="Nelder-Mead", options=options).x))


def fit(seed: int, tick: Callable[[], None]) -> Site:
    """On the canal as it is tuned, over days whose orders are a share of the test's."""
    shares = [1.0, 0.4, 0.8, 0.2, 0.6][:COMMISSIONING_DAYS]
    days = [order for day, share in enumerate(shares) for order in orders(day * DAY + 6 * HOUR, share)]
    return commission(SITE, load_scenario("asce2-sluice-swmm", SITE), days, seed, tick).new


def run(seed: int, tick: Callable[[], None]) -> dict[tuple[bool, str], Floats]:
    fitted = fit(3 * seed, tick)
    tuning, results = tune_pi(fitted, 3 * seed + 1), {}
    for tuned in (True, False):
        quiet = Controller(fitted)
        quiet.set_orders(Orders(probing_paused=True))
        controllers: dict[str, Controller | PiControl] = {
            PI: PiControl(fitted, tuning),
            QUIET: quiet,
            PROBING: Controller(fitted),
        }
        results |= {
            (tuned, name): run_test(each, 3 * seed + 2, tuned=tuned) for name, each in controllers.items()
        }
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--runs", type=positive_integer, default=6, help="commissionings, each with its own PI (6)"
    )
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    arguments = parser.parse_args()
    seeds = range(arguments.first_seed, arguments.first_seed + arguments.runs)
    runs = run_all([partial(run, seed) for seed in seeds], COMMISSIONING_DAYS * DAY * len(seeds))
    print(f"Means of {len(runs)} runs. Each cell is the largest, and the mean, over the pools and periods.")
    print("\n| | | MAE, % | IAE, % | StE, % | IAQ, m³/s | IAW, m |\n|---|---|---|---|---|---|---|")
    for tuned, name in runs[0]:
        means = np.mean([each[tuned, name] for each in runs], axis=0) * [[100], [100], [100], [1], [1]]
        cells = " | ".join(f"{largest:.2f}; {mean:.2f}" for largest, mean in means)
        print(f"| {'Tuned' if tuned else 'Untuned'} | {name} | {cells} |")
    for tuned in (True, False):
        wins = np.sum([each[tuned, QUIET] <= each[tuned, PI] for each in runs], axis=0)
        cells = ", ".join(f"{name} {a} and {b}" for name, (a, b) in zip(INDICATORS, wins, strict=True))
        print(
            f"\n{'Tuned' if tuned else 'Untuned'}, runs in which the regulator is no worse than PI: {cells}."
        )


if __name__ == "__main__":
    main()
