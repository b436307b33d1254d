"""Notifications, against a webhook and a mail server on loopback."""

import asyncio
import re
import ssl

import pytest
from aiohttp import web

from supervisor.alarms import AlarmBook
from supervisor.conditions import Kind
from supervisor.errors import InputError
from supervisor.feeds import delivery_queue, messages
from supervisor.security.certificates import make_certificate
from tests.support.mail import mail_server
from tests.support.operations import blocked, condition, named, open_operations, site_with
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("logs")


class Webhook:
    def __init__(self):
        self.up, self.answering = True, asyncio.Event()
        self.answering.set()
        self.answer_to_g8 = 400
        self.tries, self.got = 0, {"pager": [], "slow": []}

    async def take(self, request):
        self.tries += 1
        if request.path == "/slow":
            await self.answering.wait()
        if request.path == "/moved":
            raise web.HTTPFound("/login")
        if "G8" in (await request.json())["title"]:
            return web.Response(status=self.answer_to_g8)
        if not self.up:
            return web.Response(status=503)
        self.got[request.path[1:]].append(await request.json())
        return web.Response()

    async def login(self, _request):
        return web.Response(text="Please log in")

    def receiver(self, name="pager", **keys):
        return {"name": name, "url": f"json://127.0.0.1:{self.port}/{name}", **keys}

    def titles(self, name="pager"):
        return [message["title"].removeprefix("[haughton] ") for message in self.got[name]]


@pytest.fixture
async def webhook(monkeypatch):
    monkeypatch.setattr(delivery_queue, "FIRST_RETRY_S", 0.01)
    monkeypatch.setattr(delivery_queue, "LONGEST_RETRY_S", 0.05)
    monkeypatch.setattr(delivery_queue, "OVERTAKE_AFTER_S", 0.05)
    hook, application = Webhook(), web.Application()
    application.router.add_post("/{name}", hook.take)
    application.router.add_get("/login", hook.login)
    runner = web.AppRunner(application)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    hook.port = runner.addresses[0][1]
    yield hook
    await runner.cleanup()


async def test_a_receiver_that_was_down_gets_every_alarm_in_order_even_past_a_restart(
    tmp_path, webhook, monkeypatch
):
    monkeypatch.setattr(delivery_queue, "OVERTAKE_AFTER_S", 600.0)
    # Shorter than the outage: retention must spare what has not been delivered.
    site = site_with(feeds={"notify": [webhook.receiver()]}, journal={"retention_days": 0.02})
    async with open_operations(tmp_path, site) as first:
        await first.sample(blocked())
        await until(webhook.titles)
        webhook.up = False
        for sample in range(1, 10):
            await first.sample(*[blocked()][sample % 2 :])
        await until(lambda: webhook.tries > 3)
        assert (await first.get("/api/state"))["receivers_down"] == ["pager"]
    async with open_operations(tmp_path, site) as second:
        await second.sample(blocked())
        webhook.up = True
        await until(lambda: len(webhook.titles()) >= 11)
    assert [int(re.search(r"event (\d+)", m["message"])[1]) for m in webhook.got["pager"]] == list(
        range(1, 12)
    )
    assert webhook.titles()[:2] == ["HIGH: Gate blocked G9", "cleared: Gate blocked G9"]
    assert all(word in webhook.got["pager"][0]["message"] for word in ("onset", "99.9%", "Check:"))


async def test_a_slow_receiver_holds_up_nobody_and_a_reload_keeps_its_place(tmp_path, webhook):
    webhook.answering.clear()
    site = site_with(feeds={"notify": [webhook.receiver("slow"), webhook.receiver(min_priority="high")]})
    async with open_operations(tmp_path, site) as daemon:
        await daemon.sample(condition(Kind.SENSOR_WILD, pool="P9"))
        await daemon.sample(blocked())
        assert await until(webhook.titles) == ["HIGH: Gate blocked G9"]
        daemon.reload(site)
        webhook.answering.set()
        await until(lambda: len(webhook.titles("slow")) >= 3)
    assert webhook.titles("slow") == [
        "LOW: Wild reading P9",
        "cleared: Wild reading P9",
        "HIGH: Gate blocked G9",
    ]


async def test_shelved_and_explained_alarms_call_nobody(tmp_path, webhook):
    site = site_with(feeds={"notify": [webhook.receiver()]})
    outage = [
        condition(Kind.LINK_DOWN, endpoint=site.opcua.endpoint),
        condition(Kind.GATE_UNREACHABLE, gate="G8"),
    ]
    async with open_operations(tmp_path, site) as daemon:
        await daemon.sample(blocked())
        await daemon.post("/api/alarms/1/shelve", minutes=5, comment="known")
        await daemon.sample(extra=outage)
        await daemon.sample(blocked())
        await daemon.post(f"/api/alarms/{(await daemon.alarms())[-1]['id']}/unshelve")
        await until(lambda: len(webhook.titles()) >= 4)
    link = f"Link down {site.opcua.endpoint}"
    assert webhook.titles() == [
        "HIGH: Gate blocked G9",
        f"HIGH: {link}",
        f"cleared: {link}",
        "HIGH: Gate blocked G9",
    ]


