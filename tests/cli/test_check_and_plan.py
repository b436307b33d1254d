"""`check` and `plan`, as a user runs them."""

import io
import json

import pytest

from supervisor.cli import COMMANDS, main
from supervisor.site import site_path
from tests.support.closed_loop import UNBUDGETED


def test_plan_prints_the_first_window_as_json(capsys):
    assert main(["plan", "paper", "--json"]) == 0
    plan = json.loads(capsys.readouterr().out)
    assert plan["status"] == "optimal" and plan["solve_s"] > 0
    assert {gate: len(heads) for gate, heads in plan["heads_m"].items()} == {"G8": 20, "G9": 20, "G10": 20}
    assert (plan["control_cost"], plan["detection_bound"]) == pytest.approx((2000, 6.3656e-4), rel=1e-3)


def test_check_predicts_delays_and_names_a_gate_that_cannot_be_watched(tmp_path, capsys):
    file = tmp_path / "site.toml"
    file.write_text(site_path("haughton").read_text().replace("max_step_m = 0.25", "max_step_m = 0.001", 1))
    assert main(["check", str(file)]) == 0
    printed = capsys.readouterr().out
    assert "Cannot be probed enough to be watched: G8." in printed and "min)" in printed
    assert "no budget" not in printed


@pytest.mark.parametrize(
    ("site", "travel_m", "moves"), [("haughton", 1.8, 28), (UNBUDGETED, 17, 144)], ids=["budget", "none"]
)
def test_check_predicts_the_wear_and_warns_of_a_site_with_no_budget(site, travel_m, moves, capsys):
    assert main(["check", site]) == 0
    printed = capsys.readouterr().out
    *_, travel, _, count = next(line for line in printed.splitlines() if line.startswith("G10")).split()
    assert (float(travel), int(count)) == pytest.approx((travel_m, moves), rel=0.25)
    assert ("the gates have no budget" in printed) == (site == UNBUDGETED)


def test_a_bad_site_is_one_line_and_exit_code_2(tmp_path, capsys):
    file = tmp_path / "site.toml"
    file.write_text(site_path("haughton").read_text().replace("window", "widow"))
    assert main(["check", str(file)]) == 2
    assert capsys.readouterr().err == f"weirwatch: {file}: widow: unknown key; did you mean 'window'?\n"


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path, monkeypatch):
    file, terminal = tmp_path / "site.toml", io.TextIOWrapper(io.BytesIO(), "ascii", write_through=True)
    file.write_text(
        site_path("three-tank").read_text().replace('"three-tank"', '"S\u00fcd\u200cost"'), "utf-8"
    )
    monkeypatch.setattr("sys.stdout", terminal)
    assert main(["check", str(file)]) == 0
    assert terminal.buffer.getvalue().startswith(rb"S\xfcd\u200cost: valid.")


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_explains_itself(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0 and f"usage: weirwatch {command}" in capsys.readouterr().out
