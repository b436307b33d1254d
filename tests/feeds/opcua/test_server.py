"""The Alarms & Conditions server, against node-opcua's stock alarm client and asyncua's."""

import asyncio
import json
import os
import shutil
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from asyncua import Client, ua

from supervisor.conditions import Kind
from supervisor.feeds.opcua import server
from supervisor.operations.operators import Operators
from supervisor.security.certificates import make_certificate
from supervisor.simulation.demo.staging import free_port
from tests.support.operations import OPERATOR, PASSWORD, blocked, condition, open_operations, site_with

pytestmark = pytest.mark.usefixtures("logs")

NODE_MODULES = Path(__file__).parents[2] / "node" / "node_modules"
WILD = condition(Kind.SENSOR_WILD, pool="P9")


@pytest.mark.skipif(
    not (shutil.which("node") and (NODE_MODULES / "node-opcua").is_dir()),
    reason="needs Node, and `npm ci` in tests/node",
)
@pytest.mark.long
async def test_the_stock_client_lists_refreshes_and_acknowledges_over_an_encrypted_channel(
    tmp_path, monkeypatch
):
    # The socket stays on loopback; only the server's view of it changes.
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
    make_certificate(tmp_path / "alarms.der", tmp_path / "alarms.key", hosts=["127.0.0.1"])
    bind = f"127.0.0.1:{free_port()}"
    site = site_with(
        feeds={"opcua": {"bind": bind, "certificate": "alarms.der", "private_key": "alarms.key"}}
    )
    async with open_operations(tmp_path, site, site_file=tmp_path / "site.toml") as daemon:
        await daemon.sample(blocked(), WILD)
        node = await asyncio.create_subprocess_exec(
            *("node", NODE_MODULES.with_name("alarm_client.cjs"), f"opc.tcp://{bind}"),
            *(OPERATOR, PASSWORD, tmp_path / "pki"),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env=os.environ | {"NODE_PATH": str(NODE_MODULES), "HOME": str(tmp_path)},
        )

        async def step(name):
            while not (line := await asyncio.wait_for(node.stdout.readline(), 120)).startswith(b'{"step"'):
                assert line, "the client has failed"
            assert json.loads(line)["step"] == name
            return json.loads(line).get("value")

        try:
            listed = [(a["source"], a["name"], a["severity"], a["active"]) for a in await step("refreshed")]
            assert listed == [("G9", "gate_blocked", 850, True), ("P9", "sensor_wild", 200, True)]
            first, shown, again = await step("acknowledged")
            assert (first, shown["user"], again) == ("Good", OPERATOR, "BadConditionBranchAlreadyAcked")
            assert (await daemon.alarms())[0]["acknowledged"]["comment"] == "seen in the control room"
            await daemon.sample(blocked("G8"))
            node.stdin.write(b"go\n")
            assert [(a["source"], a["active"]) for a in await step("changed")] == [
                ("P9", False),
                ("G8", True),
            ]
            await step("done")
            assert [(a["gate"], a["state"]) for a in await daemon.alarms()] == [("G8", "acknowledged")]
            assert await node.wait() == 0
        finally:
            if node.returncode is None:
                node.kill()
            await node.communicate()

        # Neither a login over an insecure channel nor no login will do.
        insecure = Client(f"opc.tcp://{bind}")
        await insecure.connect_socket()
        try:
            await insecure.send_hello()
            await insecure.open_secure_channel()
            await insecure.uaclient.create_session(ua.CreateSessionParameters(ClientNonce=b"0" * 32))
            login = ua.UserNameIdentityToken("username", OPERATOR, PASSWORD.encode())
            with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
                await insecure.uaclient.activate_session(
                    ua.ActivateSessionParameters(UserIdentityToken=login)
                )
            offered = await insecure.get_endpoints()
        finally:
            insecure.disconnect_socket()
        assert {token.TokenType for e in offered for token in e.UserIdentityTokens} == {
            ua.UserTokenType.UserName
        }


async def test_on_loopback_anyone_reads_but_only_an_operator_acknowledges_what_they_saw(tmp_path):
    bind, events = f"127.0.0.1:{free_port()}", asyncio.Queue()

    class Listener:
        event_notification = events.put_nowait

    def client(name=None, password=None):
        client = Client(f"opc.tcp://{bind}", timeout=30, watchdog_intervall=30)
        if name:
            client.set_user(name)
            client.set_password(password)
        return client

    async def acknowledge(session, event):
        method = ua.NodeId(ua.ObjectIds.AcknowledgeableConditionType_Acknowledge)
        await session.get_node(event.NodeId).call_method(method, event.EventId, ua.LocalizedText("seen"))

    async with (
        open_operations(tmp_path, site_with(feeds={"opcua": {"bind": bind}})) as daemon,
        client() as anyone,
    ):
        subscription = await anyone.create_subscription(10, Listener())
        await subscription.subscribe_alarms_and_conditions(
            anyone.nodes.server, ua.ObjectIds.AlarmConditionType
        )
        await daemon.sample(blocked())
        first = await events.get()
        assert "G9 is not following" in first.Message.Text
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await acknowledge(anyone, first)
        with pytest.raises(ua.uaerrors.BadUserAccessDenied):
            await anyone.nodes.objects.add_folder(1, "mine")
        Operators(tmp_path).set_password("auditor", PASSWORD, "viewer")
        async with client("auditor", PASSWORD) as viewer:
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await acknowledge(viewer, first)
        for name, password in (("admin", "anything"), (OPERATOR, "wrong")):
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await client(name, password).connect()

        async with client(OPERATOR, PASSWORD) as operator:
            await daemon.sample()
            await events.get()
            await daemon.sample(blocked())
            second = await events.get()
            with pytest.raises(ua.uaerrors.BadEventIdUnknown):
                await acknowledge(operator, first)
            await daemon.post("/api/alarms/3/shelve", minutes=5, comment="known")
            assert (await events.get()).SuppressedOrShelved
            await acknowledge(operator, second)
            acknowledged = await events.get()
            await daemon.post("/api/alarms/3/unshelve")
            unshelved, (journalled,) = await events.get(), await daemon.get("/api/journal?after=5")
            assert unshelved.Retain and journalled["event"] == "alarm_unshelved"
            assert abs(unshelved.Time - datetime.fromisoformat(journalled["time"])) <= timedelta(
                milliseconds=1
            )
            assert unshelved.Time > acknowledged.Time
            await daemon.post("/api/alarms/3/acknowledge")
            await events.get()
            for _ in range(60):
                await daemon.sample(flush=False)
            assert not (await events.get()).Retain
            Operators(tmp_path).remove(OPERATOR)
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                await acknowledge(operator, second)
        assert (await daemon.get("/api/journal?after=4"))[0]["operator"] == OPERATOR
