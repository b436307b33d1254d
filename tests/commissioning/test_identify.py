"""The fit recovers a known plant from closed-loop data, and says when it cannot."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import toeplitz

from supervisor.commissioning.fitting.likelihood import Smoother, Variances
from supervisor.commissioning.identify import identify
from supervisor.errors import InputError
from supervisor.site import load_site, site_from_dict, site_to_dict
from tests.commissioning.helpers import haughton, record

QUIET = {"process_std_m": 0.001, "sensor_std_m": 0.003}


def one_pool(**keys):
    """Haughton's pool 9 alone."""
    site = site_to_dict(haughton(P9=QUIET | keys))
    used = {flow["gate"] for flow in site["pool"][0]["inflow"] + site["pool"][0]["outflow"]}
    return site_from_dict(
        site | {"pool": site["pool"][:1], "gate": [g for g in site["gate"] if g["name"] in used]}
    )


def alphas(pool):
    return [flow.alpha for flow in pool.inflow + pool.outflow]


def test_the_banded_likelihood_equals_the_dense_one():
    random, count, waves = np.random.default_rng(0), 30, np.array([0.4, -0.5, 0.1])
    sensor, process, walk = random.uniform(0.1, 2, (3, count))
    seen = random.random(count) > 0.2
    readings, drive = random.normal(size=(2, count))
    summing = np.tri(count)
    to_level = summing @ np.linalg.inv(toeplitz(np.pad([1, *-waves], (0, count - 4)), np.zeros(count)))
    cov = to_level @ (np.diag(process) + summing @ np.diag(walk) @ summing.T) @ to_level.T + np.diag(sensor)
    cov, innovation = cov[np.ix_(seen, seen)], (readings - to_level @ drive)[seen]

    smoother = Smoother(waves, Variances(np.where(seen, sensor, np.inf), process, walk))
    chi_square = smoother.gram((smoother.demand(readings) - drive)[:, None])[0, 0]
    assert chi_square == pytest.approx(innovation @ np.linalg.solve(cov, innovation), rel=1e-9)
    assert smoother.log_determinant == pytest.approx(np.linalg.slogdet(cov)[1], rel=1e-9)


def fit_through_mishaps(seed):
    truth = one_pool(
        inflow=[{"gate": "G8", "alpha": 0.035, "delay_min": 34}],
        outflow=[{"gate": "G9", "alpha": 0.1}],
        waves=[0.5, -0.6],
        process_std_m=0.002,
        offtake_step_m=0.03,
    )
    history = record(
        truth,
        800,
        seed,
        offtakes={"jumps_per_day": 2},
        sensors={"wild_per_day": 2, "wild_size_m": 0.06, "missing_share": 0.04},
        sensor_fault=[
            {"sensor": "P9", "kind": "stuck", "start": 100, "end": 115},
            {"sensor": "P9", "kind": "wild", "start": 200, "size_m": 5},
            {"sensor": "P9", "kind": "wild", "start": 700, "size_m": 5},
        ],
    )
    history.levels_m[300:340] = history.applied_m[301:341] = history.applied_m[::50] = np.nan
    history.levels_m[450:] += 0.08
    (fit,) = identify(one_pool(sensor_std_m=0.02, offtake_step_m=0.0), history).pools
    return fit


@pytest.mark.long
def test_waves_delay_and_noise_despite_gaps_wild_readings_and_offtakes():
    fits = [fit_through_mishaps(seed) for seed in range(3)]
    for fit in fits:
        assert not fit.warnings
        assert alphas(fit.new) == pytest.approx([0.035, 0.1], rel=0.04)
        assert 30 < fit.new.inflow[0].delay_min < 40
    poles = [np.roots([1, *np.negative(fit.new.waves)]) for fit in fits]
    assert np.median([np.abs(own - np.roots([1, -0.5, 0.6])[0]).min() for own in poles]) < 0.02
    assert np.median([fit.new.sensor_std_m for fit in fits]) == pytest.approx(0.003, rel=0.3)
    assert 0.015 < max(fit.new.offtake_step_m for fit in fits) < 0.045
    assert np.median([fit.after.rms_m / fit.before.rms_m for fit in fits]) < 1 / 3


def test_a_branch_with_no_waves_gets_plain_delays_and_honest_errors():
    outflow = [{"gate": "G9", "alpha": 0.04}, {"gate": "G10", "alpha": 0.005}]
    site = one_pool(outflow=outflow)
    factors = {"G8": 1.4, "G9": 0.7, "G10": 2.0}
    fits = [identify(site, record(site, 400, seed, gains={"factors": factors})).pools[0] for seed in range(7)]
    # Noise alone earns a wave coefficient about one time in ten.
    assert sum(fit.new.waves == [] for fit in fits) >= 3
    assert np.median([fit.new.process_std_m for fit in fits]) == pytest.approx(0.001, rel=0.4)
    assert np.median([fit.new.offtake_step_m for fit in fits]) == site.pools[0].offtake_step_m
    assert np.median([fit.new.inflow[0].delay_min for fit in fits]) == pytest.approx(6, abs=0.5)
    misses = np.abs([np.divide(alphas(fit.new), alphas(fit.old)) / [*factors.values()] - 1 for fit in fits])
    stated = np.array([[fit.gain_errors[gate] for gate in factors] for fit in fits])
    assert (misses < 3 * stated).mean() > 0.8 and np.median(3 * stated, axis=0).max() < 0.15