@pytest.mark.parametrize("status", [400, 500])
async def test_a_message_that_is_never_taken_blocks_no_later_one_and_its_loss_is_shown(
    tmp_path, webhook, logs, status
):
    webhook.answer_to_g8, site = status, site_with(feeds={"notify": [webhook.receiver()]})
    async with open_operations(tmp_path, site) as daemon:
        await daemon.sample(blocked("G8"))
        await until(lambda: named(logs, "receiver_down"))
        assert str(status) in (await daemon.get("/api/state"))["receiver_faults"]["pager"]
        await daemon.sample(blocked("G8"), blocked("G9"))
        (lost,) = await until(lambda: named(logs, "message_given_up"))
        assert "G8" in lost["title"] and str(status) in lost["cause"]
        state = await daemon.get("/api/state")
        assert not state["receivers_down"] and "Gate blocked G8" in state["messages_lost"]["pager"]
    async with open_operations(tmp_path, site) as daemon:
        await daemon.sample(blocked("G8"), blocked("G9"), blocked("G10"))
        await until(lambda: len(webhook.titles()) >= 2)
    assert webhook.titles() == ["HIGH: Gate blocked G9", "HIGH: Gate blocked G10"]


async def test_a_redirect_to_a_login_page_is_a_failure(tmp_path, webhook, logs):
    async with open_operations(tmp_path, site_with(feeds={"notify": [webhook.receiver("moved")]})) as daemon:
        await daemon.sample(blocked())
        (down,) = await until(lambda: named(logs, "receiver_down"))
        assert "302" in down["cause"] and "redirect" in down["cause"]
        assert (await daemon.get("/api/state"))["receivers_down"] == ["moved"]


async def test_one_bad_mail_address_costs_the_others_nothing(tmp_path, logs):
    async with mail_server() as server:
        url = server.url(to="nobody@example.org,duty@example.org")
        async with open_operations(
            tmp_path, site_with(feeds={"notify": [{"name": "mail", "url": url}]})
        ) as daemon:
            await daemon.sample(blocked("G8"))
            await daemon.sample(blocked("G8"), blocked("G9"))
            await until(lambda: len(server.mail) >= 2 and sum("nobody@" in line for line in server.heard) > 3)
            assert "550" in (await daemon.get("/api/state"))["receiver_faults"]["mail"]
    assert [message["Subject"][-2:] for message in server.mail] == ["G8", "G9"]


def test_a_message_names_every_candidate():
    (event,) = AlarmBook(site_with()).update([blocked("G8", candidates=("G8", "G9"))], 5, 0.0)
    assert messages.message_for(event, site_with()).title == "[haughton] HIGH: Gate blocked G8 or G9"


async def test_mail_arrives_with_names_as_text(tmp_path):
    async with mail_server() as server:
        (tmp_path / "mail.url").write_text(f"{server.url()}&format=html\n")
        site = site_with(feeds={"notify": [{"name": "mail", "url_file": "mail.url"}]})
        async with open_operations(tmp_path, site, site_file=tmp_path / "site.toml") as daemon:
            await daemon.sample(blocked("<b>G9</b>"))
            (message,) = await until(lambda: server.mail)
    assert message["Subject"] == "[haughton] HIGH: Gate blocked <b>G9</b>"
    assert "&lt;b&gt;G9" in message.get_body(("html",)).get_content()


async def test_a_mail_server_that_cannot_be_verified_is_given_no_password(tmp_path):
    make_certificate(tmp_path / "mail.pem", tmp_path / "mail.key", hosts=["127.0.0.1"])
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    tls.load_cert_chain(tmp_path / "mail.pem", tmp_path / "mail.key")
    async with mail_server(tls) as server:
        site = site_with(feeds={"notify": [{"name": "mail", "url": server.url(login="duty:hunter2@")}]})
        async with open_operations(tmp_path, site) as daemon:
            await daemon.sample(blocked())
            await until(lambda: server.visits)
    assert [line.split()[0].upper() for line in server.heard[:2]] == ["EHLO", "STARTTLS"]
    assert not any(line.upper().startswith("AUTH") for line in server.heard)


async def test_a_bad_url_is_refused_without_showing_its_secret(tmp_path, caplog):
    bad = site_with(feeds={"notify": [{"name": "chat", "url": "nonsense://hunter2@127.0.0.1"}]})
    async with open_operations(tmp_path) as daemon:
        with pytest.raises(InputError, match=r"feeds\.notify\[chat\]") as refusal:
            daemon.reload(bad)
        await daemon.sample()
    assert "hunter2" not in str(refusal.value) + caplog.text
