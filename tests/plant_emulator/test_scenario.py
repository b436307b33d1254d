"""Each condition that a scenario can ask for, and the files that ask."""

import numpy as np
import pytest

from plant_emulator.gains import alpha_factors
from plant_emulator.offtakes import offtakes
from plant_emulator.scenario import SHIPPED, Gains, load_scenario, scenario_from_dict, shipped_scenarios
from supervisor.errors import InputError
from supervisor.site import load_site
from tests.support.plants import plant_for, quiet_plant, readings, site_with

PAPER, HAUGHTON = load_site("paper"), load_site("haughton")
RAMP = [{"G9": flow ** (2 / 3)} for flow in range(1, 7)]


@pytest.mark.parametrize(
    ("blocked", "span", "flows"),
    [
        ("closed", {"start": 2, "end": 4}, [1, 2, 0, 0, 5, 6]),
        ("hold", {"start": 2, "end": 4}, [1, 2, 2, 2, 5, 6]),
        ("hold", {"start": 3}, [1, 2, 3, 3, 3, 3]),
        ("closed", {"start": 0, "end": 1}, [0, 2, 3, 4, 5, 6]),
    ],
)
def test_an_attack_loses_exactly_its_own_samples_commands(blocked, span, flows):
    plant = quiet_plant(PAPER, blocked=blocked, attack=[{"gates": ["G9"]} | span])
    assert np.diff(readings(plant, RAMP)) / -0.614 == pytest.approx(flows)


def test_a_gate_held_from_the_start_keeps_its_nominal_head():
    attacked = quiet_plant(HAUGHTON, attack=[{"gates": ["G9"], "start": 0}])
    assert readings(attacked, RAMP) == readings(quiet_plant(HAUGHTON), [{}] * 6)


def test_scripted_attacks_overlap_and_live_ones_outlast_them():
    script = [{"gates": ["G8"], "start": 1, "end": 3}, {"gates": ["G8", "G9"], "start": 2, "end": 5}]
    plant, seen = quiet_plant(HAUGHTON, attack=script), []
    plant.start_attack("G10")
    for sample in range(6):
        if sample == 4:
            plant.end_attack("G9")
        seen.append(sorted(plant.blocked - {"G10"}))
        plant.advance({})
    assert seen == [[], ["G8"], ["G8", "G9"], ["G8", "G9"], ["G8"], []]
    assert plant.blocked == {"G10"}
    with pytest.raises(InputError, match="did you mean 'G9'"):
        plant.start_attack("g9")


def test_gain_errors_fill_their_range_per_alpha_or_per_gate():
    apart = np.array([list(alpha_factors(HAUGHTON, Gains(error=0.15), seed).values()) for seed in range(300)])
    assert 0.85 <= apart.min() < 0.86 and 1.14 < apart.max() <= 1.15
    assert np.abs(np.corrcoef(apart.T) - np.eye(4)).max() < 0.2
    conserving = alpha_factors(HAUGHTON, Gains(error=0.15, per="gate"), 0)
    assert conserving["P9", "G9"] == conserving["P10", "G9"] != conserving["P9", "G8"]


def test_gains_given_outright_scale_the_flow():
    plant = quiet_plant(
        PAPER, gains={"error": 0.1, "factors": {"G9": 2}, "pool_factors": {"P10": {"G9": 0.5}}}
    )
    plant.advance({"G9": 1.0})
    assert plant.read() == pytest.approx({"P9": 6.6 - 2 * 0.614, "P10": 5.6 + 0.5 * 0.49})


def test_random_offtakes_jump_at_their_rate_within_their_range_in_their_pools():
    scenario = scenario_from_dict({"offtakes": {"jumps_per_day": 2, "pools": ["P10"]}}, HAUGHTON)
    upper, lower = np.fromiter(offtakes(HAUGHTON, scenario, 0), (float, 2), count=144 * 300).T
    assert not upper.any()
    assert np.count_nonzero(np.diff(lower)) == pytest.approx(600, rel=0.12)
    assert lower.min() >= 0 and 0.0195 < lower.max() <= 0.02
    assert lower.mean() == pytest.approx(0.01, rel=0.12)


