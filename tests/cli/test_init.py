"""`weirwatch init`."""

import numpy as np
import pytest

from supervisor.cli import main
from supervisor.site import load_site
from supervisor.site.loading import shipped_sites
from tests.support.closed_loop import attack, run

TABLE = """Gate;Command;Flow (ML/d);Gate width (m);Pool;Length (m);Width (m);Depth (ft);Setpoint (m)
Headworks;flow;259,2;;Reach 1;3000;7;5;81,5
Mulwala Regulator 4;opening;259,2;3;Reach 2;2000;6;5;
Drop;crest;259,2;4;Reach 3;2500;6;4;
Tail;;259,2;4
"""


def init(folder, table):
    (folder / "table.csv").write_text(table)
    return main(["init", str(folder / "canal.toml"), "--table", str(folder / "table.csv")])


@pytest.mark.parametrize("shipped", shipped_sites())
def test_a_shipped_site_is_copied_under_a_new_name_and_never_over_a_file(tmp_path, shipped):
    words = ["init", str(path := tmp_path / "mine.toml"), "--from", shipped]
    assert main(words) == 0
    assert load_site(path) == load_site(shipped).model_copy(update={"name": "mine"})
    assert "# its tag on the server" in path.read_text()
    path.write_text("mine")
    assert (main(words), path.read_text()) == (2, "mine")


def test_a_table_gives_first_guesses_that_hold_the_levels_and_name_a_gate(tmp_path):
    assert init(tmp_path, TABLE) == 0
    site = load_site(tmp_path / "canal.toml")
    first, tail = site.pools[0], site.gates[-1]
    assert (site.sample_time_s, first.area_m2, first.inflow[0].delay_min) == (600, 21_000, 12.9)
    assert site.gates[1].sill_m == pytest.approx(81.5 - 1.524)
    assert (tail.delivery, tail.nominal_head_m) == (True, pytest.approx(0.55, abs=0.001))
    outcome = run(site, 100, attack=[attack("Drop", 50)])
    assert list(outcome.spells("gate_blocked")) == ["Drop"]
    assert np.abs(outcome.errors[:50]).max() < 0.08


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Length (m)", "Lenght (m)", "did you mean 'length'"),
        ("Length (m)", "Length (chains)", "line 2: 'chains' is no unit of length"),
        ("2000", "2,000", "line 3: the length '2,000' could be 2 or 2000"),
        ("2000", "-5", "must be a number above 0"),
        ("crest;259,2;4", "crest;259,2;", "line 4: Drop needs gate_width"),
        ("Tail;;259,2;4", "Tail;;259,2;4;Sea", "line 5: every row"),
        ("Drop", "Tail", "'Tail' is used twice"),
    ],
)
def test_a_bad_table_says_why_and_writes_nothing(tmp_path, capsys, old, new, message):
    assert init(tmp_path, TABLE.replace(old, new)) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "canal.toml").exists()
