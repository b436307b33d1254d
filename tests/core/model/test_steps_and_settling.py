"""Levels that step and settle: the model and the emulator against the equation, and the site file's keys."""

from pathlib import Path

import numpy as np
import pytest

from supervisor import load_site
from supervisor.core.model import Model
from supervisor.core.model.fingerprint import fingerprints
from supervisor.errors import InputError
from supervisor.site import site_from_dict
from supervisor.site.gate_law import GateLaws
from tests.support.canals import node
from tests.support.ordinary import (
    SETPOINT_M,
    TAILWATER_M,
    check,
    check_keys,
    pool,
    scans,
    site_keys,
    tailwater,
)
from tests.support.plants import quiet_plant

RELEASED = {"P9": "1f22f9942e974259", "P10": "9ab602007008f13d"}
FLOW = {"command": "flow", "nominal_flow_m3s": 4.0, "max_flow_m3s": 9.0}
# Of the pool, for the gate that feeds it and the one that drains it: the stored rises, and the steps.
GAIN = 900 / 40_000
SHARES, STEPS = ([0.0, GAIN], [-GAIN]), ([0.0, 0.02], [-0.05, -0.01])
POOLS = pytest.mark.parametrize(
    ("waves", "settling_min"), [([], None), ([], 90), ([0.4, -0.2], None), ([0.4, -0.2, 0.1, 0.05], 200)]
)


def recursion(extra, shares, steps, waves, settling_min):
    """The level above its rest after each sample. `extra` is (samples, gates), over the nominal inputs."""

    def past(values, k, weights):
        return sum(weight * values[k - j] for j, weight in enumerate(weights) if j <= k)

    moves, rises, offtake = np.diff(extra, axis=0, prepend=0), [], 0.0
    for k in range(len(extra)):
        stored = sum(past(own, k, weights) for own, weights in zip(extra.T, shares, strict=True))
        stepped = sum(past(own, k, weights) for own, weights in zip(moves.T, steps, strict=True))
        rises.append(past(rises, k - 1, waves) + (1 - sum(waves)) * (stored - offtake) + stepped)
        offtake += rises[-1] * (15 / settling_min if settling_min else 0.0)
    return np.cumsum(rises)


def one_pool(waves, settling_min):
    gates = [{"name": name, "node": node(name)} | FLOW for name in ("G1", "G2")]
    return site_from_dict(
        site_keys(gates, [pool("P1", ["G1"], ["G2"], waves=waves, settling_min=settling_min)])
    )


