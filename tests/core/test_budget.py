"""A site with a budget: what its gates are asked to do, and what is never held back."""

import numpy as np
import pytest

from supervisor import Controller, InputError, load_site
from supervisor.site import site_from_dict
from tests.support.canals import mixed_keys, order
from tests.support.closed_loop import FIELD, attack, changed, ordering, restart, run

HAUGHTON, DAY = load_site("haughton"), 144


def wear(heads):
    """Each gate's travel and moves a day."""
    moves = np.abs(np.diff(heads, axis=0))
    return DAY * moves.mean(axis=0), DAY * (moves > 1e-9).mean(axis=0)


@pytest.mark.parametrize(("travel_m", "moves"), [(1.0, None), (None, 20)])
def test_either_budget_holds_alone(travel_m, moves):
    def limit(data):
        given = {"max_travel_m_per_day": travel_m, "max_moves_per_day": moves}
        data["planner"] = {key: value for key, value in (data["planner"] | given).items() if value}

    outcome = run(changed("haughton", limit), 4 * DAY, **FIELD)
    used = wear(outcome.heads[30:])[0 if travel_m else 1] / (travel_m or moves)
    assert 0.6 < used.max() <= 1.15 and np.abs(outcome.errors).max() < 0.2


def test_what_is_spent_outlives_a_restart():
    controller = Controller(HAUGHTON)
    run(HAUGHTON, 30, controller=controller, offtake_change=[{"pool": "P9", "start": 10, "rate_m": 0.02}])
    spent = controller.snapshot()["spent"]
    assert (
        spent == restart(controller, HAUGHTON).snapshot()["spent"] != Controller(HAUGHTON).snapshot()["spent"]
    )


def test_a_flood_and_an_order_are_not_held_back_by_a_budget_that_is_spent():
    site = changed("haughton", lambda data: data["planner"].update(max_moves_per_day=2))
    flood = [{"pool": "P10", "start": 60, "rate_m": -0.04}]
    outcome = run(site, 150, at={110: ordering(delivery_heads_m={"G10": 0.9})}, offtake_change=flood)
    assert np.abs(outcome.errors).max() < 0.3 and outcome.heads[116, 2] == pytest.approx(0.9, abs=0.08)


def test_sluices_stand_still_while_the_levels_move_and_an_order_is_carried_out():
    keys = mixed_keys()
    keys["planner"] |= {"max_travel_m_per_day": 2.0, "max_moves_per_day": 36, "delivery_rms_share": 0.08}
    outcome = run(site_from_dict(keys), 240, order=[order("G5", 1.2, 190)], offtakes={"jumps_per_day": 2})
    assert wear(outcome.heads[20:170])[1].max() <= 40 and "gate_blocked" not in outcome.kinds()
    assert (
        outcome.flow("G5")[195:].mean() == pytest.approx(2.4, rel=0.04)
        and np.abs(outcome.errors).max() < 0.15
    )


def test_a_gate_in_doubt_is_asked_again_and_harder():
    tested = 0
    for seed in range(4):
        outcome = run(HAUGHTON, 85, seed, attack=[attack("G10", 50)], **FIELD)
        [(named, _)] = outcome.spells("gate_blocked").pop("G10")
        moves = np.abs(np.diff(outcome.heads[50 : named + 1, 2]))
        tested += any("G10" in each.under_test for each in outcome.decisions[50:named]) and moves.max() > 0.12
        assert moves.max() <= 0.25
    assert tested >= 3


def test_the_secret_sets_the_commands():
    one, again, other = (
        run(HAUGHTON, 25, controller=Controller(HAUGHTON, secret=secret)).heads
        for secret in (b"a", b"a", b"b")
    )
    assert np.array_equal(one, again) and not np.array_equal(one, other)
    with pytest.raises(InputError, match="must be bytes"):
        Controller(HAUGHTON, secret="text")
