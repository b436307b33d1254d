"""A short, seeded version of the field test and of the rough channel."""

import numpy as np
import pytest

from benchmarks.field import summary
from benchmarks.field.trials import Probing, trial

SEEDS = range(5000, 5006)


@pytest.mark.parametrize(
    ("probing", "travel_m", "moves", "delay"),
    [
        pytest.param(Probing("shipped"), 2.1, 36, 11, id="field"),
        pytest.param(Probing("shipped", channel="rough"), 4, 38, 14, id="rough"),
        pytest.param(Probing("unbudgeted"), 22, 144, 6, id="unbudgeted"),
    ],
)
@pytest.mark.long
def test_gates_keep_their_budget_and_frozen_ones_are_named(probing, travel_m, moves, delay):
    attacks = [trial(probing, seed, attack_samples=25) for seed in SEEDS]
    healthy = [trial(probing, seed, healthy_samples=288) for seed in SEEDS[:2]]
    assert not any(outcome.false_alarms for outcome in healthy + attacks)
    assert sum(outcome.innocent_named or outcome.chattered or not outcome.delay for outcome in attacks) <= 1
    assert summary.median([outcome.delay for outcome in attacks]).value <= delay
    assert summary.busiest(healthy, "travel_m") <= travel_m and summary.busiest(healthy, "moves") <= moves
    assert np.mean([outcome.unwatched_share for outcome in healthy]) < 0.05


def test_a_watermark_of_more_travel_names_fewer():
    white = [trial(Probing("white", 0.003), seed, attack_samples=13) for seed in SEEDS]
    assert summary.busiest(white, "travel_m") > 2
    assert summary.within([outcome.delay for outcome in white], 12).value < 0.7


def test_intervals_against_tabulated_values():
    assert summary.share([False] * 100).high == pytest.approx(0.0362, abs=1e-4)
    assert summary.per_year(0, 52_596).high == pytest.approx(3.689, abs=1e-3)
    assert summary.median(list(range(1, 101))) == summary.Figure(51, 40, 61)