def test_a_scripted_offtake_lasts_until_the_next_change():
    changes = [{"pool": "P9", "start": 1, "rate_m": 0.1}, {"pool": "P9", "start": 3, "rate_m": 0}]
    levels = readings(quiet_plant(PAPER, offtake_change=changes, initial_levels_m={"P9": 7}), [{}] * 4)
    assert levels == pytest.approx([7, 7, 6.9, 6.8, 6.8])


@pytest.mark.parametrize(
    ("fault", "expected"),
    [
        ({"kind": "wild", "start": 1, "size_m": -9}, [0, -8, 2, 3, 4]),
        ({"kind": "stuck", "start": 1, "end": 4}, [0, 1, 1, 1, 4]),
        ({"kind": "gap", "start": 0, "end": 2}, [None, None, 2, 3, 4]),
        ({"kind": "gap", "start": 3}, [0, 1, 2, None, None]),
    ],
)
def test_a_sensor_fault_changes_the_readings_and_not_the_water(fault, expected):
    plant = quiet_plant(
        PAPER,
        initial_levels_m={"P9": 0},
        offtake_change=[{"pool": "P9", "start": 0, "rate_m": -1}],
        sensor_fault=[{"sensor": "P9"} | fault],
    )
    assert readings(plant, [{}] * 4) == expected
    assert plant.true_levels_m == {"P9": 4, "P10": 5.6}


def test_random_sensor_faults_come_at_their_rates():
    plant = quiet_plant(PAPER, sensors={"wild_per_day": 14.4, "wild_size_m": 0.5, "missing_share": 0.2})
    errors = np.array(readings(plant, [{}] * 5000), dtype=float) - 6.6
    assert np.isnan(errors).mean() == pytest.approx(0.2, abs=0.02)
    assert np.isclose(np.abs(errors), 0.5).mean() == pytest.approx(0.08, abs=0.015)


def test_readings_are_rounded_to_the_resolution():
    fine, coarse = (
        np.array(readings(plant_for(HAUGHTON, sensors=sensors), [{}] * 50))
        for sensors in ({}, {"resolution_m": 0.01})
    )
    assert coarse == pytest.approx(fine.round(2))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"attacks": []}, "attacks: unknown key; did you mean 'attack'"),
        (
            {"attack": [{"gates": ["G99"], "start": 1}]},
            r"attack\[1\].gates: unknown gate 'G99'; did you mean",
        ),
        ({"attack": [{"gates": ["G9"], "start": 5, "end": 5}]}, r"attack\[1\]: end \(5\) must come after"),
        ({"attack": [{"gates": ["G9"], "start": -1}]}, r"attack\[1\].start"),
        ({"gains": {"error": float("nan")}}, "gains.error"),
        ({"gains": {"pool_factors": {"P9": {"G10": 1.0}}}}, "gains.pool_factors.P9: unknown gate 'G10'"),
        ({"offtakes": {"jumps_per_day": 2}}, "offtakes.range_m: is needed"),
        ({"offtakes": {"range_m": [0.2, 0.1]}}, "range_m must be"),
        ({"sensor_fault": [{"sensor": "P1", "kind": "gap", "start": 0}]}, "unknown sensor 'P1'"),
        ({"waves": {"P9": [1.2]}}, "waves.P9: these waves would never die out"),
        ({"freezes": "crest"}, "freezes: only"),
        ({"format": 2}, "format"),
    ],
)
def test_a_bad_scenario_names_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_from_dict(keys, PAPER)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    path = tmp_path / "scenario.toml"
    path.write_text((SHIPPED / "paper.toml").read_text(), encoding=encoding, newline="\r\n")
    assert load_scenario(path, PAPER) == load_scenario("paper", PAPER)


def test_an_unknown_name_suggests_a_shipped_one():
    with pytest.raises(InputError, match="did you mean 'field'"):
        load_scenario("feild", HAUGHTON)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_every_shipped_scenario_fits_its_site(name):
    site = site_with("haughton" if name in ("field", "rough") else name.removesuffix("-swmm"))
    assert load_scenario(name, site).length(site) > site.window
