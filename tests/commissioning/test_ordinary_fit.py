"""Fits to ordinary records of made-up canals, in which only the owner moved the gates."""

from dataclasses import replace

import numpy as np
import pytest
import tomlkit

from supervisor import Controller, load_site
from supervisor.cli import main
from supervisor.commissioning.fitting.holds import deadband_m, longest_hold, measured
from supervisor.commissioning.fitting.physics import step_rises
from supervisor.commissioning.history.reading import read_history
from supervisor.commissioning.identify import identify
from supervisor.commissioning.probe_signs import shows_a_probe
from supervisor.commissioning.site_text import fitted_site_text
from supervisor.site import site_from_dict
from tests.support.closed_loop import changed, run
from tests.support.ordinary import (
    DAY,
    altered,
    as_history,
    canal,
    canal_keys,
    check,
    check_keys,
    scans,
    tailwater,
    watch,
)
from tests.support.seeds import shifted

CHECK, TAIL = check(), "G1.tailwater"
LOOPS = {"level_loops": {"G2": {}}, "offtakes": {"jumps_per_day": 2}}


def guess(keys, **pool):
    """What an engineer would write before any fit: no steps or settling, and a wrong area."""
    for each in keys["pool"]:
        each |= {"area_m2": 60_000, "settling_min": None, "sensor_std_m": 0.004} | pool
        each.pop("settling_min")
        for flow in each["inflow"] + each["outflow"]:
            del flow["step_m"]
    return {key: value for key, value in keys.items() if key != "tailwater"}


def by_hand(gates=(0,), seed=0, same=False):
    """About four moves a day, at odd times."""
    random = np.random.default_rng(shifted(seed))
    turns = np.cumsum(random.random((10 * DAY, 4)) < 1 / 24, axis=0)
    sizes = random.uniform(-0.15, 0.15, (10 * DAY, 4))
    return lambda k, gate: sizes[turns[k, gate * (not same)], gate * (not same)] * (gate in gates)


def answers(site, level):
    """(2, gates): the level's rise for a unit of each input, after two samples and after eight."""
    return np.cumsum(step_rises(site, level), axis=0)[[1, 7]]


def fit(keys, rows, **options):
    site = site_from_dict(keys)
    return identify(site, as_history(site, rows), **options)


def warnings(found):
    return " ".join(warning for each in found.fits for warning in each.warnings)


def is_blamed(found):
    return "wrong way" in warnings(found) or "blocked" in warnings(found)


def written(found, keys, folder):
    (source := folder / "old.toml").write_text(keys if isinstance(keys, str) else tomlkit.dumps(keys))
    (target := folder / "new.toml").write_text(fitted_site_text(found, source, target))
    assert load_site(target).model_dump() == found.new.model_dump()
    return target.read_text()


@pytest.fixture(scope="module")
def rows():
    return scans(CHECK, 5 * DAY, by_hand())


@pytest.fixture(scope="module")
def found(rows):
    return fit(guess(check_keys()), rows)


def test_hand_moves_give_back_a_pool_that_steps_and_settles_and_its_tailwater(found):
    assert not found.was_probed and warnings(found) == ""
    for side in ("pools", "tailwater_pools"):
        (true,), (fitted,) = getattr(CHECK, side), getattr(found.new, side)
        assert answers(found.new, fitted) == pytest.approx(answers(CHECK, true), rel=0.1)
        assert np.hypot(fitted.sensor_std_m, fitted.process_std_m) == pytest.approx(0.0022, rel=0.35)


def test_hand_moves_give_back_the_time_that_the_pool_takes_to_settle(found):
    assert found.new.pools[0].settling_min == pytest.approx(180, rel=0.4)


def test_the_gate_laws_stay_as_they_were(found):
    assert found.new.gates == found.old.gates and found.law_errors == {}


def test_the_fitted_site_is_quiet_in_health_and_names_a_jam(found):
    rows = scans(CHECK, 3 * DAY, by_hand(seed=1), seed=1, attack=[{"gates": ["G1"], "start": DAY}])
    watched = watch(found.new, rows)
    assert watched.kinds() == {"gate_blocked"} and watched.spells("gate_blocked")["G1"][0][0] > DAY


def test_the_written_file_loads_and_can_be_fitted_again(found, rows, tmp_path):
    text = written(found, guess(check_keys()), tmp_path)
    again = identify(found.new, as_history(CHECK, rows))
    assert written(again, text, tmp_path).count("[[tailwater]]") == 1 and warnings(again) == ""
    for old, new in zip(found.fits, again.fits, strict=True):
        assert answers(again.new, new.new) == pytest.approx(answers(found.new, old.new), rel=0.03)


@pytest.mark.long
def test_a_site_from_an_ordinary_record_can_be_fitted_again_from_gathered_data(tmp_path):
    truth, keys = canal(1), guess(canal_keys(1))
    first = fit(keys, scans(truth, 5 * DAY, by_hand((0, 1))))
    text = written(first, keys, tmp_path)
    gathered = run(first.new, 3 * DAY, truth=truth, controller=Controller(first.new, gather=True))
    again = identify(first.new, history_of(gathered))
    written(again, text, tmp_path)
    assert again.was_probed and not is_blamed(again)
    assert answers(again.new, again.new.pools[0]) == pytest.approx(answers(truth, truth.pools[0]), rel=0.15)


