"""The scoreboard marks what is worse, and leaves noise alone."""

import math
from functools import partial

import numpy as np
import pytest
from scipy import stats

from benchmarks.scoreboard import store
from benchmarks.scoreboard.__main__ import main
from benchmarks.scoreboard.comparison import compare, paired
from benchmarks.scoreboard.figures import Figure, Row
from benchmarks.scoreboard.rows import FIRST_SEED, ROWS, capped

SIZE, EVENTS, RULE = Figure("Delay"), Figure("Misses", "events"), Figure("Broken", "rule")


def mark(figure, now, stored):
    return compare(figure, np.array(now, dtype=float), np.array(stored, dtype=float)).mark


def test_pairing_shows_a_change_that_the_spread_of_the_seeds_would_hide():
    chance = np.random.default_rng(0)
    stored = chance.uniform(2, 30, 20)
    now = 1.15 * stored + chance.normal(0, 0.5, 20)
    assert stats.ttest_ind(now, stored).pvalue > 0.2
    assert compare(SIZE, now, stored) == (
        "WORSE",
        pytest.approx(stats.ttest_rel(now, stored, alternative="greater").pvalue),
    )
    assert mark(SIZE, stored, now) == "better"


@pytest.mark.parametrize(
    ("figure", "draw"),
    [
        (SIZE, lambda chance: chance.normal(10, 3, 12)),
        (SIZE, lambda chance: np.minimum(chance.geometric(0.05, 6), 41)),
        (EVENTS, lambda chance: chance.random(60) < 0.3),
        (EVENTS, lambda chance: chance.poisson(1, 12)),
    ],
)
def test_noise_is_seldom_marked(figure, draw):
    chance = np.random.default_rng(1)
    assert [mark(figure, draw(chance), draw(chance)) for _ in range(300)].count("WORSE") <= 7


@pytest.mark.parametrize(
    ("figure", "now", "stored", "expected"),
    [
        (EVENTS, [1] * 7 + [0] * 9, [0] * 16, "WORSE"),
        (EVENTS, [1] * 6 + [0] * 10, [0] * 16, ""),
        (EVENTS, [1] * 9 + [0] * 7, [0] * 9 + [1] * 7, ""),
        (EVENTS, [12], [1], "WORSE"),
        (EVENTS, [1], [12], "better"),
        (RULE, [0, 0, 1], [0, 0, 0], "WORSE"),
        (RULE, [0, 0, 1], [1, 1, 0], "WORSE"),
        (RULE, [0, 0, 1], [0, 0, 1], ""),
        (SIZE, [11] * 8, [10] * 8, "WORSE"),
        (SIZE, [10.1] * 8, [10] * 8, ""),
        (Figure("Error", slack=1.0), [0.9] * 8, [0.1] * 8, ""),
        (SIZE, [1.6], [1.0], "WORSE"),
        (SIZE, [1.4], [1.0], ""),
    ],
)
def test_marks(figure, now, stored, expected):
    assert mark(figure, now, stored) == expected


def test_outcomes_are_paired_by_seed():
    now, stored = paired(
        {"2": [20, 21], "1": [10], "3": [30], "4": [4]}, {"1": [1], "2": [2, 3], "4": [4, 5]}
    )
    assert (now.tolist(), stored.tolist()) == ([20, 21, 10], [2, 3, 1])


def test_an_attack_that_is_never_named_counts_as_the_latest():
    assert capped([3, None, math.inf, 55], 40) == [3, 41, 41, 41]


def trial(factor, seed):
    return {SIZE: factor * np.random.default_rng(seed).uniform(5, 15), EVENTS: [False, seed % 2]}


def row(factor=1.0):
    return Row(partial(trial, factor), 8)


@pytest.fixture
def board(tmp_path, capsys):
    """Runs rows against the stored outcomes of `row()` as "a". Returns the exit status and the output."""

    def run(rows, *words):
        capsys.readouterr()
        status = main(["--jobs", "1", "--against", str(tmp_path / "stored.json"), *map(str, words)], rows)
        return status, capsys.readouterr().out

    store.save(tmp_path / "stored.json", {})
    run({"a": row()}, "--store", tmp_path / "stored.json")
    return run


def test_the_same_code_is_identical(board):
    status, text = board({"a": row(), "b": row()}, "--only", "a")
    assert status == 0 and "\nIdentical (1): a\n" in text and "Nothing stored" not in text


def test_a_slight_change_is_not_identical_and_not_worse(board):
    status, text = board({"a": row(1.0001)})
    assert status == 0 and "Not identical (1): a" in text


def test_a_worse_figure_fails_the_command(board):
    status, text = board({"a": row(1.3)})
    assert status == 1 and text.endswith("WORSE: a: Delay\n")


def test_a_figure_that_is_gone_is_not_identical(board):
    _, text = board({"a": Row(lambda seed: {SIZE: trial(1.0, seed)[SIZE]}, 8)})
    assert "Not identical (1): a" in text and "gone" in text


def test_a_new_row_is_shown_alone_and_can_be_stored_beside_the_others(board, tmp_path):
    rows = {"a": row(), "new": row(2.0)}
    status, text = board(rows, "--only", "new", "--store", tmp_path / "stored.json")
    assert status == 0 and "Nothing stored (1): new" in text
    assert "Identical (2): a, new" in board(rows)[1]


@pytest.mark.parametrize("broken", [lambda seed: 1 / 0, lambda seed: {SIZE: math.nan}])
def test_a_trial_that_fails_fails_the_command_and_is_not_stored(board, broken, tmp_path):
    status, text = board({"broken": Row(broken, 1), "a": row()}, "--store", tmp_path / "new.json")
    assert status == 1 and "FAILED: broken" in text and "Identical (1): a" in text
    assert list(store.load(tmp_path / "new.json")) == ["a"]


@pytest.mark.parametrize("flag", ["--against", "--store"])
def test_a_file_of_something_else_is_refused_and_left_alone(board, flag, tmp_path):
    (file := tmp_path / "other.json").write_text("[1]")
    with pytest.raises(SystemExit, match="2"):
        board({"a": row()}, flag, file)
    assert file.read_text() == "[1]"


def test_the_releases_outcomes_are_of_rows_and_seeds_that_still_run():
    for name, figures in store.load(store.RELEASE).items():
        seeds = {str(FIRST_SEED + turn) for turn in range(ROWS[name].seeds)}
        assert figures and all(each.keys() <= seeds for each in figures.values())


def test_a_real_row_gives_the_figures_that_are_stored():
    scores = ROWS["short-attacks"].trial(FIRST_SEED)
    assert {figure.name for figure in scores} >= store.load(store.RELEASE)["short-attacks"].keys()
