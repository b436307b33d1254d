"""Steps count from where a gate is, blind spells are shown, and every alarm can clear."""

from collections import Counter
from functools import partial

import numpy as np
import pytest

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller, InputError, load_site
from tests.support.closed_loop import UNBUDGETED, attack, changed, ordering, restart, run
from tests.support.fail_safe import FailSafe, explore

GAINS = {"error": 0.15}
LEVELS = {"P9": 6.6, "P10": 5.6}


@pytest.mark.long
def test_the_rules_hold_through_any_order_of_faults_orders_restarts_and_reloads():
    checks = explore(examples=14, steps=20, first_seed=1)
    for rule in (
        "1: past a limit",
        "3: held",
        "3: a full step",
        "4: blind",
        "4: carried over",
        "5: all mended",
    ):
        assert checks[rule] > 0


def test_a_step_counts_from_where_the_gate_stands():
    controller = Controller(load_site(UNBUDGETED))
    controller.step(LEVELS)
    decision = controller.step(LEVELS, {"G8": None}, positions_m={"G8": 1.2})
    assert decision.heads_m["G8"] >= 0.95 and not decision.conditions
    decision = controller.step(LEVELS, {"G8": None}, positions_m={"G8": 1.6})
    assert decision.heads_m["G8"] == 1.2
    assert [(condition.kind, condition.gate) for condition in decision.conditions] == [
        ("gate_overridden", "G8")
    ]


def test_a_delivery_that_is_ordered_shut_stays_shut_and_raises_no_shortfall():
    outcome = run(UNBUDGETED, 200, at={40: ordering(delivery_heads_m={"G10": 0.0})}, gains=GAINS)
    assert outcome.heads[47:, 2].max() == 0
    assert outcome.kinds() <= {"gate_unwatched", "limits_softened"}
    assert outcome.decisions[-1].unwatched["G10"].since_sample == 40
    assert np.abs(outcome.errors).max() < 0.3


@pytest.mark.parametrize("seed", range(2))
def test_a_gate_that_jammed_shut_clears_once_it_is_mended_and_the_delivery_resumes(seed):
    at = {40: ordering(delivery_heads_m={"G10": 0.0}), 120: ordering()}
    outcome = run(
        UNBUDGETED, 280, seed, at=at, blocked="closed", attack=[attack("G8", 100, 190)], gains=GAINS
    )
    assert "G8" in outcome.decisions[189].alarmed
    assert not any(decision.alarmed for decision in outcome.decisions[225:])
    assert (outcome.heads[-20:, 2] ** 1.5).mean() == pytest.approx(0.7114**1.5, rel=0.1)


@pytest.mark.parametrize("mended", [True, False])
def test_a_gate_that_is_returned_to_service_is_tested_at_once_even_with_probing_paused(mended):
    at = {
        70: ordering(probing_paused=True),
        100: lambda controller: controller.return_to_service("G9"),
        103: restart,
    }
    at[104] = at[70]
    outcome = run(UNBUDGETED, 125, at=at, attack=[attack("G9", 40, 95 if mended else None)], gains=GAINS)
    assert "G9" in outcome.decisions[90].alarmed
    assert [decision.under_test for decision in outcome.decisions[99:106]] == [set(), *[{"G9"}] * 6]
    assert ("G9" in outcome.decisions[-1].alarmed) is not mended


def test_only_a_known_gate_can_be_returned_to_service():
    with pytest.raises(InputError, match="no gate 'g9'; did you mean 'G9'"):
        Controller(load_site(UNBUDGETED)).return_to_service("g9")


@pytest.mark.parametrize(("every", "start"), [(12, 0), (12, 40), (3, 40)])
@pytest.mark.long
def test_frequent_restarts_hide_no_attack(every, start):
    restarts = dict.fromkeys(range(every, 100, every), restart)
    outcome = run(UNBUDGETED, start + 50, at=restarts, attack=[attack("G8", start)], gains=GAINS)
    assert "G8" in outcome.decisions[-1].alarmed


def test_a_start_is_a_blind_spell_and_a_restart_is_none():
    outcome = run(UNBUDGETED, 60, at={1: restart, 45: restart}, gains=GAINS)
    spell = outcome.decisions[1].unwatched["G8"]
    assert (spell.since_sample, spell.reason) == (0, "the detectors are starting")
    assert not any(decision.unwatched for decision in outcome.decisions[40:])


def test_a_gate_set_by_hand_is_unwatched_from_that_sample():
    outcome = run(UNBUDGETED, 45, at={40: ordering(manual_heads_m={"G9": 0.26})})
    assert outcome.spells("gate_unwatched") == {"G9": [(40, None)]}
    assert outcome.decisions[-1].unwatched["G9"].reason == "it is set by hand"


@pytest.mark.parametrize("refitted", [True, False])
def test_a_mismatch_goes_with_the_model_that_it_was_found_under(refitted):
    wrong = changed(UNBUDGETED, lambda data: data["pool"][0]["inflow"][0].update(alpha=0.0208 / 3))
    at = {120: partial(restart, site=UNBUDGETED if refitted else wrong)}
    outcome = run(wrong, 155, truth=load_site(UNBUDGETED), at=at, attack=[attack("G8", 130)])
    assert outcome.spells("model_mismatch")["P9"][-1][1] == (120 if refitted else None)
    assert "G8" in outcome.decisions[-1].alarmed or not refitted


def test_a_setpoint_at_a_limit_is_warned_of_at_once():
    outcome = run(UNBUDGETED, 32, at={30: ordering(setpoints_m={"P9": 6.9})})
    assert outcome.spells("limits_softened") == {"P9": [(30, None)]}


def test_late_readings_are_steered_by_and_accuse_no_gate_even_past_a_restart():
    site = load_site(UNBUDGETED)
    offtake = [{"pool": "P9", "start": 50, "rate_m": 0.02}]
    plant = make_plant(
        site, scenario_from_dict({"attack": [attack("G10", 40)], "offtake_change": offtake}, site), 0
    )
    controller = Controller(site)
    for sample in range(90):
        controller = restart(controller) if sample == 70 else controller
        decision = controller.step(plant.read(), late=["P9", "P10"] if sample >= 35 and sample != 70 else [])
        plant.advance(decision.heads_m)
        assert not decision.alarmed
    assert decision.unwatched["G10"].since_sample == 35
    assert abs(plant.true_levels_m["P9"] - 6.6) < 0.2, "with no feedback, it would be 0.8 m"


def test_a_flood_through_a_gate_that_is_out_of_reach_is_believed_through_restarts():
    machine = FailSafe(Counter())
    machine.start(noise=382, site="as shipped", samples=58)
    machine.fail_a_gate(gate="G8", kind="refusing", samples=63, then=1)
    machine.move_a_gate_behind_our_back(gate="G8", head=1.5, then=1)
    for samples in (1, 1, 2, 1):
        machine.restart(then=samples)
    machine.mend_everything()
    assert machine.plant.true_levels_m["P9"] < 6.9
