"""The pilot's page, from made-up records of a short chain of pools."""

import json
import re
from dataclasses import replace
from html import unescape

import numpy as np
import pytest
import tomlkit

from supervisor.cli import main
from supervisor.cli import replay as command
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.pilot import page, staging
from supervisor.commissioning.pilot.alarm_log import AlarmLog, LoggedAlarm
from supervisor.commissioning.pilot.coverage import Coverage, Standing
from supervisor.commissioning.pilot.failed_moves import offset_for
from supervisor.commissioning.pilot.findings import Findings, Staged
from supervisor.commissioning.pilot.staging import Staging, Trial, Unmeasured
from supervisor.commissioning.replay import replay_history
from supervisor.conditions import Condition, Kind
from supervisor.simulation.forecast import Forecast
from supervisor.site import load_site, site_from_dict
from tests.commissioning.helpers import START, table, text
from tests.support.seeds import shifted

HOUR, WINDOW, AREA, NOISE = 3600, 6, 360_000, 0.003
MARKUP = "<b>G&1"


def keys(gates=(MARKUP, "G2"), **more):
    """Each gate is sent a flow, of which 1 m³/s moves a level by a centimetre in a sample."""
    return {
        "name": "<i>canal",
        "sample_time_s": HOUR,
        "window": WINDOW,
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "planner": {"formulation": "min_detection", "probe_level_rms_m": 0.02},
        "gate": [
            {
                "name": name,
                "node": f"ns=2;s=G{k}",
                "command": "flow",
                "nominal_flow_m3s": 10,
                "max_flow_m3s": 20,
            }
            for k, name in enumerate(gates)
        ],
        "pool": [
            {
                "name": f"P{k}",
                "node": f"ns=2;s=P{k}",
                "area_m2": AREA,
                "inflow": [{"gate": gates[k]}],
                "outflow": [{"gate": gates[k + 1]}],
                "setpoint_m": 2.0,
                "process_std_m": NOISE / 3,
                "sensor_std_m": NOISE,
            }
            for k in range(len(gates) - 1)
        ],
    } | more


SITE = site_from_dict(keys())


def made_up(site, samples, moves=(), failed=()):
    """Both are (row, gate, change of flow)."""
    flows = np.full((samples, len(site.gates)), 10.0)
    for row, gate, change in moves:
        flows[row:, gate] += change
    levels = 2.0 - np.cumsum(np.diff(flows, axis=1), axis=0) * HOUR / AREA
    levels += np.random.default_rng(shifted(0)).normal(0, NOISE, levels.shape)
    for row, gate, change in failed:
        flows[row:, gate] += change
    return History(START.timestamp() + HOUR * np.arange(samples), np.arange(samples), levels, flows)


def replayed(site, history, probed=False):
    parts = coverage, log, stager = Coverage(site), AlarmLog(), Staging(site, history)
    for each in replay_history(site, history, probed=probed):
        for part in parts:
            part.add(each)
    return Findings(site, history, log.alarms, coverage), stager


def words(path):
    return unescape(re.sub(r"<[^>]*>", " ", path.read_text()))


def written(found, tmp_path):
    page.build_page(found).write_page(tmp_path / "page.html")
    return words(tmp_path / "page.html")


def files(tmp_path, history, site_keys):
    (site := tmp_path / "site.toml").write_text(tomlkit.dumps(site_keys))
    (path := tmp_path / "history.csv").write_text(text(*table(site_from_dict(site_keys), history)))
    return [str(site), str(path)]


@pytest.fixture(autouse=True)
def few_onsets(monkeypatch):
    monkeypatch.setattr(staging, "MOST_ONSETS", 6)


def test_a_gate_is_proven_for_a_window_after_a_move_that_the_water_shows():
    history = made_up(SITE, 60, [(20, 0, 4), (21, 0, -4), (45, 0, 0.001)])
    moved, still = replayed(SITE, history)[0].gates
    assert (moved.moves, still.moves, still.moves_seen, still.last_seen_s) == (3, 0, 0, None)
    assert 1 <= moved.moves_seen <= 2
    assert history.times_s[20] <= moved.last_seen_s <= history.times_s[21 + WINDOW]
    assert WINDOW <= round(60 * moved.shares[Standing.PROVEN]) <= 2 * WINDOW + 1
    assert (still.shares[Standing.PROVEN], still.longest_rest_s >= 57 * HOUR) == (0, True)


def test_the_smallest_caught_move_is_caught_in_a_replay_and_a_much_smaller_one_is_not():
    site = site_from_dict(keys(("G1", "G2", "G3")))
    found, stager = replayed(site, made_up(site, 80))
    trial = stager.search(found.coverage)[1]
    assert trial.is_caught
    assert not trial.below.is_caught

    def named(row, size):
        alarms = replayed(site, made_up(site, row + 12, failed=[(row, 1, size)]))[0].alarms
        return any("G2" in alarm.place for alarm in alarms if alarm.is_attack)

    # Six onsets do not promise every other one.
    assert sum(named(row, sign * trial.size) for row, sign in ((21, 1), (30, -1), (37, 1), (44, -1))) >= 2
    assert not named(30, trial.size / 5)


