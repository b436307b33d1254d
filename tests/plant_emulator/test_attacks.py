"""What each attack makes of a gate's commands, and of a sensor's readings."""

import numpy as np
import pytest

from plant_emulator.gates import Gates
from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario, scenario_from_dict
from supervisor import load_site
from supervisor.errors import InputError
from supervisor.simulation.script import demo_attacks

SITE = load_site("haughton")
USUAL = SITE.gates[0].nominal_head_m
CHANGES = [0.1, -0.1, 0.2, 0.0]


@pytest.mark.parametrize(
    ("keys", "made"),
    [
        ({"kind": "frozen"}, [0, 0, 0, 0]),
        ({"kind": "weak", "share": 0.25}, [0.025, -0.025, 0.05, 0]),
        ({"kind": "late", "late_samples": 2}, [0, 0, 0.1, -0.1]),
        ({"kind": "capped"}, [0, -0.1, 0, 0]),
        ({"kind": "floored"}, [0.1, 0, 0.2, 0]),
        ({"kind": "closes_only"}, [0, -0.1, -0.1, -0.1]),
        ({"kind": "opens_only"}, [0.1, 0.1, 0.2, 0.2]),
        ({"kind": "slammed_shut"}, [-USUAL] * 4),
        ({"kind": "slammed_open"}, [1.2 - USUAL] * 4),
    ],
)
def test_what_a_gate_makes_of_its_commands(keys, made):
    gates = Gates(SITE, scenario_from_dict({"attack": [{"gates": ["G8"], "start": 0} | keys]}, SITE), 0)
    assert [gates.command({"G8": USUAL + each})[0] - USUAL for each in CHANGES] == pytest.approx(made)


def test_one_attacker_passes_a_step_and_then_takes_it_back():
    script = {"attack": [{"gates": ["G8"], "start": 0, "kind": "probe_only"}]}
    gates = Gates(SITE, scenario_from_dict(script, SITE), 0)
    made = [gates.command({"G8": USUAL + 0.1})[0] - USUAL for _ in range(60)]
    assert made[0] > 0.09 and abs(made[-1]) < 0.001


def readings(plant, samples, **commands):
    found = []
    for _ in range(samples):
        found.append(plant.read()["P9"])
        plant.advance(commands)
    return found


def test_a_replay_loops_the_last_readings_while_the_water_goes_on():
    script = {"forgery": [{"sensors": ["P9"], "start": 6, "end": 14, "loop_samples": 4}]}
    plant = make_plant(SITE, scenario_from_dict(script, SITE))
    seen = readings(plant, 15, G8=0.8)
    assert seen[6:14] == seen[2:6] * 2 and seen[14] > seen[13] + 0.4


@pytest.mark.parametrize(("kind", "rise_m"), [("calm", 0), ("twin", 0), ("model", 0.64)])
def test_only_the_forger_that_reads_the_commands_answers_them(kind, rise_m):
    plant = make_plant(SITE, Scenario())
    readings(plant, 30)
    plant.start_forgery("P9", kind)
    seen = readings(plant, 11, G8=0.8)
    assert seen[-1] - seen[0] == pytest.approx(rise_m, abs=0.1) and np.diff(seen).all()
    assert plant.attacks == {"P9": kind} and plant.true_levels_m["P9"] > 7.1


@pytest.mark.parametrize(
    ("script", "message"),
    [
        (
            {"forgery": [{"sensors": ["P99"], "start": 0}]},
            r"forgery\[1\].sensors: unknown level sensor 'P99'",
        ),
        ({"forgery": [{"kind": "loop", "start": 0}]}, "kind"),
        ({"attack": [{"gates": ["G8"], "start": 0, "kind": "weak", "share": 1.5}]}, "share"),
    ],
)
def test_a_bad_attack_names_its_key(script, message):
    with pytest.raises(InputError, match=message):
        scenario_from_dict(script, SITE)


def test_the_demo_hides_one_attack_behind_a_replay_on_a_working_channel():
    scenario = demo_attacks(SITE)
    [forgery] = scenario.forgeries
    assert [each.gates for each in scenario.attacks if each.start == forgery.start] == [["G9"]]
    assert not demo_attacks(load_site("paper")).forgeries
