"""The whole job over a real socket: against our emulator, and against two stacks that we did not write."""

import asyncio
import json
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from importlib.util import find_spec
from pathlib import Path

import pytest

from supervisor.cli import main
from supervisor.link.inspection import inspect
from supervisor.simulation.demo.staging import free_port
from supervisor.site import site_from_dict
from tests.support.bench import site_keys, write_site
from tests.support.process import daemon, weirwatch
from tests.support.seeds import shifted

NODE_FOLDER = Path(__file__).parent.parent / "node"
PASSWORD = "weir-4711"


def secure_keys(port, pki, folder, server_certificate):
    (folder / "password").write_text(PASSWORD)
    keys = site_keys("")
    keys["opcua"] = {
        "endpoint": f"opc.tcp://127.0.0.1:{port}",
        "certificate": str(pki / "client.der"),
        "private_key": str(pki / "client.key"),
        "server_certificate": str(server_certificate),
        "username": "scada",
        "password_file": "password",
    }
    return keys


def accused(process):
    return [each["gate"] for each in process.logged("alarm_raised", kind="gate_blocked")]


@pytest.mark.long
async def test_the_daemon_names_the_gate_that_the_emulator_cuts_off_though_both_are_stalled(pki, tmp_path):
    site_file, scenario = tmp_path / "site.toml", tmp_path / "scenario.toml"
    write_site(site_file, secure_keys(free_port(), pki, tmp_path, pki / "server.der"))
    scenario.write_text(f'seed = {shifted(0)}\nattack = [{{ gates = ["G8"], start = 45 }}]')
    async with (
        weirwatch("emulate", site_file, "--scenario", scenario, "--speed", 6000, "--wait") as emulator,
        daemon(site_file, 6000, "--log-samples") as run,
    ):
        for sample, stalled in ((5, run), (15, emulator)):
            await run.logs("sample", sample=sample)
            stalled.child.send_signal(signal.SIGSTOP)
            await asyncio.sleep(0.35)  # This is the fault, and not a wait for anything.
            stalled.child.send_signal(signal.SIGCONT)
        alarm = await run.logs("alarm_raised", kind="gate_blocked")
        run.child.terminate()
        assert await run.ended() == 0
    assert accused(run) == ["G8"]
    assert alarm["sample"] > 45
    assert run.logged("samples_skipped")
    assert run.logged("gates_rested")
    assert PASSWORD not in repr(run.events)


@pytest.fixture
def node_site(pki, tmp_path):
    if not shutil.which("node") or not (NODE_FOLDER / "node_modules" / "node-opcua").is_dir():
        pytest.skip("needs Node.js, and `npm ci --prefix tests/node`")
    port = free_port()
    command = [
        "node",
        NODE_FOLDER / "plc.js",
        str(port),
        pki,
        tmp_path,
        PASSWORD,
        "G9",
        "30",
        str(shifted(1)),
    ]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as server:
        try:
            assert "listening\n" in server.stdout
            yield secure_keys(port, pki, tmp_path, tmp_path / "server.pem")
        finally:
            server.kill()


@pytest.mark.long
async def test_the_whole_job_and_its_refusals_against_node_opcua(node_site, pki, tmp_path):
    site_file = tmp_path / "site.toml"
    site = write_site(site_file, node_site)
    (report,) = await inspect(site, site_file)
    assert report.notes == ["SignAndEncrypt with Basic256Sha256."]
    assert [(tag.type, tag.problem) for tag in report.tags] == [("Float", None)] * 5

    async with daemon(site_file, 12_000, "--samples", 55) as run:
        assert await run.ended() == 0
    assert accused(run) == ["G9"]
    assert 30 < run.logged("alarm_raised", kind="gate_blocked")[0]["sample"] <= 50

    (tmp_path / "wrong").write_text("guess")
    stranger = str(pki / "stranger.der")
    for change, message in (
        ({"password_file": "wrong"}, "refused the login"),
        ({"server_certificate": stranger}, "is not the pinned server_certificate"),
        ({"certificate": stranger, "private_key": str(pki / "stranger.key")}, "opcua.certificate"),
    ):
        (report,) = await inspect(
            site_from_dict(node_site | {"opcua": node_site["opcua"] | change}), site_file
        )
        assert message in report.problem


