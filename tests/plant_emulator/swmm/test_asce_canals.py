"""Short forms of the benchmarks on the steep ASCE canal, which is the harder one."""

import numpy as np
import pytest

pytest.importorskip("pyswmm", reason="the SWMM plant needs the optional pyswmm")

from benchmarks import hydraulics, real_canal
from benchmarks.canal import schedule
from supervisor.conditions import ATTACK_KINDS


@pytest.mark.long
def test_under_orders_the_levels_hold_and_frozen_openings_are_named(monkeypatch):
    monkeypatch.setattr(schedule, "COMMISSIONING_DAYS", 3)
    tally = real_canal.run("asce1-sluice", seed=11, days=1, attacks=2, tick=lambda: None)
    assert np.abs(tally.coefficient_errors).max() < 0.03
    assert tally.alarms.keys().isdisjoint([*ATTACK_KINDS, "unordered_flow"])
    assert tally.largest_error_m < 0.15
    assert np.abs(tally.delivery_errors).max() < 0.02
    assert max(tally.delays) <= real_canal.DEADLINE and sum(tally.innocent) <= 1


@pytest.mark.long
def test_frozen_crests_are_named_in_short_pools(monkeypatch):
    monkeypatch.setitem(hydraulics.GATHER_DAYS, "asce1", 1)
    tally = hydraulics.run("asce1", seed=1, days=0.25, attacks=4, fits=True, tick=lambda: None)["crest"]
    assert sorted(tally.delays)[-2] <= 20 and sum(tally.innocent) <= 1
