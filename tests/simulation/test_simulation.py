"""Scoring against records made by hand, and the commands that simulate."""

import math
import operator
from functools import partial

import numpy as np
import pytest

from plant_emulator.scenario import load_scenario
from supervisor.cli import main
from supervisor.simulation.harness import Trajectory, run_closed_loop
from supervisor.simulation.parallel import run_all
from supervisor.simulation.scoring import AttackOutcome, pooled_rms, score
from supervisor.simulation.script import default_scenario, scripted_attacks
from supervisor.simulation.study import mode_numbers, run_trial, under_each_formulation
from supervisor.site import load_site, shipped_sites, site_path
from tests.support.plants import site_with

HAUGHTON = load_site("haughton")


def test_scores_of_a_known_record():
    record = Trajectory(HAUGHTON, 288)
    record.setpoints_m[:] = [6.6, 5.6]
    record.levels_m[:] = [6.63, 5.57]
    record.levels_m[60] = [7.0, 5.6]
    record.heads_m[::2, 0] = 0.3
    record.blocked[50:80, 1] = record.blocked[150:152, 0] = record.blocked[280:, 2] = True
    record.alarmed[56:89, 1] = record.alarmed[284:, 2] = True
    record.alarmed[60:65, 2] = True  # innocent
    record.alarmed[:3, 0] = record.alarmed[200:210, 0] = True  # false

    result = score(record, seed=0)
    assert result.attacks == [
        AttackOutcome("G9", 50, 80, delay=6, time_to_clear=9),
        AttackOutcome("G8", 150, 152, delay=None, time_to_clear=None),
        AttackOutcome("G10", 280, None, delay=4, time_to_clear=None),
    ]
    assert (result.false_alarms, result.innocent_alarms, result.samples_outside_limits) == (2, 1, 1)
    assert result.healthy_samples == 288 - 65 - 37 - 7
    assert result.healthy_rms_m == pytest.approx(0.03)
    assert result.travel_m_per_gate_day == pytest.approx(287 * 0.3 / 2 / 3)


def test_rms_is_pooled_by_samples():
    assert pooled_rms([(1.0, 3), (3.0, 1), (None, 0)]) == pytest.approx(math.sqrt(3))
    assert pooled_rms([(None, 0)]) is None


@pytest.mark.parametrize("name", shipped_sites())
def test_any_site_gets_attacks_that_start_early_and_reach_every_gate(name):
    site = load_site(name)
    attacks = scripted_attacks(site, 4000).attacks
    assert site.window < attacks[0].start < 2 * max(site.window, 20)
    assert {gate for attack in attacks for gate in attack.gates} == {gate.name for gate in site.gates}


def test_a_site_that_only_shares_a_shipped_name_gets_scripted_attacks():
    assert default_scenario(HAUGHTON)[0] == "haughton"
    assert (
        default_scenario(site_with("three-tank").model_copy(update={"name": "paper"}))[0]
        == "scripted attacks"
    )


def test_the_general_form_tracks_its_reference_within_its_constraints_and_names_the_pump():
    site = load_site("three-tank")
    record = run_closed_loop(site, load_scenario("three-tank", site), 190, seed=0)
    result = score(record, 0)
    assert [(attack.gate, attack.delay <= site.window) for attack in result.attacks] == [("East", True)]
    assert (result.false_alarms, result.innocent_alarms, record.alarmed[-1].any()) == (0, 0, False)
    assert record.levels_m[170:].mean(axis=0) == pytest.approx([0.62, 0.53], abs=0.01)
    assert record.heads_m.sum(axis=1).max() <= 1.15 + 1e-6


def test_simulate_prints_scores_and_writes_a_report_in_which_names_stay_text(tmp_path, capsys):
    name = r"<b>[red]$\\frac{$"
    site = tmp_path / "site.toml"
    site.write_text(site_path("haughton").read_text().replace('"G9"', f'"{name}"'))
    assert main(["simulate", str(site), "--samples=80", f"--report={tmp_path / 'out'}"]) == 0
    printed = capsys.readouterr()
    assert "1 of 1, 1 within 36 samples" in printed.out and "<b>[red]$" in printed.out
    assert "of 80 samples" in printed.err
    page = (tmp_path / "out" / "index.html").read_text()
    assert "&lt;b&gt;[red]$" in page and "<b>" not in page
    assert {path.name for path in (tmp_path / "out").glob("*.png")} == {
        "detection.png",
        "levels.png",
        "commands.png",
    }


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["simulate", "haughton", "--scenario=three-tank"], "unknown gate 'East'"),
        (["simulate", "haughton", "--samples=999999999"], "the limit for one run"),
        (["simulate", "haughton", f"--report={__file__}"], "it is a file"),
        (["study", "haughton"], "min_control needs max_detection_bound"),
        (["emulate", "haughton", "--speed=1e12"], "--speed"),
        (["demo", "haughton", "--scenario=nowhere.toml"], "no such file"),
    ],
)
def test_bad_input_is_refused_before_any_work(words, message, capfd):
    assert main(words) == 2
    assert message in capfd.readouterr().err


def test_jobs_in_workers_come_back_in_order_and_so_do_their_errors():
    # A job is given its `tick`, which these take as the default of a look-up that cannot miss.
    assert run_all([partial({"k": n}.get, "k") for n in range(5)], 1) == list(range(5))
    with pytest.raises(TypeError, match="unsupported operand"):
        run_all([partial(operator.add, 1)] * 2, 1)


def test_modes_are_numbered_as_the_schedule_says():
    assert list(mode_numbers(np.array([[0, 0, 0], [0, 0, 1], [1, 1, 0], [1, 1, 1]], bool))) == [1, 2, 7, 8]


def test_a_trial_lines_each_verdict_up_with_its_window(tmp_path):
    site = under_each_formulation(load_site("paper"))["min_detection"]
    (tmp_path / "short.toml").write_text('[[attack]]\ngates = ["G8", "G9"]\nstart = 20\nend = 50\n')
    trial = run_trial(site, load_scenario(tmp_path / "short.toml", site), 60, 0, lambda: None)
    assert list(trial.true_mode) == [1, 7, 0]
    assert list(trial.window_verdict[:2]) == [1, 7]
    assert trial.detection_bound[0] == pytest.approx(6.3656e-4, rel=0.01)
    assert trial.wrong_draws == 0


@pytest.mark.long
def test_the_study_reports_every_formulation(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("supervisor.cli.study.run_all", lambda jobs, _: [job(lambda: None) for job in jobs])
    (tmp_path / "short.toml").write_text("samples = 20\n")
    assert main(["study", f"--scenario={tmp_path / 'short.toml'}", "--runs=1", f"--report={tmp_path}"]) == 0
    rows = [
        line.split() for line in capsys.readouterr().out.splitlines() if line.startswith(("  pure", "  min"))
    ]
    assert [float(row[1]) for row in rows] == pytest.approx([151.2, 250.271, 2000, 1, 1.66, 13.2], rel=0.005)
    pure, probed, best = (int(row[3]) for row in rows[:3])
    assert pure > 35 > probed > 10 > best
    assert (tmp_path / "costs.png").exists() and (tmp_path / "modes.png").exists()