EXTRA = np.column_stack([0.5 * (np.arange(40) >= 3), 0.3 * (np.arange(40) // 7 % 2)])


@POOLS
def test_the_model_follows_the_equation(waves, settling_min):
    (part,) = Model(one_pool(waves, settling_min)).pools
    state, levels = part.initial_mean, []
    for extra in EXTRA:
        state = part.A @ state + part.B @ (4.0 + extra)
        levels.append(state[0] - SETPOINT_M)
    assert levels == pytest.approx(recursion(EXTRA, SHARES, STEPS, waves, settling_min), abs=1e-12)


@POOLS
def test_the_emulator_follows_the_equation(waves, settling_min):
    plant, levels = quiet_plant(one_pool(waves, settling_min)), []
    for extra in EXTRA:
        plant.advance(dict(zip(("G1", "G2"), 4.0 + extra, strict=True)))
        levels.append(plant.true_levels_m["P1"] - SETPOINT_M)
    assert levels == pytest.approx(recursion(EXTRA, SHARES, STEPS, waves, settling_min), abs=1e-12)


def test_the_emulators_tailwater_follows_its_model_and_drowns_its_gates():
    model = tailwater("G1", "G2") | {"waves": [0.3]}
    site = site_from_dict(check_keys(("G1", "G2")) | {"tailwater": [model]})
    plant, opening, extra, levels = quiet_plant(site), GateLaws(site).nominal[0] + 0.1, [], []
    for _ in range(30):
        plant.advance({"G1": opening})
        extra.append([plant.true_flows_m3s[name] - 4.0 for name in ("G1", "G2")])
        levels.append([plant.read()[f"{name}.tailwater"] - TAILWATER_M for name in ("G1", "G2")])
    expected = recursion(np.array(extra), [[0.009]] * 2, [[0.05, 0.02]] * 2, [0.3], 120)
    assert np.array(levels) == pytest.approx(np.column_stack([expected, expected]), abs=1e-12)
    drop = plant.true_levels_m["P1"] - TAILWATER_M - expected[-1]
    assert 4.0 + extra[-1][1] == pytest.approx(4.0 * (drop / (SETPOINT_M - TAILWATER_M)) ** 0.5, rel=0.005)


def test_a_check_with_still_gates_is_at_rest():
    assert scans(check(), 20, noise_scale=0)[-1][0] == pytest.approx(
        {"P1": SETPOINT_M, "G1.tailwater": TAILWATER_M}
    )


def test_a_site_without_the_new_keys_has_the_fingerprints_of_release_41a7023():
    assert (
        fingerprints(
            load_site(Path(__file__).parents[2] / "compatibility/releases/41a7023/sites/haughton.toml")
        )
        == RELEASED
    )


@pytest.mark.parametrize(
    "keys", [{"settling_min": 170}, {"move_error": 0.3}, {"outflow": [{"gate": "G1", "step_m": [0.04]}]}]
)
def test_each_new_key_is_part_of_its_own_levels_fingerprint(keys):
    old, new = fingerprints(check()), fingerprints(check(each_pool=keys))
    assert old["P1"] != new["P1"] and old["G1.tailwater"] == new["G1.tailwater"]


def with_model(**keys):
    return check_keys() | {"tailwater": [tailwater("G1") | keys]}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (check_keys(each_pool={"settling_min": 5}), r"pool\[P1\].settling_min: is so short"),
        (check_keys(each_pool={"settling_min": 0}), "settling_min.*greater than 0"),
        (check_keys(each_pool={"move_error": 2}), "move_error"),
        (check_keys(each_pool={"max_hold_min": -1}), "max_hold_min"),
        (check_keys(each_pool={"outflow": [{"gate": "G1", "step_m": [np.inf]}]}), "step_m"),
        (with_model(name="G1.tailwatr"), "is not GATE.tailwater.*G1.tailwater"),
        (check_keys() | {"tailwater": [tailwater("G1")] * 2}, "'G1.tailwater' is used twice"),
        (with_model(inflow=[]), r"tailwater\[G1.tailwater\].inflow: needs at least one gate"),
        (with_model(inflow=[{"gate": "G1"}]), "an alpha for each"),
        (with_model(inflow=[{"gate": "G7", "alpha": 1}]), "inflow: unknown gate 'G7'"),
        (with_model(waves=[1.1]), r"tailwater\[G1.tailwater\].waves"),
        (with_model(settling_min=5), r"tailwater\[G1.tailwater\].settling_min"),
        (with_model(area_m2=5), "area_m2"),
        (
            with_model(inflow=[{"gate": "G1", "alpha": 1, "high_flow_delay_min": 5}]),
            "a tailwater has no high flow",
        ),
        (
            check_keys(("G1", "G2")) | {"tailwater": [tailwater("G2") | {"name": "G1.tailwater"}]},
            "inflow: must include G1",
        ),
        (
            check_keys(("G1", "G2")) | {"tailwater": [tailwater("G1", "G2"), tailwater("G2")]},
            "G2 already flows into G1.tailwater",
        ),
        (
            check_keys(each_pool={"node": node("Tail")}),
            r"gate\[G1\].tailwater_node: shares the tag.*pool\[P1\]",
        ),
    ],
)
def test_each_mistake_names_its_cause(keys, cause):
    with pytest.raises(InputError, match=cause):
        site_from_dict(keys)
