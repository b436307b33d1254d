"""A short, seeded version of the field test."""

import pytest

from benchmarks.field import summary
from benchmarks.field.trials import Probing, trial

SEEDS = range(5000, 5021)


def test_the_designed_probe_meets_the_targets_and_beats_a_watermark_that_swings_the_levels_more():
    probings = Probing("designed"), Probing("white", 0.01)
    designed, white = ([trial(p, seed, attack_samples=21) for seed in SEEDS] for p in probings)
    healthy, noisy = ([trial(p, seed, healthy_samples=200) for seed in SEEDS[:3]] for p in probings)
    assert not any(outcome.false_alarms or outcome.other_alarms for outcome in healthy + designed)
    assert sum(outcome.innocent_named or outcome.chattered for outcome in designed) <= 1
    assert summary.named(designed).value == 1
    delay = summary.median([outcome.delay for outcome in designed]).value
    assert delay <= 6
    assert sum(o.delay or 21 for o in designed) < sum(o.delay or 21 for o in white)
    assert summary.level_rms(healthy).value <= 0.015 < summary.level_rms(noisy).value


def test_intervals_against_tabulated_values():
    assert summary.share([False] * 100).high == pytest.approx(0.0362, abs=1e-4)
    assert summary.per_year(0, 52_596).high == pytest.approx(3.689, abs=1e-3)
    assert summary.median(list(range(1, 101))) == summary.Figure(51, 40, 61)
