"""The emulator through a real client on loopback. Servers are slow to build, so each has many checks."""

import asyncio
import socket
from contextlib import asynccontextmanager

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.crypto.uacrypto import CertProperties

from plant_emulator.scenario import Scenario, scenario_from_dict
from plant_emulator.server import access
from plant_emulator.server.access import Access, AccessOptions, is_loopback
from plant_emulator.server.serving import serve
from plant_emulator.server.sessions import PACER_URI
from supervisor.errors import InputError
from supervisor.security.certificates import make_certificate
from supervisor.simulation.demo.staging import free_port
from supervisor.site import site_from_dict, site_to_dict
from tests.support.plants import on_free_port

errors = ua.uaerrors


def client_of(endpoint, product_uri="urn:third-party"):
    client = Client(endpoint, timeout=60, watchdog_intervall=60)
    client.product_uri = product_uri
    return client


def tag(client, name):
    return client.get_node(f"ns=2;s={name}")


@asynccontextmanager
async def serving(site, folder, scenario=None, **options):
    events = []

    def log(event, **fields):
        events.append((event, fields.get("gate"), fields.get("sample")))

    script = scenario_from_dict({"noise_scale": 0} | (scenario or {}), site)
    async with serve(site, script, site_file=folder / "site.toml", log=log, **options):
        yield events


async def test_tags_commands_and_live_attacks(tmp_path):
    site = on_free_port("paper")
    gap = {"sensor_fault": [{"sensor": "P10", "kind": "gap", "start": 1, "end": 2}]}
    async with (
        serving(site, tmp_path, gap) as events,
        client_of(site.opcua.endpoint, PACER_URI) as pacer,
        client_of(site.opcua.endpoint) as other,
    ):
        found = await other.nodes.objects.get_child(["2:paper", "2:Levels", "2:P9"])
        assert found.nodeid == tag(other, "P9.Level").nodeid
        assert (await other.get_namespace_array())[2] == "urn:weirwatch:emulator"

        async def turn(head):
            await tag(pacer, "G9.HeadSetpoint").write_value(head)
            assert await tag(pacer, "G9.HeadSetpoint").read_value() == head
            return await tag(pacer, "P9.Level").read_value()

        assert await tag(pacer, "P9.Level").read_value() == 6.6
        assert await turn(1.0) == pytest.approx(6.6 - 0.614)
        with pytest.raises(errors.BadSensorFailure):
            await tag(pacer, "P10.Level").read_value()
        await tag(other, "Attack.G9").write_value(True)
        assert await turn(4.0) == pytest.approx(6.6 - 0.614)
        await tag(other, "Attack.G9").write_value(False)
        assert await turn(1.0) == pytest.approx(6.6 - 2 * 0.614)
        assert events[1:] == [("attack_started", "G9", 1), ("attack_ended", "G9", 2)]
        await tag(other, "AttackKind.P9").write_value("calm")
        await tag(other, "AttackKind.G8").write_value("weak")
        assert await turn(4.0) > 6.6 - 2 * 0.614 and await tag(other, "Attack.G8").read_value()
        await tag(other, "Attack.G8").write_value(False)
        assert await tag(other, "AttackKind.G8").read_value() == ""

        for name, value, refusal in [
            ("G9.HeadSetpoint", float("nan"), errors.BadOutOfRange),
            ("G9.HeadSetpoint", "high", errors.BadTypeMismatch),
            ("G9.HeadSetpoint", [1.0, 2.0], errors.BadTypeMismatch),
            ("AttackKind.P9", "weak", errors.BadOutOfRange),
            ("AttackKind.G9", True, errors.BadTypeMismatch),
            ("P9.Level", 1.0, errors.BadUserAccessDenied),
        ]:
            with pytest.raises(refusal):
                await tag(other, name).write_value(value)
        with pytest.raises(errors.BadUserAccessDenied):
            await other.nodes.objects.add_folder(2, "Mine")
        await tag(other, "G9.HeadSetpoint").write_value(0.0)
        await found.read_value()
        assert await tag(other, "Rig.Sample").read_value() == 4

        admin = client_of(site.opcua.endpoint)
        admin.set_user("admin")
        admin.set_password("anything")
        with pytest.raises(errors.BadIdentityTokenRejected):
            await admin.connect()


async def test_the_owners_gates_show_what_it_wants_and_take_no_writes(tmp_path):
    site = on_free_port()
    loop = {"level_loops": {"G9": {"setpoint_m": 6.5}}, "attack": [{"gates": ["G9"], "start": 0}]}
    async with serving(site, tmp_path, loop), client_of(site.opcua.endpoint, PACER_URI) as pacer:
        heads = []
        for _ in range(3):
            await tag(pacer, "G8.HeadSetpoint").write_value(site.gates[0].nominal_head_m)
            await tag(pacer, "P9.Level").read_value()
            heads.append(await tag(pacer, "G9.HeadSetpoint").read_value())
        assert site.gates[1].nominal_head_m < heads[0] < heads[1] < heads[2]
        with pytest.raises(errors.BadUserAccessDenied):
            await tag(pacer, "G9.HeadSetpoint").write_value(0.1)
    with pytest.raises(InputError, match="--wait"):
        async with serving(site, tmp_path, {"by_hand": {gate.name: {} for gate in site.gates}}, wait=True):
            pass


