"""The commands as real processes, over real sockets."""

import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from itertools import pairwise
from urllib.request import urlopen

import psutil
import pytest

from plant_emulator.scenario import Scenario, scenario_from_dict
from supervisor.journal import read_samples
from supervisor.simulation.demo.staging import stage
from supervisor.site import load_site
from tests.support.seeds import seeded, shifted


@contextmanager
def weirwatch(*words, folder):
    command = [sys.executable, "-m", "supervisor", *map(str, words)]
    environment = os.environ | {"TMPDIR": str(folder)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=environment, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_for(process, name, **fields):
    for line in process.stdout:
        event = json.loads(line)
        if event["event"] == name and all(check(event[key]) for key, check in fields.items()):
            return event
    pytest.fail(f"the process ended with no {name}")


def assert_all_end(processes):
    """A zombie has ended; it only waits for an init that may be slow to collect it."""
    while running := [process for process in processes if process.is_running()]:
        psutil.wait_procs(running, timeout=0.05)
        processes = [p for p in running if p.is_running() and _status(p) != psutil.STATUS_ZOMBIE]


def _status(process):
    try:
        return process.status()
    except psutil.NoSuchProcess:
        return psutil.STATUS_ZOMBIE


@pytest.mark.long
def test_the_demo_names_the_attacked_gate_and_tidies_up(tmp_path, tmp_path_factory):
    site = load_site("haughton")
    script = scenario_from_dict(
        {"seed": shifted(0), "samples": 50, "attack": [{"gates": ["G9"], "start": 25}]}, site
    )
    *_, scenario = stage(site, script, tmp_path_factory.mktemp("scenario"))
    with weirwatch("demo", f"--scenario={scenario}", "--speed=4000", folder=tmp_path) as demo:
        with urlopen(wait_for(demo, "demo_login")["url"] + "/api/alarms") as answer:
            assert isinstance(json.load(answer), list)
        attack = wait_for(demo, "attack_started")
        children = psutil.Process(demo.pid).children(recursive=True)
        assert {"emulate", "run"} <= {word for child in children for word in child.cmdline()}
        events = [json.loads(line) for line in demo.stdout]
        assert demo.wait() == 0
    alarms = [
        event for event in events if (event["event"], event.get("kind")) == ("alarm_raised", "gate_blocked")
    ]
    assert [alarm["gate"] for alarm in alarms] == [attack["gate"]]
    assert alarms[0]["sample"] > attack["sample"]
    assert_all_end(children)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("number", "once", "status"),
    [(signal.SIGINT, "emulator_listening", 0), (signal.SIGKILL, "link_up", -signal.SIGKILL)],
)
@pytest.mark.long
def test_a_demo_that_is_stopped_leaves_nothing_behind(tmp_path, number, once, status):
    with weirwatch("demo", folder=tmp_path) as demo:
        wait_for(demo, once)
        children = psutil.Process(demo.pid).children(recursive=True)
        demo.send_signal(number)
        assert demo.wait() == status
    assert children
    assert_all_end(children)
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_on_a_terminal_the_demo_outlasts_its_script(tmp_path):
    (scenario := tmp_path / "short.toml").write_text("samples = 2")
    screen, terminal = os.openpty()
    command = [sys.executable, "-m", "supervisor", "demo", f"--scenario={scenario}"]
    with subprocess.Popen(
        command, stdout=terminal, env=os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    ) as demo:
        os.close(terminal)
        shown = b""
        while b"sample 6; Ctrl-C ends it" not in shown:
            shown += os.read(screen, 65_536)
        demo.send_signal(signal.SIGINT)
        with suppress(OSError):
            while os.read(screen, 65_536):
                pass
        os.close(screen)
        assert demo.wait() == 0


@pytest.mark.long
def test_the_daemon_and_the_emulator_stay_in_step_through_stalls(tmp_path):
    _, site, scenario = stage(load_site("haughton"), Scenario(seed=shifted(0), noise_scale=1e-3), tmp_path)
    common, state, period_s = [site, "--speed=6000"], tmp_path / "state", 0.1
    options = [f"--state-dir={seeded(state)}", "--http=127.0.0.1:0", "--log-samples"]
    with (
        weirwatch("run", *common, *options, folder=tmp_path) as daemon,
        weirwatch("emulate", *common, f"--scenario={scenario}", folder=tmp_path) as emulator,
    ):

        def run_well_for(samples):
            for _ in range(samples):
                wait_for(daemon, "sample", levels_m=lambda levels: None not in levels.values())

        for process, periods in [(daemon, 0.7), (emulator, 1.4), (daemon, 4.5), (emulator, 6.3)]:
            run_well_for(8)
            process.send_signal(signal.SIGSTOP)
            with pytest.raises(subprocess.TimeoutExpired):
                process.wait(periods * period_s)
            process.send_signal(signal.SIGCONT)
        run_well_for(12)
        for process in (daemon, emulator):
            process.terminate()
            assert '"kind": "gate_blocked"' not in process.stdout.read()
            assert process.wait() == 0
    errors, samples = balance_errors(state)
    assert 20 < len(errors) < samples - 8
    assert max(errors) < 1e-4


def balance_errors(state):
    """P9's water balance, for every sample whose readings and commands the daemon was sure of."""
    records, errors = list(read_samples(state)), []
    for before, now in pairwise(records):
        facts = [before.readings["P9"], now.readings["P9"]]
        facts += [before.applied_m.get("G8"), now.applied_m.get("G8"), now.applied_m.get("G9")]
        if None not in facts:
            start, end, earlier, upstream, downstream = facts
            balance = 0.0832 * upstream**1.5 + 0.1248 * earlier**1.5 - 0.614 * downstream**1.5
            # Haughton's nominal flows leave 0.03 mm a sample over, which the plant takes as an offtake.
            errors.append(abs(end - start - balance))
    return errors, len(records)


@pytest.mark.skipif(not find_spec("pyswmm"), reason="the SWMM plant needs the optional pyswmm")
@pytest.mark.long
def test_the_sluice_demo_carries_out_its_orders_and_names_the_frozen_gate(tmp_path):
    with weirwatch("demo", "asce2-sluice", "--samples", 68, "--speed", 9000, folder=tmp_path) as demo:
        events = [json.loads(line) for line in demo.stdout]
        assert demo.wait() == 0
    raised = [
        event for event in events if event["event"] == "alarm_raised" and event["kind"] == "gate_blocked"
    ]
    assert [event["gate"] for event in raised] == ["G5"] and 44 < raised[0]["sample"] <= 68
    assert sum(event["event"] == "order_changed" for event in events) == 12
    assert next(event for event in events if event["event"] == "gates_rested")["heads_m"]["G1"] > 5
