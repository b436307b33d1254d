"""Each pool's balance against its orders."""

import pytest

from supervisor.errors import InputError
from tests.support.canals import mixed, order
from tests.support.closed_loop import changed, failing, restart, run

SITE, ORDERS = mixed({"gain_std": 0.03}), [order("P3", 0.8, 10, 100)]
# A pool's area over the sample time.
M3S_PER_METRE = 25.0


def test_theft_is_measured_and_alarmed_in_its_own_pool_through_a_restart_until_it_ends():
    changes = [
        {"pool": "P2", "start": 30, "rate_m": 0.7 / M3S_PER_METRE},
        {"pool": "P2", "start": 170, "rate_m": 0},
    ]
    again = {160: lambda controller: restart(controller, SITE)}
    outcome = run(SITE, 260, order=ORDERS, offtake_change=changes, gains={"error": 0.03}, at=again)
    [(up, down)] = outcome.spells("unordered_flow").pop("P2")
    assert 30 < up < 140 and 170 < down < 260 and set(outcome.spells("unordered_flow")) == {"P2"}
    balances = outcome.decisions[159].balances
    for pool, balance in balances.items():
        assert abs(balance.unordered_m3s - 0.7 * (pool == "P2")) < 1.5 * balance.uncertainty_m3s < 0.6
    [alarm] = [each for each in outcome.decisions[159].conditions if each.kind == "unordered_flow"]
    assert len(balances) == 4 and "more leaves P2" in alarm.message and "cannot tell" in alarm.message


def test_a_drifting_sensor_looks_like_water_that_enters():
    site = mixed({"gain_std": 0.02, "unordered_tolerance_m3s": 0.05})
    outcome = run(site, 110, reads=failing("P1", 20, 110, lambda age, level: level + 0.014 * age))
    assert "P1" in outcome.spells("unordered_flow") and "P4" not in outcome.spells("unordered_flow")
    balance = outcome.decisions[outcome.spells("unordered_flow")["P1"][0][0]].balances["P1"]
    assert balance.unordered_m3s == pytest.approx(-0.014 * M3S_PER_METRE, rel=0.4)


def test_it_is_off_where_no_order_is_recorded():
    outcome = run(SITE, 110, offtake_change=[{"pool": "P2", "start": 0, "rate_m": 0.7 / M3S_PER_METRE}])
    assert "unordered_flow" not in outcome.kinds() and not outcome.decisions[-1].balances


def test_a_tolerance_needs_an_area():
    with pytest.raises(InputError, match="unordered_tolerance_m3s needs area_m2"):
        changed("haughton", lambda data: data["pool"][0].update(unordered_tolerance_m3s=0.1))