@pytest.mark.long
async def test_it_runs_by_itself_on_every_endpoint_with_the_sites_own_node_ids(tmp_path):
    second = f"opc.tcp://127.0.0.1:{free_port()}"
    further = [{"name": "lower", "endpoint": second}]
    keys = site_to_dict(on_free_port("paper", server=further, heartbeat_node="nsu=urn:plc;s=Alive"))
    keys["gate"][2] |= {"node": "ns=5;i=7", "scale": 0.001}
    keys["pool"][1] |= {"node": "nsu=urn:rtu;i=1", "server": "lower", "scale": 0.01, "offset": 5.0}
    site = site_from_dict(keys)
    async with (
        serving(site, tmp_path, speed=60_000, wait=True),
        client_of(site.opcua.endpoint) as upper,
        client_of(second) as lower,
    ):
        level = lower.get_node(ua.NodeId(1, await lower.get_namespace_index("urn:rtu")))
        assert await level.read_value() == pytest.approx(60)
        alive = upper.get_node(ua.NodeId("Alive", await upper.get_namespace_index("urn:plc")))
        await alive.write_value(ua.Variant(5, ua.VariantType.Int32))
        await upper.get_node("ns=5;i=7").write_value(1000.0)
        sample = 0
        while sample < 5:
            await asyncio.sleep(0.01)
            sample, raw = await lower.read_values([tag(lower, "Rig.Sample"), level])
        assert raw == pytest.approx(60 - 15.6 * sample)


def secure_site(folder, **login):
    for name in ("client", "stranger", "user"):
        make_certificate(folder / f"{name}.der", folder / f"{name}.key", uri=f"urn:{name}")
    (folder / "password").write_text("sluice-and-weir\n")
    pair = {"certificate": "client.der", "private_key": "client.key", "server_certificate": "server.der"}
    return on_free_port(security="sign_and_encrypt", **pair, **login)


async def secure_client(site, folder, name="client", login=None):
    client = client_of(site.opcua.endpoint)
    client.application_uri = f"urn:{name}"
    await client.set_security(
        SecurityPolicyBasic256Sha256,
        folder / f"{name}.der",
        CertProperties(folder / f"{name}.key", extension="pem"),
        server_certificate=folder / "server.der",
    )
    if login:
        client.set_user(login[0])
        client.set_password(login[1])
    return client


async def test_security_with_a_password_and_attack_controls_off_loopback(tmp_path, monkeypatch):
    monkeypatch.setattr(access, "is_loopback", lambda host: False)
    site, login = (
        secure_site(tmp_path, username="daemon", password_file="password"),
        ("daemon", "sluice-and-weir"),
    )
    (tmp_path / "attack").write_text("other-secret")
    options = AccessOptions(attack_password_file=tmp_path / "attack")
    async with serving(site, tmp_path, options=options) as events:
        async with await secure_client(site, tmp_path, login=login) as client:
            await tag(client, "G9.HeadSetpoint").write_value(0.3)
            with pytest.raises(errors.BadUserAccessDenied):
                await tag(client, "Attack.G9").write_value(True)
            assert len(events) == 1
        async with await secure_client(site, tmp_path, login=("attacker", "other-secret")) as client:
            await tag(client, "Attack.G9").write_value(True)
            assert events[-1] == ("attack_started", "G9", 0)

        for name, given, refusal in [
            ("client", ("daemon", "wrong"), errors.BadUserAccessDenied),
            ("client", ("admin", "anything"), errors.BadUserAccessDenied),
            ("client", None, errors.BadIdentityTokenRejected),
            ("stranger", login, errors.BadCertificateUntrusted),
        ]:
            with pytest.raises(refusal):
                await (await secure_client(site, tmp_path, name, given)).connect()

        # A stock client gives up when no insecure endpoint is offered, so this one skips that look.
        plain = client_of(site.opcua.endpoint)
        monkeypatch.setattr(Client, "find_endpoint", staticmethod(lambda endpoints, *_: endpoints[0]))
        plain.set_user(login[0])
        plain.set_password(login[1])
        with pytest.raises(errors.BadSecurityPolicyRejected):
            await plain.connect()


async def test_security_with_a_user_certificate(tmp_path):
    site = secure_site(tmp_path, user_certificate="user.der", user_private_key="user.key")

    async def logged_in_as(user):
        client = await secure_client(site, tmp_path)
        await client.load_client_certificate(str(tmp_path / f"{user}.der"))
        await client.load_private_key(tmp_path / f"{user}.key", extension="pem")
        return client

    async with serving(site, tmp_path):
        async with await logged_in_as("user") as client:
            assert await tag(client, "P9.Level").read_value() == 6.6
        with pytest.raises(errors.BadUserAccessDenied):
            await (await logged_in_as("stranger")).connect()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "opcua.certificate: a secure emulator must know its clients"),
        (
            {"certificate": "a.der", "private_key": "a.key"},
            "opcua.server_certificate: a secure emulator needs",
        ),
        (
            {"certificate": "a.der", "private_key": "a.key", "server_certificate": "plc.der"},
            "plc.key is not beside",
        ),
    ],
)
def test_a_secure_site_without_its_files_says_what_is_missing(tmp_path, keys, message):
    make_certificate(tmp_path / "a.der", tmp_path / "a.key")
    (tmp_path / "plc.der").write_bytes((tmp_path / "a.der").read_bytes())
    site = on_free_port(security="sign_and_encrypt", **keys)
    with pytest.raises(InputError, match=message):
        Access(site.opcua, tmp_path / "site.toml", AccessOptions())


def test_only_loopback_addresses_count_as_loopback():
    hosts = ["127.0.0.1", "127.8.0.1", "localhost", "::1", "0.0.0.0", "::"]
    assert [is_loopback(host) for host in hosts] == [True] * 4 + [False] * 2


async def test_a_port_in_use_is_named(tmp_path):
    site = on_free_port()
    with (
        socket.create_server(site.opcua.address),
        pytest.raises(InputError, match=r"cannot listen on .* in use"),
    ):
        async with serve(site, Scenario(), site_file=tmp_path, log=print):
            pass
