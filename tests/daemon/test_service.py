"""The daemon as a service: systemd's protocol and unit, signals, its planning process and its log."""

import asyncio
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
import structlog
from structlog.testing import capture_logs

from supervisor.cli import COMMANDS
from supervisor.core.model import Model
from supervisor.core.planner import first_request
from supervisor.core.types.plan import Status
from supervisor.daemon import logs, planner, systemd
from supervisor.site import load_site
from tests.support.process import daemon
from tests.support.waiting import until

UNIT = Path(__file__).parents[2] / "deploy" / "weirwatch@.service"


class Manager:
    """systemd's end of the notify socket."""

    def __init__(self, address):
        self.address, self.heard = address, []
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(address)
        asyncio.get_running_loop().add_reader(self.socket, self._receive)

    def _receive(self):
        self.heard += self.socket.recv(4096).decode().splitlines()

    def states(self):
        return [line for line in self.heard if line in ("READY=1", "RELOADING=1", "STOPPING=1")]


@pytest.fixture
async def manager():
    # Not under tmp_path, whose name can be too long for a socket.
    with tempfile.TemporaryDirectory() as folder:
        made = Manager(f"{folder}/notify")
        with made.socket:
            yield made
            asyncio.get_running_loop().remove_reader(made.socket)


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


async def test_the_notify_protocol_through_a_start_two_reloads_and_a_stop(bench, manager):
    await bench.serve()
    await bench.plc.kill()
    async with daemon(bench.site_file, 1, NOTIFY_SOCKET=manager.address, WATCHDOG_USEC="100000") as run:
        await until(lambda: manager.states() == ["READY=1"] and manager.heard.count("WATCHDOG=1") > 2)
        await bench.plc.start()
        await until(lambda: any(line.startswith("STATUS=Sample 0") for line in manager.heard))
        run.child.send_signal(signal.SIGHUP)
        await run.logs("reloaded")
        bench.site_file.write_text("name = ")
        run.child.send_signal(signal.SIGHUP)
        assert "not valid TOML" in (await run.logs("reload_failed"))["cause"]
        await run.logs("link_up", count=2)
        (worker,) = psutil.Process(run.child.pid).children()
        run.child.terminate()
        assert await run.ended() == 0
    await until(lambda: "STOPPING=1" in manager.heard)
    assert manager.states() == ["READY=1", *["RELOADING=1", "READY=1"] * 2, "STOPPING=1"]
    assert len(bench.plc.writes) == 6, "one sample, and the rest at the stop"
    assert is_gone(worker)


async def test_the_watchdog_starves_when_the_control_loop_is_stuck(bench, manager, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", manager.address)
    monkeypatch.setenv("WATCHDOG_USEC", "40000")
    await bench.start()
    await until(lambda: manager.heard.count("WATCHDOG=1") > 2)
    # The hand clock never wakes the loop, while real time passes all that it promised.
    monotonic = systemd.time.monotonic
    monkeypatch.setattr(systemd, "time", type("Later", (), {"monotonic": lambda: monotonic() + 1300}))
    systemd.notify(STATUS="stuck")
    await asyncio.sleep(0.1)  # Ten feeds' worth, to show that none comes.
    await until(lambda: "STATUS=stuck" in manager.heard)
    assert manager.heard[-1] == "STATUS=stuck"
    await bench.step()
    await until(lambda: manager.heard[-1] == "WATCHDOG=1")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux can end a hung child with its parent")
@pytest.mark.long
async def test_a_hung_planner_costs_no_sample_and_does_not_outlive_kill_9(bench):
    await bench.serve()
    async with daemon(bench.site_file, 12_000, "--log-samples") as run:
        await run.logs("sample")
        (worker,) = psutil.Process(run.child.pid).children()
        worker.suspend()
        await run.logs("alarm_raised", kind="plan_degraded")
        written = len(bench.plc.writes)
        await until(lambda: len(bench.plc.writes) >= written + 9)
        run.child.kill()
        await until(lambda: is_gone(worker))


async def test_a_planning_process_that_dies_or_hangs_is_replaced(monkeypatch):
    def workers():
        mine = [child for child in psutil.Process().children() if not is_gone(child)]
        return [child for child in mine if "supervisor.daemon.plan_worker" in child.cmdline()]

    monkeypatch.setattr(planner, "RESTART_WAIT_S", 0.0)
    site = load_site("haughton")
    with capture_logs() as events:
        async with planner.BackgroundPlanner(site, 1.0) as background:
            await until(workers)
            (first,) = workers()
            first.kill()
            await until(lambda: events and workers())
            workers()[0].suspend()
            background.deadline_s = 0.05
            background.submit(first_request(Model(site)))
            await until(lambda: len(events) == 2)
            assert background.collect() is None
            background.deadline_s = 60
            await background.wait(60)
            assert background.collect().status is Status.OPTIMAL
    assert [each["cause"] for each in events] == ["died", "hung"]
    assert workers() == []


def test_a_log_that_nobody_reads_drops_and_counts_lines_rather_than_block(monkeypatch):
    monkeypatch.setattr(logs, "MOST_WAITING_LINES", 10)
    reading, writing = os.pipe()
    written, lines = 0, []
    with os.fdopen(reading) as pipe, os.fdopen(writing, "w") as stdout:
        monkeypatch.setattr(sys, "stdout", stdout)
        with logs.logging_to_stdout():
            while not lines or "number" not in lines[-1]:
                # A flood first, and then one line for each that is read.
                structlog.get_logger().info(
                    "line", **{"text": "x" * 10_000} if written < 500 else {"number": written}
                )
                written += 1
                if written > 500:
                    lines.append(json.loads(pipe.readline()))
    dropped = sum(line.get("lines_dropped_before", 0) for line in lines)
    assert dropped > 400
    assert len(lines) + dropped == lines[-1]["number"] + 1


def test_a_terminal_gets_no_control_codes_from_a_server():
    line = logs._readable(
        None, "", {"event": "link_down", "time": "T", "level": "info", "cause": "\x1b[2J\n"}
    )
    assert line.endswith(r"cause=\x1b[2J\n")


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")
def test_the_unit_verifies_and_is_well_sandboxed():
    verify = subprocess.run(["systemd-analyze", "verify", UNIT], capture_output=True, text=True)
    assert (verify.returncode, verify.stdout + verify.stderr) == (0, "")
    security = subprocess.check_output(["systemd-analyze", "security", "--offline=true", UNIT], text=True)
    assert float(re.search(r"Overall exposure level .*: ([\d.]+)", security)[1]) <= 2.0
    assert set(re.findall(r"^Exec\w+=\S+ weirwatch (\w+)", UNIT.read_text(), re.MULTILINE)) <= set(COMMANDS)
