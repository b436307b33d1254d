"""`weirwatch alarms` and `weirwatch operator`."""

import asyncio
import json
from types import SimpleNamespace

import pytest

from supervisor.cli import operator
from supervisor.feeds import client
from supervisor.operations.operators import Operators
from supervisor.security.certificates import make_certificate
from supervisor.simulation.demo.staging import free_port
from tests.support.operations import OPERATOR, PASSWORD, blocked, open_operations, site_with

pytestmark = pytest.mark.usefixtures("logs")


async def test_logins_are_added_changed_listed_and_removed(weirwatch, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path))
    monkeypatch.delenv("STATE_DIRECTORY", raising=False)
    operators, site = Operators(tmp_path / "weirwatch" / "haughton"), ("--site", "haughton")
    assert (await weirwatch("operator", "add", OPERATOR, *site))[0] == 0
    assert await weirwatch("operator", "list", *site) == (0, f"{OPERATOR}\n")
    for words, typed, cause in (
        (("add", OPERATOR), "another one", "already has a login"),
        (("add", "day:shift"), PASSWORD, "no colon"),
        (("add", "day-shift"), "short", "8 to 256"),
        (("password", "nightshift"), PASSWORD, "did you mean"),
    ):
        code, said = await weirwatch("operator", *words, *site, typed=typed)
        assert (code, cause in said) == (2, True), said
    assert operators.verify(OPERATOR, PASSWORD)
    await weirwatch("operator", "password", OPERATOR, *site, typed="crème brûlée")
    assert operators.verify(OPERATOR, "cre\u0300me bru\u0302le\u0301e")
    assert not operators.verify(OPERATOR, PASSWORD)
    await weirwatch("operator", "remove", OPERATOR, *site)
    assert operators.names() == []


async def test_listing_acting_and_exporting(weirwatch, tmp_path):
    here, me = ("--state-dir", tmp_path), ("--operator", OPERATOR)
    async with open_operations(tmp_path) as daemon:
        url = ("--url", daemon.feeds.url)
        assert await weirwatch("alarms", *url) == (0, "No standing alarms.\n")
        await daemon.sample(blocked("[bold]G9\x1b[2J"))
        assert r"[bold]G9\x1b[2J" in (await weirwatch("alarms", *url))[1]
        assert (await weirwatch("alarms", "ack", 1, *url, *me, typed="wrong"))[0] == 2
        assert "why" in (await weirwatch("alarms", "shelve", 1, *here, *me))[1]
        assert "shelved until" in (await weirwatch("alarms", "shelve", 1, *here, *me, "--comment", "=1"))[1]
        assert await weirwatch("alarms", "unshelve", 1, *here, *me) == (0, "Alarm 1 is unacknowledged.\n")
        assert await weirwatch("alarms", "ack", 1, *url, *me) == (0, "Alarm 1 is acknowledged.\n")
        listed, exported = await daemon.alarms(), await weirwatch("alarms", "export", *url)
    assert json.loads((await weirwatch("alarms", *here, "--json"))[1]) == listed
    assert await weirwatch("alarms", "export", *here) == exported
    assert (len(exported[1].splitlines()), ",'=1," in exported[1]) == (5, True)
    history = tmp_path / "history.csv"
    assert (await weirwatch("alarms", "export", "--samples", *here, "-o", history))[0] == 0
    assert (await weirwatch("alarms", "export", *here, "-o", history))[0] == 2
    assert history.read_text().startswith("time,P9,P10,G8,G9,G10\n")
    heading = "time,sample,instrument,value,expected,innovation,variance,test_ratio,use,reason\n"
    assert await weirwatch("alarms", "export", "--instruments", *here) == (0, heading)
    code, said = await weirwatch("alarms", *url)
    assert (code, "no daemon answers" in said) == (1, True)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["ack"], "needs the ID"),
        (["ack", "1"], "needs --operator"),
        (["list", "--minutes", "5"], "goes with shelve"),
        (["export", "--samples"], "--state-dir"),
        (["export", "--instruments"], "--state-dir"),
        (["export", "--instruments", "--samples"], "one of them"),
        (["--state-dir", "no-such-folder"], "not a state directory"),
        (["--url", "ftp://127.0.0.1"], "--url"),
    ],
)
async def test_a_mistake_gets_one_message(weirwatch, words, cause):
    code, said = await weirwatch("alarms", *words)
    assert (code, cause in said, said.count("\n")) == (2, True, 1), said


async def test_https_needs_a_trusted_certificate(weirwatch, tmp_path):
    make_certificate(tmp_path / "web.pem", tmp_path / "web.key", hosts=["127.0.0.1"])
    site = site_with(feeds={"tls_certificate": "web.pem", "tls_private_key": "web.key"})
    async with open_operations(tmp_path, site, site_file=tmp_path / "site.toml") as daemon:
        assert "--ca-file" in (await weirwatch("alarms", "--url", daemon.feeds.url))[1]
        assert (await weirwatch("alarms", "--url", daemon.feeds.url, "--ca-file", tmp_path / "web.pem"))[
            0
        ] == 0


async def test_following_outlives_a_restart_and_misses_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(client, "RECONNECT_S", 0.02)
    address, warnings = f"127.0.0.1:{free_port()}", []
    events = client.Client(address).follow(0, warnings.append)
    async with open_operations(tmp_path, http=address) as first:
        await first.sample(blocked())
        assert (await asyncio.to_thread(next, events))["event"] == "alarm_raised"
    async with open_operations(tmp_path, http=address) as second:
        await second.sample()
        assert (await asyncio.to_thread(next, events))["event"] == "alarm_cleared"
        events.close()
    assert warnings == ["the daemon does not answer; trying again", "connected again"]


async def test_roles_and_a_mistyped_state_directory(weirwatch, tmp_path, monkeypatch):
    async with open_operations(tmp_path / "haughton"):
        here = "--state-dir", tmp_path / "haughton"
        code, said = await weirwatch("operator", "add", "auditor", "--state-dir", tmp_path / "haughton2")
        assert (code, "did you mean 'haughton'" in said) == (0, True)
        with monkeypatch.context() as terminal:
            terminal.setattr(operator, "sys", SimpleNamespace(stdin=SimpleNamespace(isatty=lambda: True)))
            code, said = await weirwatch("operator", "add", "auditor", "--state-dir", tmp_path / "haughtn")
        assert (code, "did you mean 'haughton'" in said, (tmp_path / "haughtn").exists()) == (2, True, False)
        await weirwatch("operator", "add", "auditor", "--role", "viewer", *here)
        assert await weirwatch("operator", "list", *here) == (0, f"auditor\tviewer\n{OPERATOR}\n")
        await weirwatch("operator", "role", "auditor", "operator", *here)
        assert await weirwatch("operator", "list", *here) == (0, f"auditor\n{OPERATOR}\n")
