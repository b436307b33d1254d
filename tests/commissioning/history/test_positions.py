"""Positions in place of commands, one column for several names, and logging by deadband."""

from datetime import timedelta

import numpy as np
import pytest

from plant_emulator.historian import by_deadband
from supervisor.commissioning.history import summary
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.reading import read_history
from supervisor.errors import InputError
from tests.commissioning.helpers import START, haughton, lengthened, text
from tests.support.canals import mixed, node

SITE = haughton()
COUNT = 200
RANDOM = np.random.default_rng(0)
LEVELS = np.round(np.array([6.6, 5.6]) + np.cumsum(RANDOM.normal(0, 0.003, (COUNT, 2)), axis=0), 3)
# In force over the sample that ends at each row. It moves at every seventh.
OPENINGS = np.repeat(np.round(RANDOM.uniform(0.3, 0.6, COUNT), 3), 7)[:COUNT]
COMMANDS = np.append(OPENINGS[1:], OPENINGS[-1])
OTHERS = {"P9": LEVELS[:, 0], "P10": LEVELS[:, 1], "G9": COMMANDS, "G10": COMMANDS}
SHAPES = pytest.mark.parametrize("shape", [lambda *table: table, lengthened], ids=["wide", "long"])


def tabled(columns, step_s=600, start=START):
    rows = np.column_stack(list(columns.values())).tolist()
    return ["time", *columns], [
        [start + timedelta(seconds=k * step_s), *("" if np.isnan(v) else repr(v) for v in row)]
        for k, row in enumerate(rows)
    ]


def on_change(values):
    return np.where(np.diff(values, prepend=np.inf) != 0, values, np.nan)


@pytest.fixture
def read(tmp_path):
    def read(*tables, site=SITE, **options):
        paths = [tmp_path / f"part{number}.csv" for number in range(len(tables))]
        for path, table in zip(paths, tables, strict=True):
            path.write_text(text(*table))
        return read_history(paths, site, ReadOptions(**options))

    return read


def assert_openings(history, expected=OPENINGS):
    np.testing.assert_allclose(history.levels_m, LEVELS)
    np.testing.assert_allclose(history.applied_m[1:, 0], expected[1:])
    np.testing.assert_allclose(history.applied_m[1:, 1], OPENINGS[1:])


@SHAPES
@pytest.mark.parametrize("logged", [OPENINGS, on_change(OPENINGS)], ids=["periodic", "on change"])
def test_a_position_was_in_force_over_the_sample_that_ends_at_its_row(read, shape, logged):
    history = read(shape(*tabled(OTHERS | {"G8.position": logged})))
    assert_openings(history)
    assert [row[0] for row in summary.understood(SITE, history)][2:] == ["G8.position", "G9", "G10"]


def test_a_lost_position_leaves_only_its_own_sample_unknown(read):
    logged = np.where(np.arange(COUNT) == 50, np.nan, OPENINGS)
    assert_openings(read(tabled(OTHERS | {"G8.position": logged})), logged)


def test_positions_that_are_logged_faster_or_as_the_gate_moves(read):
    faster = tabled({"G8.position": np.repeat(OPENINGS, 5)[4:]}, step_s=120)
    assert_openings(read(tabled(OTHERS), faster))
    # Each move comes half way through a sample.
    moves = tabled({"G8.position": OPENINGS[::7]}, step_s=7 * 600, start=START - timedelta(seconds=300))
    assert_openings(
        read(tabled(OTHERS), moves), ((OPENINGS**1.5 + np.roll(OPENINGS, 1) ** 1.5) / 2) ** (2 / 3)
    )


@SHAPES
@pytest.mark.parametrize(
    ("heading", "options"),
    [
        ("G8.Position (mm)", {}),
        ("G8.position", {"units": (("G8", "mm"),)}),
        ("ZT-8", {"columns": {"G8.position": "ZT-8"}, "units": (("G8.position", "mm"),)}),
        ("opening_mm", {"columns": {"G8.position": "opening_mm"}}),
    ],
)
def test_a_position_takes_units_and_other_headings(read, shape, heading, options):
    assert_openings(read(shape(*tabled(OTHERS | {heading: 1000 * OPENINGS})), **options))


@pytest.mark.parametrize("units", [(), (("G8.position", "0.012"),)])
def test_beside_a_command_a_position_is_ignored_whatever_it_holds(read, units):
    position, commands = {"G8.position (%)": 100 * OPENINGS}, OTHERS | {"G8": COMMANDS}
    for tables in ([position | commands], [position, commands], [commands, position]):
        history = read(*map(tabled, tables), units=units)
        assert_openings(history)
        assert not history.notes and not history.sources["G8"].is_position


def test_a_commands_tag_that_is_named_like_a_position_is_still_the_command(read):
    site = haughton(G8={"node": node("G8.Position")})
    assert_openings(read(tabled(OTHERS | {"G8.Position": COMMANDS}), site=site))


@pytest.mark.parametrize(
    ("heading", "options", "message"),
    [
        ("G8 position", {}, "no column for G8.*--column G8.position=NAME"),
        ("G8.position (%)", {}, "unit of G8 is not understood"),
        ("G8", {"columns": {"G8.position": "ZT-8"}}, "G8.position=ZT-8 matches no heading"),
    ],
)
def test_what_is_not_understood_names_the_flag(read, heading, options, message):
    with pytest.raises(InputError, match=message):
        read(tabled(OTHERS | {heading: OPENINGS}), **options)


@SHAPES
def test_one_column_serves_several_names(read, shape):
    site = mixed(G2={"tailwater_node": node("T2")}, G5={"tailwater_node": node("T5")})
    columns = dict.fromkeys(("P1", "P2", "P3", "P4", "G3"), LEVELS[:, 0] + 5.2)
    columns |= {"G1": COMMANDS, "G4": COMMANDS, "ZT": OPENINGS, "TW": LEVELS[:, 1] + 5}
    names = {"G2.tailwater": "TW", "G5.tailwater": "tw", "G2.position": "ZT", "G5.position": "ZT"}
    history = read(shape(*tabled(columns)), site=site, columns=names)
    np.testing.assert_allclose(history.tailwaters_m, LEVELS[:, [1, 1]] + 5)
    np.testing.assert_allclose(history.applied_m[:, [1, 4]].T, [OPENINGS, OPENINGS])


@SHAPES
@pytest.mark.parametrize("logged", [np.array, on_change], ids=["repeated", "on change"])
def test_values_that_are_logged_by_deadband_are_held(read, shape, logged):
    held = np.column_stack([by_deadband(level, 0.005) for level in LEVELS.T])
    columns = {"P9": held[:, 0], "P10": held[:, 1], "G8.position": OPENINGS, "G9": COMMANDS, "G10": COMMANDS}
    history = read(shape(*tabled({name: logged(values) for name, values in columns.items()})))
    assert len(history) > COUNT - 8
    np.testing.assert_allclose(history.levels_m, held[: len(history)])
    np.testing.assert_allclose(history.applied_m[1:].T, [OPENINGS[1 : len(history)]] * 3)