def test_a_loops_moves_give_back_its_pool():
    truth = canal(1)
    found = fit(guess(canal_keys(1)), scans(truth, 6 * DAY, by_hand(), **LOOPS))
    assert not found.was_probed and not is_blamed(found)
    assert answers(found.new, found.new.pools[0]) == pytest.approx(answers(truth, truth.pools[0]), rel=0.25)


@pytest.mark.parametrize("moves", [by_hand((0, 1), same=True), by_hand()], ids=["together", "one at rest"])
@pytest.mark.long
def test_a_twin_that_never_moves_alone_takes_the_others_answer_and_is_not_blamed(moves):
    truth = check("G1", "G2", modelled=False)
    rows = [
        ({"P1": readings["P1"]} | dict.fromkeys([TAIL, "G2.tailwater"], readings[TAIL]), commands)
        for readings, commands in scans(truth, 4 * DAY, moves)
    ]
    found = fit(guess(check_keys(("G1", "G2"))), rows)
    assert not is_blamed(found)
    assert answers(found.new, found.new.pools[0]) == pytest.approx(answers(truth, truth.pools[0]), rel=0.2)


def test_a_gate_that_never_moves_is_left_in_doubt_and_is_not_blamed():
    keys = canal_keys(1)
    keys["gate"][0] = {key: keys["gate"][0][key] for key in ("name", "node", "nominal_flow_m3s")}
    keys["gate"][0] |= {"command": "flow", "max_flow_m3s": 9.0}
    moves = by_hand((1,))
    rows = scans(site_from_dict(keys), 4 * DAY, lambda k, gate: 0.3 * moves(k, gate))
    found = fit(guess(keys), rows)
    assert not is_blamed(found) and "G1 moved too little for P1" in warnings(found)
    assert list(found.pools[0].rise_errors) == ["G2"] and found.new.pools[0].gain_std == 0.3


@pytest.mark.parametrize("keys", [guess(check_keys()), check_keys()], ids=["first guess", "fitted"])
@pytest.mark.long
def test_a_record_with_no_move_changes_nothing(keys):
    found = fit(keys, scans(CHECK, 2 * DAY))
    assert (
        found.new.model_dump() == found.old.model_dump()
        and not is_blamed(found)
        and "keeps all its old values" in warnings(found)
    )


def test_a_code_for_no_value_in_the_tailwater_changes_little(found, rows):
    spoilt = fit(guess(check_keys()), altered(altered(rows, TAIL, 100, 101, -9999.0), TAIL, 200, 203, 1e300))
    for old, new in zip(found.fits, spoilt.fits, strict=True):
        assert answers(spoilt.new, new.new) == pytest.approx(answers(found.new, old.new), rel=0.05)


def test_a_sensor_that_never_changed_is_called_stuck(rows):
    found = fit(guess(check_keys()), altered(altered(rows, "P1", 0, 999, 2.0), TAIL, 0, 999, 1.2))
    assert "Is its sensor stuck?" in warnings(found) and found.new == found.old


def test_swapped_columns_are_blamed():
    rows = scans(canal(1), 4 * DAY, by_hand((0, 1)))
    swapped = [(readings, {"G1": own.get("G2"), "G2": own.get("G1")}) for readings, own in rows]
    found = fit(guess(canal_keys(1)), swapped)
    assert "the wrong way" in warnings(found) and found.new == found.old


def tide(sample):
    return 0.3 * np.sin(2 * np.pi * sample / 49.7)


@pytest.mark.long
def test_a_tidal_tailwater_gets_no_model_though_the_gate_is_worked_by_the_tide(tmp_path):
    rows = scans(check(modelled=False), 4 * DAY, lambda k, _: -0.2 * np.sign(tide(k)))
    keys = guess(check_keys())
    found = fit(keys, altered(rows, TAIL, 0, 4 * DAY, lambda k, level: level + tide(k)))
    assert not found.was_probed and found.new.tailwater_models == [] and found.new.gates == found.old.gates
    assert any("as under a tide" in note for note in found.history.notes)
    assert "[[tailwater]]" not in written(found, keys, tmp_path)


@pytest.mark.long
def test_a_model_for_two_gates_replaces_that_of_either(tmp_path):
    keys = guess(check_keys(("G1", "G2"))) | {"tailwater": [tailwater("G2")]}
    found = fit(keys, scans(check("G1", "G2"), 3 * DAY, by_hand((0, 1))))
    assert [(each.name, each.gate_names) for each in found.new.tailwater_pools] == [(TAIL, ["G1", "G2"])]
    assert written(found, keys, tmp_path).count("[[tailwater]]") == 1


def logged(levels, band_m):
    held = levels.copy()
    for k in range(1, len(held)):
        held[k] = np.where(np.abs(levels[k] - held[k - 1]) > band_m, levels[k], held[k - 1])
    return held


