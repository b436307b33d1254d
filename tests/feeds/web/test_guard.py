"""Logins, TLS, and the requests that must be refused."""

import asyncio
import base64
import json
import ssl
from urllib.parse import urlsplit

import aiohttp
import pytest

from supervisor.errors import InputError
from supervisor.feeds import settings
from supervisor.feeds.web import server, stream
from supervisor.operations import logins
from supervisor.operations.operators import Operators
from supervisor.security.certificates import make_certificate
from tests.support.operations import LOGIN, OPERATOR, PASSWORD, blocked, open_operations, site_with

pytestmark = pytest.mark.usefixtures("logs")

ACKNOWLEDGE = "/api/alarms/1/acknowledge"
ACTIONS = [ACKNOWLEDGE, "/api/alarms/1/shelve", "/api/alarms/1/unshelve", "/api/orders", "/api/probing"]
ACTIONS += ["/api/return-to-service"]
READS = ["/api/alarms", "/api/alarms/1", "/api/events", "/api/journal", "/api/journal.csv", "/api/site"]
READS += ["/api/state", "/api/trend", "/metrics", "/health"]


def basic(name, password):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{password}".encode()).decode()}


async def status(daemon, method, path, **options):
    async with daemon.http.request(method, path, **options) as response:
        return response.status


@pytest.fixture
async def daemon(tmp_path):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(blocked())
        yield daemon


async def untouched(daemon):
    return len(await daemon.get("/api/journal")) == 1


async def test_every_action_needs_a_login_and_reading_on_loopback_none(daemon):
    assert [await status(daemon, "GET", path) for path in READS] == [200] * len(READS)
    assert [await status(daemon, "POST", path, json={}) for path in ACTIONS] == [401] * len(ACTIONS)
    wrong = [basic(OPERATOR, "wrong"), basic("nobody", PASSWORD), basic("", "")]
    wrong += [{"Authorization": text} for text in ("Bearer guess", "Basic !!", "Basic", "é")]
    assert [await status(daemon, "POST", ACKNOWLEDGE, headers=login) for login in wrong] == [401] * len(wrong)
    assert await status(daemon, "GET", ACKNOWLEDGE, headers=LOGIN) == 405
    assert await untouched(daemon)


@pytest.mark.parametrize("end", ["log out", "remove", "new password"])
async def test_a_session_ends(daemon, tmp_path, end):
    _, session = await daemon.post("/api/session", headers={}, operator=OPERATOR, password=PASSWORD)
    bearer = {"Authorization": f"Bearer {session['token']}"}
    assert (await daemon.post(ACKNOWLEDGE, bearer))[1]["acknowledged"]["operator"] == OPERATOR
    if end == "log out":
        await status(daemon, "DELETE", "/api/session", headers=bearer)
    elif end == "remove":
        Operators(tmp_path).remove(OPERATOR)
    else:
        Operators(tmp_path).set_password(OPERATOR, "another one")
    assert (await daemon.post(ACKNOWLEDGE, bearer))[0] == 401
    assert (await daemon.post(ACKNOWLEDGE))[0] == (200 if end == "log out" else 401)


async def test_wrong_passwords_are_slowed_but_shut_out_no_session(daemon, tmp_path, logs, monkeypatch):
    monkeypatch.setattr(logins, "FIRST_WAIT_S", 30.0)
    _, session = await daemon.post("/api/session", headers={}, operator=OPERATOR, password=PASSWORD)
    tries = [(await daemon.post(ACKNOWLEDGE, basic(OPERATOR, f"typo {n}")))[0] for n in range(7)]
    assert tries == [401] * 5 + [429] * 2
    assert (await daemon.post(ACKNOWLEDGE, {"Authorization": f"Bearer {session['token']}"}))[0] == 200
    Operators(tmp_path).set_password("day-shift", PASSWORD)
    assert (await daemon.post(ACKNOWLEDGE, basic("day-shift", PASSWORD)))[0] == 200
    assert "typo" not in str(logs)
    assert PASSWORD not in (tmp_path / "operators.json").read_text()
    assert (tmp_path / "operators.json").stat().st_mode & 0o077 == 0


async def test_other_sites_and_forged_hosts_are_refused_even_with_a_login(daemon):
    foreign = [
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
        {"Host": "other.example"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "other.example@localhost"},
        {"Host": "localhost:port"},
    ]
    for headers in foreign:
        assert await status(daemon, "POST", ACKNOWLEDGE, headers=LOGIN | headers, json={}) in (400, 403), (
            headers
        )
        assert await status(daemon, "GET", "/api/alarms", headers=headers) in (400, 403), headers
    assert await status(daemon, "POST", ACKNOWLEDGE, headers=LOGIN, data={"comment": "a form"}) == 415
    assert await untouched(daemon)
    assert await status(daemon, "POST", ACKNOWLEDGE, headers=LOGIN | {"Origin": daemon.feeds.url}) == 200
    async with daemon.http.get("/") as page:
        assert "frame-ancestors 'none'" in page.headers["Content-Security-Policy"]


async def test_a_proxy_on_another_port_may_pass_the_host_without_it(daemon):
    login = {"operator": OPERATOR, "password": PASSWORD}
    for origin, expected in (("https://localhost:8443", 200), ("https://other.example:8443", 403)):
        headers = {"Host": "localhost", "Origin": origin, "Sec-Fetch-Site": "same-origin"}
        assert await status(daemon, "POST", "/api/session", headers=headers, json=login) == expected