@pytest.fixture
def open62541_site(pki):
    isolated = ["unshare", "--map-root-user", "--net"]
    if not find_spec("o6") or not shutil.which("unshare") or subprocess.run([*isolated, "true"]).returncode:
        pytest.skip("needs the package o6, and `unshare` with the right to make a network namespace")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        command = [*isolated, sys.executable, NODE_FOLDER.with_name("open62541") / "plc.py"]
        command += [str(listener.fileno()), pki, "G9", "30", str(shifted(1))]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, pass_fds=[listener.fileno()], **pipes) as server:
            try:
                assert "listening\n" in server.stdout
                keys = secure_keys(listener.getsockname()[1], pki, pki, pki / "server.der")
                del keys["opcua"]["username"], keys["opcua"]["password_file"]
                keys["opcua"] |= {f"user_{key}": keys["opcua"][key] for key in ("certificate", "private_key")}
                keys["opcua"]["heartbeat_node"] = "ns=1;s=Beat"
                nodes = "Regulator.drive.setpoint", "Setpoints[1]", "Empty", "Levels[1]", "Text"
                for entry, node in zip((*keys["gate"], *keys["pool"]), nodes, strict=True):
                    entry["node"] = f"NS1|String|{node}"
                yield keys
            finally:
                server.kill()


@pytest.mark.long
async def test_the_whole_job_on_arrays_structures_and_text_against_open62541(
    open62541_site, tmp_path, capsys
):
    site_file = tmp_path / "site.toml"
    site = write_site(site_file, open62541_site)
    (report,) = await inspect(site, site_file)
    assert report.problem is None
    assert [(tag.type, tag.problem) for tag in report.tags] == [
        (kind, None) for kind in ("Float", "Float", "Double", "Double", "String", "Int32")
    ]
    assert sorted(note[:13] for note in report.notes[1:]) == ["G8 is written", "The tag of G1"]

    async with daemon(site_file, 12_000, "--samples", 60) as run:
        assert await run.ended() == 0
    assert accused(run) == ["G9"]
    assert not run.logged("tags_not_monitored")
    assert not run.logged("alarm_raised", kind="gate_overridden")

    async def browse(*words):
        assert await asyncio.to_thread(main, ["browse", str(site_file), *words]) == 0
        return capsys.readouterr().out.splitlines()

    held = {tag["name"]: tag["value"] for tag in map(json.loads, await browse("weir/", "--json"))}
    others = (
        "Regulator.serial",
        "Regulator.drive.label",
        "Regulator.drive.limits[1]",
        "Setpoints[0]",
        "Setpoints[2]",
    )
    assert [held[f"Weir/{name}"] for name in others] == ["4711", "Süd", "1.2", "11", "13"]
    assert held["Weir/Regulator.drive.setpoint"] != "0.538"

    (line,) = await browse("drive", "SETPOINT")
    wrong = tomllib.loads(line)["node"], "ns=1;s=Setpoints", "ns=1;s=Weir", "ns=1;s=Levels[7]", "ns=2;s=Texd"
    for entry, node in zip((*open62541_site["gate"], *open62541_site["pool"]), wrong, strict=True):
        entry["node"] = node
    (report,) = await inspect(site_from_dict(open62541_site), site_file)
    assert report.tags[0].problem is None
    remedies = "with [0], [1] and so on. It has [0], [1], [2]", ";s=Levels, ", "no such element", ";s=Text'?"
    for tag, remedy in zip(report.tags[1:5], remedies, strict=True):
        assert remedy in tag.problem