def test_no_size_is_claimed_where_the_level_cannot_show_one():
    deaf = keys()
    deaf["pool"][0]["area_m2"] = 1000 * AREA
    site = site_from_dict(deaf)
    found, stager = replayed(site, made_up(site, 40))
    assert stager.search(found.coverage) == [Trial(10.0, 0, 6)] * 2


def test_times_are_left_out_where_the_move_cannot_be_made_or_an_alarm_stands():
    found, stager = replayed(SITE, made_up(SITE, 40, failed=[(8, 0, 8)]))
    onset = stager.onsets[-1]._replace(direction=1)
    assert [offset_for(onset, 0, size) for size in (1, 5, 19)] == [1, -5, None]
    assert stager.search(found.coverage) == [Unmeasured.NO_ONSETS] * 2


def test_gates_beyond_the_budget_are_not_measured(monkeypatch):
    monkeypatch.setattr(staging, "BUDGET_SAMPLES", 1)
    found, stager = replayed(SITE, made_up(SITE, 19))
    assert stager.search(found.coverage)[1] is Unmeasured.OVER_BUDGET


def test_replay_writes_the_page_in_the_sites_units_and_clock_and_names_stay_text(
    tmp_path, capsys, monkeypatch
):
    delays = np.array([[2.0, np.inf]])
    forecast = Forecast(np.ones(2), np.ones(2), np.array([0.25, 1.0]), delays, set())
    monkeypatch.setattr(command, "_forecast", lambda site: forecast)
    history = made_up(SITE, 70, [(10, 0, 4), (11, 0, -4)], [(64, 1, 9)])
    inputs = files(tmp_path, history, keys(display={"flow_unit": "L/s"}, timezone="Asia/Tokyo"))
    target = tmp_path / "pilot.html"
    assert main(["replay", *inputs, "--no-probed", "--report", str(target)]) == 0
    err, said = capsys.readouterr().err, words(target)
    assert "taken as ordinary" in err
    assert f"{MARKUP} was last seen to follow at 2026-06-14" in err
    assert not re.search("<[bi]>", target.read_text())
    for expected in (MARKUP, "<i>canal", "from 2026-06-14 03:00", "still standing", "1,000.00 L/s", "75%"):
        assert expected in said
    assert "G2 could not be probed enough" in said
    assert target.read_text().count("<img") == 2


def test_json_keeps_standard_output_for_events(tmp_path, capsys):
    inputs = files(tmp_path, made_up(SITE, 30, failed=[(12, 1, 9)]), keys())
    assert main(["replay", *inputs, "--json"]) == 0
    out, err = capsys.readouterr()
    assert [json.loads(line)["event"] for line in out.splitlines()] == ["alarm_raised"]
    assert "taken as ordinary" in err
    assert "G2 was never seen to follow." in err


def test_a_report_with_nowhere_to_go_is_refused_before_the_history_is_read(tmp_path, capsys):
    site, history = files(tmp_path, made_up(SITE, 3), keys())
    (old := tmp_path / "old.html").write_text("kept")
    for source, flags, why in (
        (history, [site, "--force"], "is also SITE"),
        (history, [history, "--force"], "is also HISTORY"),
        (tmp_path, [history, "--force"], "is also part of HISTORY"),
        (history, [old], "give --force"),
        (history, [tmp_path / "no" / "page.html"], "folder does not exist"),
    ):
        assert main(["replay", site, str(source), "--report", *map(str, flags)]) == 2
        err = capsys.readouterr().err
        assert why in err
        assert "Read" not in err
    assert old.read_text() == "kept"


def test_a_slow_forecast_and_a_short_record_are_explained(tmp_path, monkeypatch):
    monkeypatch.setattr(command, "FORECAST_PATIENCE_S", 0)
    found, stager = replayed(SITE, made_up(SITE, 1))
    staged = Staged(stager.search(found.coverage), len(stager.onsets), 12 * HOUR)
    said = written(replace(found, staged=staged, forecast=command._forecast(SITE)), tmp_path)
    assert "There is no forecast for this site: the simulation was stopped" in said
    assert "needs an unbroken stretch of record" in said


def test_a_long_list_of_alarms_is_cut_short_but_keeps_the_attacks(tmp_path):
    found = replayed(SITE, made_up(SITE, 8))[0]
    now = found.history.times_s[-1]
    wild = [LoggedAlarm(Kind.SENSOR_WILD, "P0", "A wild one.", now, 7, now)] * 500
    forged = LoggedAlarm(Kind.SENSOR_FORGED, "P0", "Made up.", now, 7, now)
    forged.condition = Condition(Kind.SENSOR_FORGED, "", pool="P0")
    said = written(replace(found, alarms=[*wild, forged]), tmp_path)
    assert (said.count("A wild one."), said.count("Made up.")) == (page.MOST_LISTED_ALARMS - 1, 1)
    assert "The recorded commands and readings." in said


def test_a_papers_site_gets_a_shorter_page(tmp_path):
    site = load_site("three-tank")
    levels = np.tile([sensor.setpoint_m for sensor in site.sensors], (4, 1))
    history = History(np.arange(4) * site.sample_time_s, np.arange(4), levels, np.zeros((4, len(site.gates))))
    said = written(replayed(site, history)[0], tmp_path)
    assert "each gate was watched" in said
    assert "What a probe would add" not in said
