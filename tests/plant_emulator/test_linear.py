"""The linear plant against closed forms."""

import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

from supervisor.site import load_site, site_from_dict, site_to_dict
from tests.support.plants import plant_for, quiet_plant, readings, site_with

PAPER, HAUGHTON = load_site("paper"), load_site("haughton")
PULSE = [{"G8": 1.0}] + [{"G8": 0.0}] * 39


def with_inflow(**flow):
    return site_with("paper", pool={"inflow": [{"gate": "G8", "alpha": 0.02} | flow]})


def test_the_emulator_imports_none_of_the_supervisors_mathematics():
    script = """
import importlib, pkgutil, sys, plant_emulator
for module in pkgutil.walk_packages(plant_emulator.__path__, "plant_emulator."):
    try:
        importlib.import_module(module.name)
    except ImportError as error:
        assert "swmm" in error.name
print(*(name for name in sys.modules if name.startswith("supervisor.")))
"""
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    names = {name.removeprefix("supervisor.") for name in loaded.stdout.split()}
    assert "site.schema" in names and "orders.routing" not in names
    assert {name.partition(".")[0] for name in names} <= {"site", "orders", "errors", "arrays", "security"}


def test_the_papers_pools_follow_their_published_difference_equations():
    heads = np.random.default_rng(1).uniform(0, 2, (30, 3))
    commands = [dict(zip(("G8", "G9", "G10"), row, strict=True)) for row in heads]
    (u8, u9, u10), (last8, last9, _) = heads.T**1.5, np.vstack([[0, 0, 0], heads[:-1]]).T ** 1.5
    upper, lower = (readings(quiet_plant(PAPER), commands, pool) for pool in ("P9", "P10"))
    assert (upper[0], lower[0]) == (6.6, 5.6)
    assert np.diff(upper) == pytest.approx(0.0208 * (4 * u8 + 6 * last8) - 0.614 * u9)
    assert np.diff(lower) == pytest.approx(0.07 * (7 * u9 + 3 * last9) - 0.156 * u10)


@pytest.mark.parametrize("delay_min", [0, 0.5, 10, 16, 30, 37.25])
def test_a_step_arrives_after_exactly_its_delay(delay_min):
    levels = readings(quiet_plant(with_inflow(delay_min=delay_min)), [{"G8": 4.0}] * 8)
    assert levels == pytest.approx(6.6 + 0.02 * 8 * np.maximum(10 * np.arange(9) - delay_min, 0))


def test_a_response_spreads_a_pulse_over_later_samples():
    levels = readings(quiet_plant(with_inflow(response=[0, 0.7, 0.5, -0.2])), PULSE[:5])
    assert np.diff(levels) == pytest.approx([0, 0.14, 0.1, -0.04, 0])


@pytest.mark.parametrize("given_in", ["site", "scenario"])
def test_waves_ring_and_leave_the_same_water(given_in):
    waves = [0.5, -0.4]
    if given_in == "site":
        plant = quiet_plant(site_with("paper", pool={"waves": waves}))
    else:
        plant = quiet_plant(PAPER, waves={"P9": waves})
    levels = readings(plant, PULSE)
    assert np.diff(levels) == pytest.approx(
        lfilter([0.9 * 0.0832, 0.9 * 0.1248], [1, -0.5, 0.4], np.eye(40)[0])
    )
    assert levels[-1] == pytest.approx(6.6 + 0.208)


def test_a_branch_takes_its_own_share():
    keys = site_to_dict(PAPER)
    keys["gate"].append({"name": "Side", "node": "ns=2;s=Side"})
    keys["pool"][0]["outflow"].append({"gate": "Side", "alpha": 0.01})
    levels = readings(quiet_plant(site_from_dict(keys)), [{"G9": 1.0, "Side": 4.0}])
    assert levels[1] == pytest.approx(6.6 - 0.614 - 0.8)


@pytest.mark.parametrize(("offtake_step_m", "rise"), [(0.02, 0.0), (0.0, 0.208 * 0.538**1.5)])
def test_only_a_pool_with_offtakes_balances_its_nominal_flows(offtake_step_m, rise):
    leaky = {"outflow": [{"gate": "G9", "alpha": 1e-12}], "offtake_step_m": offtake_step_m}
    assert np.diff(readings(quiet_plant(site_with(pool=leaky)), [{}] * 3)) == pytest.approx([rise] * 3)


def test_the_general_form_follows_its_matrices():
    site = load_site("three-tank")
    A, B, C = (np.array(getattr(site.system, key)) for key in "ABC")
    plant = quiet_plant(site, gains={"factors": {"East": 0.5}})
    for _ in range(12):
        plant.advance({"West": -0.2, "East": 0.8})
    settled = np.linalg.solve(np.eye(3) - A, B @ [-0.2, 0.4])
    state = settled + np.linalg.matrix_power(A, 12) @ (site.system.initial_mean - settled)
    assert list(plant.read().values()) == pytest.approx(C @ state)


def test_the_general_forms_noise_has_its_covariances():
    system = site_to_dict(load_site("three-tank"))["system"] | {"A": np.zeros((3, 3)).tolist()}
    system["process_cov"] = [[4.0, 0, 2.0], [0, 0, 0], [2.0, 0, 1.0]]
    plant, rows = plant_for(site_with("three-tank", system=system)), []
    for _ in range(4000):
        plant.advance({})
        rows.append([*plant.true_levels_m.values(), *plant.read().values()])
    true, read = np.split(np.array(rows).T, 2)
    assert np.cov(true) == pytest.approx(np.array([[4, 2], [2, 1]]), rel=0.1)
    assert np.cov(read - true) == pytest.approx(np.array(system["sensor_cov"]), rel=0.2)


def test_a_pools_noise_has_its_standard_deviations():
    changes = np.diff(readings(plant_for(HAUGHTON), [{}] * 8000))
    assert np.var(changes) == pytest.approx(0.003**2 + 2 * 0.005**2, rel=0.06)
    assert np.cov(changes[1:], changes[:-1])[0, 1] == pytest.approx(-(0.005**2), rel=0.1)
    starts = [plant_for(PAPER, seed).true_levels_m["P9"] for seed in range(200)]
    assert np.var(starts) == pytest.approx(0.3, rel=0.3)


def test_runs_of_one_seed_differ_only_by_what_was_changed():
    offtakes, probe = {"jumps_per_day": 20}, [{"G8": 0.3 + 0.1 * (k % 5)} for k in range(300)]

    def run(commands, **scenario):
        return np.array(readings(plant_for(HAUGHTON, 5, **scenario), commands))

    still, gains = [{}] * 300, {"error": 0.15}
    noise = run(still) - run(still, noise_scale=0)
    changed = {"offtakes": offtakes, "gains": gains}
    assert run(probe, **changed) - run(probe, **changed, noise_scale=0) == pytest.approx(noise)
    taken = run(still, offtakes=offtakes) - run(still)
    assert run(probe, **changed) - run(probe, gains=gains) == pytest.approx(taken)
    assert taken[-1] < -1
    assert plant_for(HAUGHTON, 6).read() != plant_for(HAUGHTON, 5).read()
