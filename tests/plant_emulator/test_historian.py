"""Records as a historian keeps them, and those of the ordinary canal."""

import tomllib

import numpy as np
import pytest

from benchmarks.ordinary import canal
from plant_emulator.historian import by_deadband, write_record
from supervisor.commissioning.history.reading import read_history
from supervisor.site import site_from_dict
from tests.plant_emulator.test_gates import NO_SWMM


def test_a_value_is_held_until_it_leaves_the_deadband_or_is_lost():
    values = np.array([1.0, 1.25, 1.5, 1.75, 1.5, np.nan, 1.5])
    np.testing.assert_array_equal(by_deadband(values, 0.5), [1, 1, 1, 1.75, 1.75, np.nan, 1.5])
    with pytest.raises(ValueError, match="deadband"):
        by_deadband(values, -1)


def test_only_the_chosen_columns_are_logged_by_deadband(tmp_path):
    values = np.array([1.0, 1.01, np.nan])
    write_record(path := tmp_path / "record.csv", {"P1": values, "G1": values}, 900, {"G1": 0.1})
    assert path.read_text().splitlines()[2:] == [
        "2026-01-01T00:15:00Z,1.0100,1.0000",
        "2026-01-01T00:30:00Z,,",
    ]


@NO_SWMM
def test_the_ordinary_canal_gives_a_history_and_its_truth(tmp_path):
    healthy, jammed = (canal.simulate("mixed", 0, 1, jam) for jam in (None, canal.Jam("G2", 20)))
    assert healthy.first_failed_move() is None and np.array_equal(healthy.commands_m, healthy.true_openings_m)
    first = jammed.first_failed_move()
    assert first >= 20 and np.ptp(jammed.true_openings_m[19:, 1]) == 0
    assert np.array_equal(jammed.true_levels_m[: first + 1], healthy.true_levels_m[: first + 1])
    assert jammed.true_levels_m[first + 1, 0] != healthy.true_levels_m[first + 1, 0]
    assert (healthy.tailwaters_m[:, 1:] < healthy.levels_m - 0.05).all()

    for tailwaters, positions in ((True, False), (False, True)):
        site = site_from_dict(tomllib.loads(canal.site_text("mixed", tailwaters=tailwaters)))
        path = jammed.write(tmp_path / "record.csv", tailwaters=tailwaters, positions=positions)
        history = read_history(path, site)
        assert history.tailwaters_m.shape == (96, 5 * tailwaters) and not history.notes
        np.testing.assert_allclose(history.levels_m, jammed.levels_m, atol=1e-4)
        np.testing.assert_allclose(history.applied_m[1:], jammed.commands_m[:-1], atol=1e-4)