@pytest.mark.long
def test_logging_by_deadband_blames_no_gate_and_no_sensor():
    truth, old = canal(1), site_from_dict(guess(canal_keys(1)))
    history = as_history(truth, rows := scans(truth, 5 * DAY, by_hand(), **LOOPS))
    history = replace(history, levels_m=logged(history.levels_m, 0.01))
    found = identify(old, history)
    assert not is_blamed(found) and "logged by a deadband of 1" in warnings(found)
    watched = watch(
        found.new, altered(rows, "P1", 0, len(rows), lambda k, _: history.levels_m[k, 0])[: 2 * DAY]
    )
    assert not watched.kinds() & {"gate_blocked", "sensor_forged", "sensor_stuck"}


def test_a_deadband_a_coarse_sensor_and_a_stuck_one_are_told_apart():
    levels = np.cumsum(np.random.default_rng(shifted(0)).normal(0, 0.004, 3000))
    assert (deadband_m(levels), longest_hold(levels)) == (0, 0)
    assert deadband_m(logged(levels, 0.01)) == pytest.approx(0.01, rel=0.1)
    coarse = np.round(levels, 2)
    assert deadband_m(coarse) == 0 and longest_hold(coarse) > 5 and measured(coarse).all()
    levels[100:140] = levels[100]
    assert np.flatnonzero(~measured(levels)).tolist() == list(range(100, 140))


def history_of(closed_loop):
    commands = [{}, *(decision.commands for decision in closed_loop.decisions)]
    return as_history(closed_loop.site, list(zip(closed_loop.readings, commands, strict=False)))


def with_a_small_budget(keys):
    keys["planner"]["max_travel_m_per_day"] /= 2
    keys["planner"]["max_moves_per_day"] //= 2


@pytest.mark.long
@pytest.mark.parametrize("gather", [False, True])
@pytest.mark.parametrize("edit", [lambda keys: None, with_a_small_budget], ids=["shipped", "small budget"])
@pytest.mark.parametrize("name", ["haughton", "two-pool", "asce1", "asce1-sluice", "asce2", "asce2-sluice"])
def test_a_probed_record_shows_its_probe(name, edit, gather):
    site = changed(name, edit)
    assert shows_a_probe(
        site, history_of(run(site, 5 * site.window, controller=Controller(site, gather=gather)))
    )


@pytest.mark.parametrize(
    ("moves", "owner"),
    [
        (by_hand(), LOOPS),
        (by_hand(()), {"by_hand": {"G1": {}, "G2": {}}, "operator": {"tail_demand_share": 0.15}}),
        (lambda k, _: 0.3 if tide(k) < 0 else -1.0, {}),
        (lambda k, _: -tide(k), {}),
        (by_hand(()), {}),
    ],
    ids=["loops", "hand", "shut by the tide", "following the tide", "still"],
)
def test_an_owners_moves_show_no_probe(moves, owner):
    site = canal(1, window=36)
    history = as_history(site, scans(site, 3 * DAY, moves, **owner))
    assert not shows_a_probe(site, replace(history, applied_m=np.maximum(history.applied_m, 0)))


@pytest.mark.long
@pytest.mark.parametrize("flag", [None, "--no-probed", "--probed"])
def test_the_command_fits_a_file_with_positions_and_one_column_for_a_shared_tailwater(flag, tmp_path, capsys):
    keys = canal_keys(1)
    keys["gate"].append(keys["gate"][1] | {"name": "G3", "node": "ns=2;s=G3"})
    keys["pool"][0]["outflow"].append(keys["pool"][0]["outflow"][0] | {"gate": "G3"})
    for gate in keys["gate"][1:]:
        gate |= {"tailwater_node": "ns=2;s=Tail", "nominal_flow_m3s": 2.0}
    truth = site_from_dict(keys | {"tailwater": [tailwater("G2", "G3")]})
    history = as_history(truth, scans(truth, 4 * DAY, by_hand((0, 1, 2))))[1:]
    table = np.hstack([history.levels_m, history.applied_m, history.tailwaters_m[:, 1:]])
    lines = [",".join([history.time_text(k), *map(str, row)]) for k, row in enumerate(table.round(4))]
    csv, old, new = (tmp_path / name for name in ("record.csv", "old.toml", "new.toml"))
    csv.write_text("\n".join(["time,P1,G1.position,G2.position,G3.position,G3.tailwater", *lines]))
    old.write_text(tomlkit.dumps(guess(keys)))
    assert read_history(csv, truth).tailwaters_m[5] == pytest.approx([table[5, -1]] * 2, abs=1e-4)

    assert main(["identify", str(old), str(csv), "-o", str(new), *filter(None, [flag])]) == 0
    said, site = capsys.readouterr().out, load_site(new)
    assert all(0.3 < (gate.discharge_coefficient or 0.61) < 1.2 for gate in site.gates)
    if flag != "--probed":
        assert (
            "fitted as an ordinary record" in said and "G2.tailwater" in new.with_suffix(".html").read_text()
        )
        assert [each.gate_names for each in site.tailwater_pools] == [["G2", "G3"]]
