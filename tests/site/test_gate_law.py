"""The gate laws against hand calculations, and the keys that describe them."""

import math

import numpy as np
import pytest

from supervisor import SiteError, load_site
from supervisor.errors import InputError
from supervisor.site import site_path
from supervisor.site.flow_schedule import mean_share
from supervisor.site.gate_law import GateLaws, Stage
from tests.support.canals import mixed, node

G = 9.81


def flows(site, commands, levels):
    laws = GateLaws(site)
    return laws.to_input(laws.turn(np.array(commands)), laws.stage(np.array(levels))) * laws.m3s_per_input


def test_each_law_passes_what_its_formula_says():
    found = flows(mixed(), [2.5, 0.3, 11.4, 0.35, 0.2], [11.9, 11.75, 11.8, 11.7])
    weir = 2 / 3 * 0.6231 * math.sqrt(2 * G) * 4.0
    assert weir / 4.0 == pytest.approx(1.84, abs=1e-3)
    drowned = 0.61 * 3.0 * 0.3 * math.sqrt(2 * G * (11.9 - (11.2 - 0.05)))
    free = 0.61 * 3.0 * 0.2 * math.sqrt(2 * G * (11.7 - 10.0 - 0.1))
    assert found == pytest.approx([2.5, drowned, weir * 0.35**1.5, weir * 0.35**1.5, free])


def test_a_sluice_clear_of_the_water_passes_no_more_and_a_dry_one_nothing():
    at = [flows(mixed(), [0, 0, 12, 0, opening], [11.8, 11.8, 11.8, 10.5])[4] for opening in (0.49, 0.5, 1.4)]
    assert at[0] < at[1] == at[2] == pytest.approx(0.61 * 3.0 * 0.5 * math.sqrt(2 * G * 0.25))
    assert flows(mixed(), [0, 1, 11, 0, 1], [11.1, 11.8, 11.8, 9.9])[[1, 4]].tolist() == [0, 0]


def test_a_gates_own_flow_raises_its_tailwater():
    site = mixed(G2={"tailwater_rise": 0.01, "tailwater_share": 0.0})
    flow = flows(site, [0, 0.8, 12, 0, 0], [11.8, 11.0, 11.8, 11.8])[1]
    tailwater = 11.2 + 0.01 * (flow**2 - 1.8**2)
    assert flow == pytest.approx(0.61 * 3.0 * 0.8 * math.sqrt(2 * G * (11.8 - tailwater)))


def test_a_drowned_weir_passes_less_by_villemontes_factor():
    free, drowned = (
        flows(mixed(G3=keys), [0, 0, 11.3, 0, 0], [11.8] * 4)[2] for keys in ({}, {"tailwater_m": 11.6})
    )
    assert drowned / free == pytest.approx((1 - (0.3 / 0.5) ** 1.5) ** 0.385)


@pytest.mark.parametrize(
    "gates", [{}, {"G2": {"tailwater_rise": 0.01, "sill_m": None}, "G3": {"tailwater_m": 11.6}}]
)
def test_the_command_for_a_flow_passes_that_flow(gates):
    laws, chance = GateLaws(mixed(**gates)), np.random.default_rng(0)
    stage = laws.stage(chance.uniform(11.72, 11.88, (200, 4)))
    inputs = laws.nominal_inputs * np.vstack([np.zeros(5), chance.uniform(0, 2, (199, 5))])
    assert laws.to_input(laws.to_position(inputs, stage), stage) == pytest.approx(inputs, rel=1e-6, abs=1e-12)
    assert np.isfinite(laws.to_position(inputs + 1e9, Stage(stage.rise - 5, stage.drop - 5))).all()