def test_the_held_out_rows_do_not_shape_the_model():
    site = one_pool()
    history = record(site, 200)
    levels = history.levels_m + (np.arange(200)[:, None] >= 150) * np.random.default_rng(0).normal(
        0, 0.02, (200, 1)
    )
    (clean,), (noisy,) = (identify(site, h).pools for h in (history, replace(history, levels_m=levels)))
    assert (noisy.new.inflow, noisy.new.outflow) == (clean.new.inflow, clean.new.outflow)
    assert noisy.new.sensor_std_m > 2 * clean.new.sensor_std_m
    assert "noise was raised" in noisy.warnings[-1]


@pytest.mark.parametrize("swing", [0.0, 0.001])
def test_a_gate_that_moved_too_little_keeps_its_values(swing):
    site = one_pool()
    history = record(site, 240, moves=lambda _, random: random.uniform(-1, 1, 2) * [0.2, swing])
    (fit,) = identify(site, history).pools
    assert fit.warnings[0] == "G9 moved too little to be fitted in P9. It keeps its old values there."
    assert fit.new.outflow == fit.old.outflow
    assert list(fit.gain_errors) == ["G8"]
    assert fit.new.gain_std >= 0.1


def test_gates_that_moved_only_together_keep_their_values():
    site = one_pool(outflow=[{"gate": "G9", "alpha": 0.03}, {"gate": "G10", "alpha": 0.007}])
    history = record(site, 240, moves=lambda _, random: random.uniform(-0.2, 0.2, 2)[[0, 1, 1]])
    (fit,) = identify(site, history).pools
    assert [warning.partition(" with")[0] for warning in fit.warnings[:2]] == [
        "G9 moved only together",
        "G10 moved only together",
    ]
    assert fit.new.outflow == fit.old.outflow


def test_a_blocked_gate_and_swapped_columns_are_not_fitted():
    site = one_pool()
    (fit,) = identify(site, record(site, 240, attack=[{"gates": ["G9"], "start": 0}])).pools
    assert fit.warnings[0].startswith("G9 had almost no effect on P9")
    history = record(site, 240)
    (fit,) = identify(site, replace(history, applied_m=history.applied_m[:, ::-1])).pools
    assert fit.new == fit.old
    assert "the wrong way" in fit.warnings[0]


def test_a_fit_that_does_worse_on_held_out_data_is_dropped():
    site = one_pool()
    early, late = record(site, 240, gains={"factors": {"G8": 2.0, "G9": 2.0}}), record(site, 240)
    early.levels_m[180:], early.applied_m[180:] = late.levels_m[180:], late.applied_m[180:]
    (fit,) = identify(site, early).pools
    assert fit.new == fit.old
    assert "worse than its old values" in fit.warnings[0]


def test_too_little_data():
    site = one_pool()
    with pytest.raises(InputError, match=r"has 50 samples.*at least 80"):
        identify(site, record(site, 50))
    (fit,) = identify(
        site, record(site, 200, sensor_fault=[{"sensor": "P9", "kind": "stuck", "start": 0}])
    ).pools
    assert fit.new == fit.old
    assert "too few samples" in fit.warnings[0]


def test_the_general_form_is_refused():
    with pytest.raises(InputError, match=r"\[system\]"):
        identify(load_site("three-tank"), record(one_pool(), 100))


@pytest.mark.parametrize("garble", ["far levels", "tiny moves", "zeros", "no commands", "sine"])
def test_any_data_gives_a_possible_fit_or_none(garble):
    site = haughton()
    history = record(site, 144)
    levels, heads, rows = history.levels_m, history.applied_m, np.arange(144)[:, None]
    levels, heads = {
        "far levels": (np.where(abs(rows - 35) < 5, 40 + levels * (-1) ** rows, levels), heads),
        "tiny moves": (levels, heads[5] + (heads - heads[5]) * 1e-6),
        "zeros": (np.where(abs(rows - 35) < 5, 0.0, levels), heads),
        "no commands": (levels, heads * np.nan),
        "sine": (levels[0] + 0.1 * np.sin(1.3 * rows), heads),
    }[garble]
    for fit in identify(site, replace(history, levels_m=levels, applied_m=heads)).pools:
        assert fit.new.inflow[0].alpha == pytest.approx(fit.old.inflow[0].alpha, rel=0.4)
        assert fit.warnings or fit.gain_errors


def test_an_unphysical_fit_is_rejected():
    site = haughton()
    inflow = [site.pools[0].inflow[0].model_dump() | {"response": [3.7, -2.3, -4.6, 4.2]}]
    truth = haughton(P9={"inflow": inflow, "min_level_m": 5.0, "max_level_m": 8.0})
    fit = identify(site, record(truth, 300)).pools[0]
    assert fit.new == fit.old
    assert "unphysical: a pulse at G8 would swing the level between -3" in fit.warnings[-2]


def test_a_fit_that_is_hardly_better_says_so():
    for fit in identify(haughton(), record(haughton(), 500)).pools:
        assert "hardly better than its old values" in fit.warnings[0]
