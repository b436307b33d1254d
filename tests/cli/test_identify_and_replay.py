"""`identify` and `replay` as their users run them."""

import json
import subprocess
import sys
from contextlib import closing

import numpy as np
import pytest
import tomlkit

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.cli import main
from supervisor.commissioning.history.reading import read_history
from supervisor.journal import write_history
from supervisor.orders.timed import TimedOrder
from supervisor.simulation.commission import gather
from supervisor.simulation.demo.staging import free_port
from supervisor.site import load_site, site_path
from tests.commissioning.helpers import haughton, record, table, text
from tests.support.canals import mixed, mixed_keys
from tests.support.seeds import seeded, shifted

SITE = haughton()
SITE_TEXT = site_path("haughton").read_text()


def write_csv(folder, history):
    (path := folder / "history.csv").write_text(text(*table(SITE, history)))
    return str(path)


def events_in(output):
    lines = [json.loads(line) for line in output.splitlines()]
    return [line for line in lines if line["event"] in ("alarm_raised", "alarm_cleared")]


def test_identify_writes_a_site_that_stops_the_alarms_and_keeps_the_rest(tmp_path, capsys):
    keys = 'security = "sign"\ncertificate = "pki/own.der"\nprivate_key = "credential:key"'
    source = SITE_TEXT.replace('security = "none"', keys).replace("= 6.6\n", "= 6.6  # on the staff gauge\n")
    source = source.replace("delay_min = 6 }", "delay_min = 6, response = [0.5, 0.5] }")
    (old := tmp_path / "site.toml").write_bytes(source.replace("\n", "\r\n").encode("utf-16"))
    (new := tmp_path / "elsewhere" / "fitted.toml").parent.mkdir()
    plant = {"waves": {"P10": [0.6, -0.7]}, "gains": {"factors": {"G8": 2.5}}, "noise_scale": 0.5}
    history = write_csv(tmp_path, record(SITE, 288, **plant))

    assert main(["identify", str(old), history, "-o", str(new)]) == 0
    assert "Fitted to 216 samples" in capsys.readouterr().out
    fitted = load_site(new)
    assert fitted.pools[0].inflow[0].alpha == pytest.approx(2.5 * 0.0208, rel=0.05)
    waves = fitted.pools[1].waves
    assert waves == pytest.approx([0.6, -0.7] + [0] * (len(waves) - 2), abs=0.1)
    assert fitted.gates == SITE.gates
    assert fitted.opcua.certificate == str(tmp_path / "pki" / "own.der")
    assert fitted.opcua.private_key == "credential:key"
    assert "= 6.6  # on the staff gauge" in new.read_text()
    assert SITE_TEXT.splitlines()[0] in new.read_text()
    assert new.with_suffix(".html").read_text().count("data:image/png") == 2

    later = write_csv(tmp_path, record(SITE, 150, seed=1, **plant))
    for site, kinds in ((old, {"model_mismatch"}), (new, set())):
        assert main(["replay", str(site), later, "--json"]) == 0
        assert {event["kind"] for event in events_in(capsys.readouterr().out)} & {"model_mismatch"} == kinds


def test_identify_destroys_nothing(tmp_path, capsys):
    (site := tmp_path / "site.toml").write_text(SITE_TEXT)
    (other := tmp_path / "other.toml").write_text("mine")
    history = write_csv(tmp_path, record(SITE, 100))
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for words, message in [
        ([other], "give --force"),
        ([site, "--force"], "is also SITE"),
        ([history, "--force"], "is also HISTORY"),
        ([tmp_path / "new.html"], "is also NEW_SITE"),
        ([tmp_path / "new.toml", "--report", other], "give --force"),
        ([tmp_path / "no" / "new.toml"], "its folder does not exist"),
        ([other, "--force", "--start", "2030-01-01"], "leave none of it"),
    ]:
        assert main(["identify", str(site), history, "-o", *map(str, words)]) == 2
        assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_identify_with_nothing_to_fit_says_so(tmp_path, capsys):
    history = record(SITE, 120)
    history.applied_m[:] = [gate.nominal_head_m for gate in SITE.gates]
    assert main(["identify", "haughton", write_csv(tmp_path, history), "-o", str(tmp_path / "new.toml")]) == 2
    assert "G10 moved too little" in capsys.readouterr().err
    assert not (tmp_path / "new.toml").exists()