def test_changes_of_flow_add_up_to_the_same_by_any_path():
    def total(path):
        return mean_share(path[:-1], path[1:], 3.0) @ np.diff(path)

    wandering = np.concatenate([[1.0], np.random.default_rng(1).uniform(0, 5, 50), [3.0]])
    assert total(wandering) == pytest.approx(total(np.array([1.0, 3.0]))) == pytest.approx(1.0)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"G1": {"command": "pump"}}, r"gate\[G1\].command"),
        ({"G1": {"nominal_flow_m3s": None}}, r"G1.*nominal_flow_m3s"),
        ({"G1": {"nominal_flow_m3s": 9.0}}, r"G1.*nominal_flow_m3s.*above max_flow_m3s"),
        ({"G1": {"max_opening_m": 1.0}}, r'G1.*max_opening_m is for command = "opening"'),
        ({"G1": {"min_move_m3s": 2.0}}, r"G1.*min_move_m3s must be below max_step_m3s"),
        ({"G1": {"min_flow_m3s": 8.0}}, r"G1.*max_flow_m3s must be above min_flow_m3s"),
        ({"G2": {"width_m": None}}, r"G2.*width_m"),
        ({"G2": {"nominal_head_m": 0.3}}, r"G2.*nominal_head_m"),
        ({"G2": {"tailwater_m": 11.8}}, r"G2\].tailwater_m.*nothing would flow"),
        ({"G2": {"sill_m": 12.0}}, r"G2\].sill_m"),
        ({"G2": {"max_opening_m": 0.2}}, r"G2\].nominal_flow_m3s.*max_opening_m"),
        ({"G2": {"backlash_m": 0.5}}, r"G2.*backlash_m"),
        ({"G2": {"headwater_m": 12.0}}, r"G2\].headwater_m"),
        ({"G2": {"tailwater_node": node("P2")}}, r"G2\].tailwater_node: shares the tag"),
        ({"G3": {"discharge_coefficient": 1.84}}, r"G3.*discharge_coefficient.*0.62"),
        ({"G3": {"min_crest_m": 9.0}}, r"G3.*min_crest_m is below sill_m"),
        ({"G3": {"max_crest_m": 11.0}}, r"G3\].nominal_flow_m3s.*max_crest_m"),
        ({"G4": {"nominal_flow_m3s": 1.0}}, r"G4.*nominal_flow_m3s"),
        ({"G4": {"width_m": None}}, r"G4 takes a head.*alpha or a width_m"),
        ({"G5": {"sill_m": None}}, r"G5.*sill_m is needed"),
        ({"G5": {"tailwater_rise": 0.1}}, r"G5.*tailwater_rise needs tailwater_m"),
        ({"pool": {"area_m2": None}}, r"P1.*alpha.*area_m2"),
        ({"pool": {"area_m2": -1}}, r"P1\].area_m2"),
        ({"pool": {"bed_m": 12.0}}, r"P1.*bed_m"),
        ({"pool": {"high_flow_gain": 1.2}}, r"P1.*high_flow_gain needs high_flow_ratio"),
    ],
)
def test_a_bad_combination_names_its_key(changes, named):
    with pytest.raises(InputError, match=named):
        mixed(**changes)


def test_a_sluice_at_the_head_of_the_canal_needs_its_headwater():
    sluice = {"command": "opening", "width_m": 3.0, "sill_m": 0.0, "max_flow_m3s": None, "max_step_m3s": None}
    with pytest.raises(InputError, match=r"G1\].headwater_m"):
        mixed(G1=sluice)
    found = flows(mixed(G1=sluice | {"headwater_m": 2.1}), [0.2, 0, 12, 0, 0], [11.0] * 4)[0]
    assert found == pytest.approx(0.61 * 3.0 * 0.2 * math.sqrt(2 * G * 2.0))


def test_an_unknown_time_zone_is_refused(tmp_path):
    (file := tmp_path / "site.toml").write_text(
        'timezone = "Mars/Olympus"\n' + site_path("haughton").read_text()
    )
    with pytest.raises(SiteError, match="timezone"):
        load_site(file)
