"""Every kind of gate, on both plants: drives, laws, and pools that spill and run dry."""

from contextlib import closing
from importlib.util import find_spec

import numpy as np
import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.errors import InputError
from supervisor.site.gate_law import GateLaws
from tests.support.canals import mixed, node, order

REACH = {
    "length_m": 1500,
    "bed_width_m": 5,
    "bed_slope": 1e-4,
    "manning_n": 0.015,
    "depth_m": 1.8,
    "bank_m": 2.3,
    "segments": 4,
}
SWMM = {"plant": "swmm", "swmm": {"pools": dict.fromkeys(("P1", "P2", "P3", "P4"), REACH)}}
NO_SWMM = pytest.mark.skipif(not find_spec("pyswmm"), reason="the SWMM plant needs the optional pyswmm")
BOTH = pytest.mark.parametrize(
    "keys",
    [{"banks": {"P1": {"bed_m": 10.0, "bank_m": 12.3}}}, pytest.param(SWMM, marks=NO_SWMM)],
    ids=["linear", "swmm"],
)


def still(site, keys, **more):
    return closing(make_plant(site, scenario_from_dict(keys | {"noise_scale": 0} | more, site)))


@BOTH
def test_each_gate_passes_what_its_law_says_and_the_tailwater_is_read(keys):
    site = mixed(G2={"tailwater_node": node("tail")})
    laws, commands = GateLaws(site), {"G1": 2.4, "G2": 0.35, "G3": 11.38, "G4": 0.37, "G5": 0.15}
    with still(site, keys) as plant:
        assert plant.read() == pytest.approx(
            dict.fromkeys(("P1", "P2", "P3", "P4"), 11.8) | {"G2.tailwater": 11.2}, abs=0.01
        )
        for _ in range(25):
            plant.advance(commands)
        *levels, tailwater = plant.read().values()
        flows = [plant.true_flows_m3s[name] for name in commands]
    stage = laws.stage(np.array(levels))
    stage.drop[1] = levels[0] - tailwater
    assert flows == pytest.approx(
        laws.to_input(laws.turn(np.array(list(commands.values()))), stage) * laws.m3s_per_input, rel=0.01
    )


@BOTH
def test_a_pool_spills_at_its_bank(keys):
    with still(mixed(), keys) as plant:
        for _ in range(40):
            plant.advance({"G1": 6.0, "G2": 0.0})
        assert plant.true_levels_m["P1"] == pytest.approx(12.3, abs=0.01)


@BOTH
def test_a_dry_pool_gives_no_more_than_it_gets(keys):
    with still(mixed(), keys, order=[order("P1", 3.0, 0)]) as plant:
        for _ in range(80):
            plant.advance({"G1": 1.0})
        flows = plant.true_flows_m3s
        assert 10.0 <= plant.true_levels_m["P1"] < 10.4
        assert flows["P1"] + flows["G2"] == pytest.approx(1.0, abs=0.1)


def test_a_drive_ignores_small_moves_and_loses_its_slack_on_a_reversal():
    site = mixed(G4={"min_move_m": 0.02, "backlash_m": 0.03})
    heads = []
    with still(site, {}) as plant:
        for command in (0.34, 0.40, 0.41, 0.38, 0.33, 0.0):
            plant.advance({"G4": command})
            heads.append((plant.true_flows_m3s["G4"] / 4 / 1.84) ** (2 / 3))
    assert heads == pytest.approx([0.33, 0.385, 0.385, 0.385, 0.345, 0.0], abs=1e-4)


def test_a_frozen_sluice_passes_more_as_its_pool_rises():
    with still(mixed(), {}, attack=[{"gates": ["G2"], "start": 0}]) as plant:
        for _ in range(5):
            plant.advance({"G1": 3.0, "G2": 0.0})
        assert 1.9 < plant.true_flows_m3s["G2"] < 2.3


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"order": [order("G2", 1.0, 0)]}, r"order\[1\].name"),
        ({"banks": {"P1": {"bank_m": 11.0}}}, "banks.P1"),
    ],
)
def test_a_bad_scenario_names_its_key(keys, cause):
    with pytest.raises(InputError, match=cause):
        scenario_from_dict(keys, mixed())
