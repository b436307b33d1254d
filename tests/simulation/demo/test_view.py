"""The demo's files and its view."""

import io

import pytest
from rich.console import Console

from benchmarks.channels import chain
from plant_emulator.scenario import load_scenario
from supervisor.simulation.demo.staging import stage
from supervisor.simulation.demo.view import View
from supervisor.simulation.script import scripted_attacks
from supervisor.site import load_site
from tests.support.plants import site_with


@pytest.mark.parametrize("name", ["haughton", "three-tank"])
def test_the_staged_site_is_the_same_plant_with_no_way_to_the_real_one(tmp_path, name):
    opcua = {"endpoint": "opc.tcp://plc.invalid:4840", "username": "daemon", "password_file": "secret"}
    site = site_with(name, opcua=opcua, feeds={})
    scenario = scripted_attacks(site)
    _, site_file, scenario_file = stage(site, scenario, tmp_path)
    staged = load_site(site_file)
    assert "invalid" not in site_file.read_text() and "feeds" not in site_file.read_text()
    assert staged.opcua.address[0] == "127.0.0.1"
    assert (staged.system, staged.planner, staged.detector) == (site.system, site.planner, site.detector)
    assert load_scenario(scenario_file, staged) == scenario


@pytest.mark.parametrize("encoding", ["utf-8", "ascii"])
def test_the_view_of_a_long_channel_fits_a_small_terminal_and_shows_the_attack(encoding):
    site = chain(60)
    gate, view = site.gates[41].name, View(site, 100, 2400)
    for sample in range(50):
        view.show(
            {"event": "alarm_raised", "kind": "level_low", "message": "[/bold] " * 20, "sample": sample}
        )
    view.show({"event": "attack_started", "gate": gate, "sample": 50})
    view.show({"event": "alarm_raised", "kind": "gate_blocked", "gate": gate, "sample": 54})
    for level in (None, 1.0, 2.0):
        levels = {pool.name: level for pool in site.pools}
        view.show(
            {"event": "sample", "sample": 54, "levels_m": levels, "probability": {gate: 1}, "alarmed": [gate]}
        )
    screen = io.TextIOWrapper(io.BytesIO(), encoding, errors="replace")
    Console(file=screen, width=80, height=24).print(view)
    screen.seek(0)
    lines = screen.read().splitlines()
    assert len(lines) < 24
    assert "?" not in "".join(lines[:16])
    assert any(line.startswith(gate) and "100%  BLOCKED" in line for line in lines)
    assert lines[-1].endswith(f"ALARM gate_blocked: {gate}, 4 samples into the attack")
    assert "[/bold]" in lines[-3]