def test_replay_names_the_attacked_gate_and_keeps_the_alarm_across_a_long_silence(tmp_path, capsys):
    history = record(SITE, 160, attack=[{"gates": ["G9"], "start": 40, "end": 110}])
    header, rows = table(SITE, history)
    rows[80:] = [[row[0].replace(year=2027), *row[1:]] for row in rows[80:]]
    (path := tmp_path / "history.csv").write_text(text(header, rows))
    assert main(["replay", "haughton", str(path), "--json"]) == 0
    raised, cleared = (event for event in events_in(capsys.readouterr().out) if "confidence" in event)
    assert (raised["event"], raised["kind"], raised["gate"]) == ("alarm_raised", "gate_blocked", "G9")
    assert 40 < raised["sample"] <= 60
    assert 110 < cleared["sample"] - 365 * 144 <= 135
    assert main(["replay", "haughton", str(path), "--end", "2026-06-14T00:00"]) == 0
    assert capsys.readouterr().out.startswith("37 samples")


@pytest.mark.long
def test_the_daemons_own_samples_replay_to_its_very_alarms_across_a_restart(tmp_path, capsys):
    site, scenario, state = tmp_path / "site.toml", tmp_path / "scenario.toml", seeded(tmp_path / "state")
    site.write_text(SITE_TEXT.replace(":4840", f":{free_port()}"))
    scenario.write_text(
        f"seed = {shifted(0)}\n"
        'attack = [{ gates = ["G9"], start = 25 }]\n'
        'sensor_fault = [{ sensor = "P10", kind = "gap", start = 5, end = 9 }]\n'
    )
    command, speed = [sys.executable, "-m", "supervisor"], ["--speed", "12000"]
    daemon = [*command, "run", site, "--state-dir", state, "--http", "127.0.0.1:0", *speed, "--samples"]
    logged = []
    for samples, words in (("70", ["--scenario", scenario]), ("50", [])):
        # The second plant is healthy, so the alarm that outlived the restart clears.
        emulate = [*command, "emulate", site, "--wait", *speed, *words]
        with subprocess.Popen(emulate, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as emulator:
            try:
                logged += events_in(
                    subprocess.run([*daemon, samples], capture_output=True, check=True).stdout
                )
            finally:
                emulator.terminate()

    def essence(events):
        keys = "event", "kind", "gate", "pool", "sample", "onset_sample", "confidence", "candidates"
        # A link that is down before the first sample is in no sample's record.
        return [[event.get(key) for key in keys] for event in events if event["kind"] != "link_down"]

    assert main(["replay", str(site), str(state), "--json"]) == 0
    assert essence(events_in(capsys.readouterr().out)) == essence(logged)
    attack = [event for event in logged if event["kind"] == "gate_blocked"]
    assert (attack[0]["gate"], attack[0]["sample"] < 70) == ("G9", True)
    assert (attack[-1]["event"], attack[-1]["sample"] > 70) == ("alarm_cleared", True)

    with (export := tmp_path / "export.csv").open("w") as file:
        write_history(state, file)
    from_file, from_journal = read_history(export, SITE), read_history(state, SITE)
    known = np.isfinite(from_file.levels_m).any(axis=1), np.isfinite(from_journal.levels_m).any(axis=1)
    # Before pandas 3, a number's last bit may be misread.
    np.testing.assert_allclose(from_file.levels_m[known[0]], from_journal.levels_m[known[1]], rtol=1e-15)


@pytest.mark.long
def test_identify_takes_flows_in_their_units_and_orders_from_their_own_file(tmp_path, capsys):
    site, truth = mixed(), mixed(G2={"discharge_coefficient": 0.52})
    orders = [TimedOrder("P3", 2.5, 40, 120), TimedOrder("P3", 2.0, 200, 270)]
    with closing(make_plant(truth, scenario_from_dict({}, truth))) as plant:
        header, rows = table(site, gather(site, plant, 320, orders))
    column = header.index("G1")
    header[column] = "G1 (ML/d)"
    for row in rows[:-1]:
        row[column] = float(row[column]) * 86.4
    (tmp_path / "history.csv").write_text(text(header, rows))
    lines = [
        f"{o.name},{o.flow_m3s},{rows[o.start][0].isoformat()},{rows[o.end][0].isoformat()}" for o in orders
    ]
    (tmp_path / "orders.csv").write_text("\n".join(["outlet,flow_m3s,start,end", *lines, ""]))
    (tmp_path / "site.toml").write_text(tomlkit.dumps(mixed_keys()))
    files = [str(tmp_path / name) for name in ("site.toml", "history.csv", "orders.csv", "new.toml")]
    assert main(["identify", *files[:2], "--orders", files[2], "-o", files[3]]) == 0
    fitted = load_site(files[3])
    assert fitted.gates[1].discharge_coefficient == pytest.approx(0.52, rel=0.03)
    assert [bool(pool.high_flow_ratio) for pool in fitted.pools] == [True, True, True, False]
    assert "Coefficient, fitted" in capsys.readouterr().out