async def test_oversized_and_malformed_requests_get_a_plain_refusal(daemon):
    async def chunks():
        for _ in range(20):
            yield b" " * 1000

    headers = LOGIN | {"Content-Type": "application/json"}
    bodies = [
        json.dumps({"comment": "x" * 20_000}),
        chunks(),
        "{",
        "[]",
        "[" * 9000,
        b"\xff",
        '{"coment": ""}',
    ]
    answers = [await status(daemon, "POST", ACKNOWLEDGE, headers=headers, data=body) for body in bodies]
    assert answers == [413, 413, 400, 400, 400, 400, 400]
    for path in ("/api/journal?after=-1", "/api/events?after=²", "/api/trend?gate=G0", "/?" + "x" * 9000):
        assert await status(daemon, "GET", path) == 400
    for path in ("/static/..%2Fapi.py", "/api/alarms/" + "9" * 30, "/api/alarms/7"):
        assert await status(daemon, "GET", path) == 404
    assert await untouched(daemon)


async def test_streams_and_silent_connections_are_bounded(daemon, monkeypatch):
    monkeypatch.setattr(stream, "MAX_STREAMS", 1)
    async with daemon.http.get("/api/events"):
        assert await status(daemon, "GET", "/api/events") == 503
    address = urlsplit(daemon.feeds.url)
    for limit, value in (("IDLE_S", 0.01), ("MAX_CONNECTIONS", 0)):
        with monkeypatch.context() as patch:
            patch.setattr(server, limit, value)
            reader, writer = await asyncio.open_connection(address.hostname, address.port)
            assert await asyncio.wait_for(reader.read(), 20) == b""
            writer.close()


async def test_a_proxy_does_not_make_reading_free(tmp_path):
    async with open_operations(tmp_path, site_with(feeds={"hosts": ["Console.example"]})) as daemon:
        for headers in ({"Host": "console.example"}, {"X-Forwarded-For": "elsewhere"}):
            assert await status(daemon, "GET", "/api/alarms", headers=headers) == 401
            assert await status(daemon, "GET", "/api/alarms", headers=headers | LOGIN) == 200


async def test_another_bind_is_refused_without_tls(tmp_path):
    with pytest.raises(InputError, match=r"needs feeds\.tls_certificate"):
        async with open_operations(tmp_path, http="0.0.0.0:0"):
            pass
    for feeds in ({"http": "0.0.0.0:8740"}, {"opcua": {"bind": "0.0.0.0:4841"}}):
        with pytest.raises(InputError, match="other than loopback"):
            site_with(feeds=feeds)


async def test_off_loopback_reading_needs_tls_and_a_login(tmp_path, monkeypatch):
    # The socket stays on loopback; only the server's view of it changes.
    monkeypatch.setattr(server, "is_loopback", lambda host: False)
    make_certificate(tmp_path / "web.pem", tmp_path / "web.key", hosts=["127.0.0.1", "console.example"])
    site = site_with(feeds={"tls_certificate": "web.pem", "tls_private_key": "web.key"})
    trust = ssl.create_default_context(cafile=tmp_path / "web.pem")
    async with open_operations(tmp_path, site, site_file=tmp_path / "site.toml") as daemon:
        await daemon.sample(blocked())
        assert {await status(daemon, "GET", path, ssl=trust) for path in READS} == {401}
        assert {await status(daemon, "GET", path, ssl=trust, headers=LOGIN) for path in READS} == {200}
        assert await status(daemon, "GET", "/", ssl=trust, headers={"Host": "console.example"}) == 200
        assert await status(daemon, "GET", "/", ssl=trust, headers={"Host": "other.example"}) == 403
        async with daemon.http.get("/api/events", ssl=trust, headers=LOGIN) as events:
            Operators(tmp_path).remove(OPERATOR)
            await daemon.sample()
            with pytest.raises(aiohttp.ClientPayloadError):
                await events.read()


@pytest.mark.parametrize("address", ["8740", "localhost", "127.0.0.1:99999", "http://127.0.0.1:1"])
async def test_a_bad_address_is_named(tmp_path, address):
    with pytest.raises(InputError, match="--http: must be HOST:PORT"):
        async with open_operations(tmp_path, http=address):
            pass


async def test_a_taken_port_is_an_error_only_if_it_was_asked_for(daemon, tmp_path, monkeypatch):
    taken = urlsplit(daemon.feeds.url).netloc
    with pytest.raises(InputError, match="already in use"):
        async with open_operations(tmp_path / "second", http=taken):
            pass
    monkeypatch.setattr(settings, "DEFAULT_HTTP", taken)
    async with open_operations(tmp_path / "second", http=None) as second:
        assert await second.alarms() == []


async def test_a_viewer_reads_and_can_do_nothing_else(daemon, tmp_path):
    operators, viewer = Operators(tmp_path), basic("auditor", PASSWORD)
    operators.set_password("auditor", "a first one", "viewer")
    operators.set_password("auditor", PASSWORD)
    assert await status(daemon, "GET", "/api/state", headers=viewer | {"X-Forwarded-For": "192.0.2.1"}) == 200
    actions = (
        "orders",
        "probing",
        "return-to-service",
        "water-orders",
        "water-orders/import",
        "alarms/1/shelve",
    )
    for path in (ACKNOWLEDGE, *(f"/api/{action}" for action in actions)):
        assert await daemon.post(path, viewer) == (403, {"error": "auditor is a viewer, and can only read"})
    operators.set_role("auditor", "operator")
    assert (await daemon.post(ACKNOWLEDGE, viewer))[0] == 200
