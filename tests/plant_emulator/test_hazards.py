"""The rough channel's hazards, each on a plant that is otherwise still."""

import numpy as np
import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import load_scenario, scenario_from_dict
from supervisor import InputError, load_site

SITE, DAY = load_site("haughton"), 144


def still(samples, commands=lambda sample: {}, **scenario):
    """The true levels' rises in each sample, and the readings' errors."""
    plant, rows = make_plant(SITE, scenario_from_dict({"noise_scale": 0} | scenario, SITE), 1), []
    for sample in range(samples + 1):
        rows.append([list(plant.true_levels_m.values()), list(plant.read().values())])
        plant.advance(commands(sample))
    levels, readings = np.swapaxes(rows, 0, 1)
    return np.diff(levels, axis=0), readings - levels


def test_a_gate_that_takes_six_minutes_is_on_average_three_tenths_behind():
    rises, _ = still(2, lambda _: {"G10": 0.8}, drives={"travel_min": 6})
    heads = np.array([0.8 - 0.3 * (0.8 - 0.7114), 0.8])
    assert rises[:, 1] == pytest.approx(-0.156 * (heads**1.5 - 0.7114**1.5))


def test_gains_drift_by_the_day_and_then_stay():
    drifting = {"drift_per_day": 0.03, "drift_days": 2, "factors": {"G9": 0}}
    rises = still(3 * DAY, gains=drifting)[0][[0, DAY, 2 * DAY, -1], 1]
    # What G9 should have brought is missing throughout, and so is what G10 passes on top.
    passed = 1 - (rises - rises[0]) / 0.0936
    assert any(passed == pytest.approx([1, each, each**2, each**2], abs=1e-3) for each in (0.97, 1.03))


def test_storms_swell_and_fade_and_bring_the_stated_water():
    rises, errors = still(100 * DAY, storms={"per_day": 2, "inflow_m": 0.05, "hours": [6, 6]})
    assert rises.min() > -1e-12 and 0.045 < rises.max() <= 0.05 and not errors.any()
    assert np.abs(np.diff(rises, axis=0)).max() <= 0.05 * np.pi / 36
    assert (rises[:, 0] > 1e-9).mean() == pytest.approx(1 / 3, rel=0.2)


def test_wind_moves_the_readings_and_no_water():
    rises, piled = still(30 * DAY, wind={"per_day": 3, "setup_m": 0.04})
    _, chop = still(30 * DAY, wind={"per_day": 3, "chop_m": 0.02})
    assert np.allclose(rises, 0) and -0.04 <= piled.min() < -0.035 and 0.035 < piled.max() <= 0.04
    windy = np.abs(piled) > 0.03
    assert (chop[windy] / piled[windy]).std() == pytest.approx(0.5, rel=0.1)


def test_a_sensor_wanders_slowly():
    _, errors = still(80 * DAY, sensors={"wander_m": 0.006})
    assert errors.std() == pytest.approx(0.006, rel=0.2) and np.diff(errors, axis=0).std() < 0.002


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        ({"drives": {"travel_min": 11}}, "at most one sample"),
        ({"wind": {"hours": [5, 2]}}, "shortest, longest"),
    ],
)
def test_impossible_hazards_are_refused(scenario, message):
    with pytest.raises(InputError, match=message):
        scenario_from_dict(scenario, SITE)


def test_the_rough_channel_is_shipped():
    assert load_scenario("rough", SITE).storms.inflow_m == 0.05
