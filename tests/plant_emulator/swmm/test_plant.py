"""The SWMM plant against hand calculations, and commissioning on it from end to end."""

from contextlib import closing

import numpy as np
import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import load_scenario, scenario_from_dict
from supervisor.errors import InputError
from supervisor.site import load_site, site_from_dict, site_to_dict

pytest.importorskip("pyswmm", reason="the SWMM plant needs the optional pyswmm")

from benchmarks import hydraulics

SITE = load_site("two-pool")


def still_plant(site=SITE, **keys):
    geometry = load_scenario(f"{site.name}-swmm", load_site(site.name)).swmm.model_dump()
    scenario = scenario_from_dict({"plant": "swmm", "noise_scale": 0, "swmm": geometry} | keys, site)
    return closing(make_plant(site, scenario))


def levels(plant, samples, **heads):
    """Relative to the first."""
    rows = [list(plant.true_levels_m.values())]
    for _ in range(samples):
        plant.advance(heads)
        rows.append(list(plant.true_levels_m.values()))
    return np.array(rows) - rows[0]


@pytest.mark.parametrize("name", ["two-pool", "asce1", "asce2"])
def test_each_channel_starts_steady_at_its_setpoints(name):
    site = load_site(name)
    with still_plant(site) as plant:
        assert plant.true_levels_m == pytest.approx({p.name: p.setpoint_m for p in site.pools}, abs=0.002)
        assert np.abs(levels(plant, 12)).max() < 0.005


def test_a_pulse_travels_as_a_wave_sloshes_and_leaves_its_volume():
    site = site_from_dict(site_to_dict(SITE) | {"sample_time_s": 120})
    nominal = site.gates[0].nominal_head_m
    with still_plant(site) as plant:
        pulse = levels(plant, 5, G1=nominal + 0.1)[:, 0]
        rise = np.append(pulse, pulse[-1] + levels(plant, 200, G1=nominal)[1:, 0])
    volume = 1.84 * 4.0 * ((nominal + 0.1) ** 1.5 - nominal**1.5) * 600
    # In a backwater the tail rises a little more than the mean level.
    assert rise[-1] == pytest.approx(volume / (3200 * 8.4), rel=0.1)
    # The wave needs 3200 m / 3.5 m/s = 7.6 samples, piles up at the gate, and comes back.
    assert rise[5] < 0.1 * rise[-1] < 1.5 * rise[-1] < rise[8:14].max()
    assert rise[15:22].min() < 0.7 * rise[-1]


def test_a_frozen_setpoint_keeps_the_flow_and_a_frozen_crest_follows_the_level():
    rises = {}
    for freezes in ("setpoint", "crest"):
        with still_plant(freezes=freezes, attack=[{"gates": ["G2"], "start": 0}]) as plant:
            rises[freezes] = levels(plant, 30, G1=SITE.gates[0].nominal_head_m + 0.03, G2=0.0)[-1]
    assert rises["setpoint"] == pytest.approx([0.16, 0.0], abs=0.015)
    # The head over the fixed crest grows until the extra inflow passes on.
    assert rises["crest"][0] == pytest.approx(0.035, abs=0.004)
    assert rises["crest"][1] > 0.15


def test_a_branch_conserves_water():
    keys = site_to_dict(SITE)
    keys["gate"].append({"name": "Farm gate", "node": "ns=2;s=Farm", "nominal_head_m": 0.2})
    keys["pool"][0]["outflow"].append({"gate": "Farm gate", "alpha": 0.004})
    geometry = load_scenario("two-pool-swmm", SITE).swmm.model_dump()
    geometry["gate_widths_m"]["Farm gate"] = 1.0
    with still_plant(site_from_dict(keys), swmm=geometry) as plant:
        rise = levels(plant, 20, **{"Farm gate": 0.0})[-1]
    assert rise == pytest.approx([1.84 * 0.2**1.5 * 12_000 / (3200 * 8.5), 0.0], abs=0.008)


def test_what_swmm_cannot_run_is_refused():
    with pytest.raises(InputError, match="needs this table"):
        still_plant(swmm=None)
    with pytest.raises(InputError, match=r"swmm\.pools: needs an entry for P1"):
        still_plant(swmm={"pools": {}, "gate_widths_m": {}})
    with still_plant(), pytest.raises(InputError, match="one channel at a time"):
        still_plant()


def test_a_fitted_site_is_quiet_in_health_and_names_every_gate():
    tallies = hydraulics.run("two-pool", seed=1, days=1, attacks=3, fits=True, tick=lambda: None)
    healthy = tallies["setpoint"]
    assert (healthy.false_alarms, healthy.others, healthy.unfitted) == (0, {}, 0)
    assert healthy.level_rms_m < 0.04
    for tally in tallies.values():
        assert sorted(tally.delays)[-2] <= 20 and max(tally.delays) < 40
        assert not any(tally.innocent)
