"""Gates that the canal's owner runs, by level loops and by hand."""

from contextlib import closing

import numpy as np
import pytest

from plant_emulator.owner.demand import extra_flows_m3s
from plant_emulator.scenario import scenario_from_dict
from supervisor import load_site
from supervisor.errors import InputError
from supervisor.simulation.script import load_closed_loop_scenario
from supervisor.site.gate_law import GateLaws
from tests.plant_emulator.test_gates import BOTH
from tests.support.canals import SETPOINT_M, mixed, order
from tests.support.plants import plant_for

SITE = mixed()
DAY = 144
DRAWN = {"offtake_change": [{"pool": "P1", "start": 5, "rate_m": 0.008}]}
JAM = {"attack": [{"gates": ["G2"], "start": 0}]}


def run(gate, samples, pool="P1", seed=0, commands=None, **scenario):
    """What the gate reports, where it truly stands, and the pool's error."""
    rows = []
    with closing(plant_for(SITE, seed, **{"noise_scale": 0} | scenario)) as plant:
        for _ in range(samples):
            wanted = plant.owners_commands[gate]
            plant.advance(commands or {})
            rows.append([wanted, plant.true_commands[gate], plant.true_levels_m[pool] - SETPOINT_M])
    return np.array(rows).T


@BOTH
def test_a_loop_holds_its_level_against_an_offtake_whatever_the_supervisor_sends(keys):
    loop = {"level_loops": {"G2": {"min_move": 0.001}}}
    wanted, true, error = run("G2", DAY, commands={"G2": 0.0}, **loop, **DRAWN, **keys)
    assert error.min() < -0.01 and abs(error[-20:]).max() < 0.005
    assert wanted[-1] < wanted[0] - 0.01 and np.array_equal(wanted, true)


@pytest.mark.parametrize(
    ("gate", "pool", "loop"),
    [("G1", "P1", {"holds": "P1", "gain": 4}), ("G3", "P2", {}), ("G4", "P3", {"gain": 0.7})],
    ids=["a flow, holding the pool behind", "a crest", "a head"],
)
def test_every_kind_of_gate_reaches_its_own_setpoint(gate, pool, loop):
    loops = {gate: loop | {"setpoint_m": SETPOINT_M + 0.05, "min_move": 0}}
    assert run(gate, DAY, pool, level_loops=loops)[2][-1] == pytest.approx(0.05, abs=0.005)


def test_a_loop_keeps_to_its_least_move_its_rate_limit_and_its_deadband():
    loop = {"gain": 3, "min_move": 0.004, "max_step": 0.01, "setpoint_m": SETPOINT_M + 0.1}
    moves = np.abs(np.diff(run("G2", 60, level_loops={"G2": loop}, noise_scale=1)[0]))
    assert moves[moves > 0].min() >= 0.004 and moves.max() == pytest.approx(0.01)
    assert np.ptp(run("G2", 60, level_loops={"G2": {"deadband_m": 0.5}}, **DRAWN)[0]) == 0


def test_a_loop_waits_through_a_gap_and_does_not_hear_a_forgery():
    keys = {"level_loops": {"G2": {"min_move": 0}}} | DRAWN
    gap = [{"sensor": "P1", "kind": "gap", "start": 10, "end": 20}]
    wanted = run("G2", 30, sensor_fault=gap, **keys)[0]
    assert np.ptp(wanted[9:20]) == 0 and wanted[20] < wanted[19]
    forged = run("G2", 30, forgery=[{"start": 3, "kind": "calm"}], **keys)
    assert np.array_equal(forged, run("G2", 30, **keys))


@pytest.mark.parametrize("table", ["level_loops", "by_hand"])
def test_a_jammed_gate_reports_what_its_owner_wants(table):
    wanted, true, _ = run("G2", DAY, **{table: {"G2": {}}}, **DRAWN, **JAM)
    assert np.ptp(true) == 0 and 0 <= wanted[-1] < true[-1] - 0.02


@BOTH
def test_the_operator_meets_the_demand_below_a_gate(keys):
    orders = [order("P2", 0.3, 2), order("G5", 0.2, 2)]
    hand = {"by_hand": {"G1": {"step": 0.1}}, "operator": {"error_share": 0, "hours": [1, 2]}}
    wanted = run("G1", 15, order=orders, **hand, **keys)[0]
    assert wanted[0] == 2.0 and wanted[-1] == pytest.approx(2.5)


def test_the_operator_moves_a_gate_in_round_steps_at_irregular_working_hours():
    keys = {"by_hand": {"G3": {"step": 0.002}}, "operator": {"tail_demand_share": 0.3}}
    wanted = run("G3", 5 * DAY, **keys)[0]
    moved = np.flatnonzero(np.diff(wanted)) + 1
    assert 6 <= moved.size <= 10 and len(set(moved % DAY)) > 4
    assert (moved % DAY >= 6 * 6).all() and (moved % DAY < 17 * 6).all()
    np.testing.assert_allclose(wanted[moved], np.round(wanted[moved] / 0.002) * 0.002)


@pytest.mark.parametrize(("gate", "pool"), [("G2", "P1"), ("G3", "P2")])
def test_the_operator_trims_a_level(gate, pool):
    hand = {gate: {"setpoint_m": SETPOINT_M + 0.15, "step": 0.002}}
    assert run(gate, 3 * DAY, pool, by_hand=hand)[2][-1] == pytest.approx(0.15, abs=0.05)


def test_demand_adds_up_along_the_canal():
    extra = extra_flows_m3s(GateLaws(SITE), np.array([1.0, 0, 2, 0]), np.array([0, 0, 0, 0, 4.0]))
    assert extra == pytest.approx([7, 6, 6, 4, 4])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"level_loops": {"G7": {}}}, "level_loops: unknown gate 'G7'"),
        ({"level_loops": {"G1": {}}}, "G1.holds: is needed"),
        ({"by_hand": {"G1": {"setpoint_m": 1}}}, "G1.holds: is needed"),
        ({"by_hand": {"G2": {"holds": "P4"}}}, "beside the gate, P1 or P2"),
        ({"by_hand": {"G2": {}}, "level_loops": {"G2": {}}}, "also under level_loops"),
        ({"level_loops": {"G2": {"max_step": 0.001}}}, "could never move"),
        ({"level_loops": {"G1": {"holds": "P1", "min_move": 2}}}, "below the site's largest step"),
        ({"operator": {"hours": [17, 6]}}, "earliest, latest"),
    ],
)
def test_bad_tables_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        scenario_from_dict(keys, SITE)


def test_a_general_system_and_a_closed_loop_run_have_no_owner(tmp_path):
    with pytest.raises(InputError, match="needs a site with pools"):
        scenario_from_dict({"by_hand": {"G1": {}}}, load_site("three-tank"))
    (path := tmp_path / "scenario.toml").write_text("[by_hand.G1]")
    with pytest.raises(InputError, match=r"leave G1 to the canal's owner.*--watch"):
        load_closed_loop_scenario(str(path), SITE)
