"""The JSON API, its event stream, its metrics, and the orders that go through it."""

import asyncio
import csv
import io
import json
import socket

import pytest
from prometheus_client.parser import text_string_to_metric_families

from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario
from supervisor.conditions import Balance, Kind
from supervisor.core.controller import Controller
from supervisor.feeds.web import stream, views
from supervisor.operations import event_bus
from supervisor.orders import Orders
from tests.support.closed_loop import changed
from tests.support.operations import OPERATOR, blocked, condition, open_operations
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("logs")


async def take(response, count):
    events = []
    while len(events) < count:
        line = await response.content.readline()
        assert line, "the stream ended"
        if line.startswith(b"id: "):
            id = int(line[4:])
        elif line.startswith(b"data: "):
            events.append(json.loads(line[6:]))
            assert events[-1]["event_id"] == id
    return events


async def metric(daemon, name, **labels):
    async with daemon.http.get("/metrics") as response:
        families = text_string_to_metric_families(await response.text())
    (value,) = [s.value for f in families for s in f.samples if (s.name, s.labels) == (name, labels)]
    return value


async def test_the_list_and_the_log_keep_their_promised_names(tmp_path, logs):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(condition(Kind.SENSOR_WILD, pool="P9"), blocked())
        attack, wild = await daemon.alarms()
        assert (
            attack.items()
            >= {"id": 1, "kind": "gate_blocked", "state": "unacknowledged", "gate": "G9"}.items()
        )
        assert (wild["pool"], "gate" in wild) == ("P9", False)
        assert (await daemon.get("/api/alarms/1"))["evidence"][0]["measured_m"] == [6.6, None, 6.63]
        await daemon.sample()
    said = [(e["event"], e["kind"], e["sample"]) for e in logs if e.get("gate") == "G9"]
    assert said == [("alarm_raised", "gate_blocked", 0), ("alarm_cleared", "gate_blocked", 1)]


async def test_balances_and_second_sensors_are_in_the_state_and_the_metrics(tmp_path):
    site = changed("haughton", lambda data: data["pool"][0].update(second={"node": "ns=2;s=Second"}))
    async with open_operations(tmp_path, site) as daemon:
        await daemon.sample(balances={"P9": Balance(0.3, 0.05, 0.1)})
        state = await daemon.get("/api/state")
        assert state["balances"]["P9"] == {
            "unordered_m3s": 0.3,
            "uncertainty_m3s": 0.05,
            "tolerance_m3s": 0.1,
        }
        assert state["second_levels_m"] == {"P9.second": 6.6}
        assert await metric(daemon, "weirwatch_unordered_cubic_meters_per_second", pool="P9") == 0.3
        assert (
            await metric(daemon, "weirwatch_unordered_uncertainty_cubic_meters_per_second", pool="P9") == 0.05
        )
        assert await metric(daemon, "weirwatch_second_level_meters", sensor="P9.second") == 6.6


async def test_todays_travel_and_moves_are_in_the_state_and_the_metrics(tmp_path):
    async with open_operations(tmp_path) as daemon:
        for head in (0.5, 0.6, 0.6, 0.55):
            await daemon.sample(heads_m={"G8": head})
        assert (await daemon.get("/api/state"))["today"]["G8"] == {"travel": 0.15, "moves": 2}
        assert await metric(daemon, "weirwatch_travel_today_meters", gate="G8") == 0.15
        assert await metric(daemon, "weirwatch_moves_today", gate="G9") == 0


async def test_actions_are_journalled_with_who_and_why_and_closed_alarms_stay_readable(tmp_path):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(blocked())
        states = [
            (await daemon.post(f"/api/alarms/1/{action}", comment=action, **more))[1]["state"]
            for action, more in (("shelve", {"minutes": 5}), ("unshelve", {}), ("acknowledge", {}))
        ]
        assert states == ["shelved", "unacknowledged", "acknowledged"]
        acts = [(event["operator"], event["comment"]) for event in await daemon.get("/api/journal?after=1")]
        assert acts == [(OPERATOR, "shelve"), (OPERATOR, "unshelve"), (OPERATOR, "acknowledge")]
        for _ in range(50):
            await daemon.sample(flush=False)
        await daemon.operations.flush()
        assert (await daemon.get("/api/alarms/1"))["state"] == "normal"
        assert (await daemon.post("/api/alarms/1/acknowledge"))[0] == 404


async def test_a_shelf_runs_out_between_samples(tmp_path, logs):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(blocked())
        await daemon.post("/api/alarms/1/shelve", minutes=0.001, comment="briefly")
        await until(lambda: logs[-1]["event"] == "alarm_unshelved")
        assert (await daemon.alarms())[0]["state"] == "unacknowledged"


async def test_the_stream_resumes_from_the_last_id_across_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(event_bus, "PAGE_EVENTS", 2)
    async with open_operations(tmp_path) as first:
        await first.sample(blocked())
        async with first.http.get("/api/events") as live:
            await first.sample()
            assert [event["event"] for event in await take(live, 1)] == ["alarm_cleared"]
        for conditions in ([blocked()], [], [blocked()]):
            await first.sample(*conditions)
    async with open_operations(tmp_path) as second:
        await second.sample()
        async with second.http.get("/api/events", headers={"Last-Event-ID": "2"}) as resumed:
            await second.sample(blocked())
            assert [event["event_id"] for event in await take(resumed, 5)] == [3, 4, 5, 6, 7]
        async with second.http.get("/api/events?after=999") as from_another_journal:
            assert (await take(from_another_journal, 1))[0]["event_id"] == 1


async def test_a_stalled_client_is_dropped_and_the_others_miss_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "STALL_S", 2.0)
    bulky = condition(Kind.SENSOR_WILD, pool="P" * 5_000)
    async with open_operations(tmp_path) as daemon:
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", int(daemon.feeds.url.rpartition(":")[2])))
            stalled.sendall(b"GET /api/events?after=0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
            async with daemon.http.get("/api/events") as healthy:
                reading = asyncio.create_task(take(healthy, 100))
                for sample in range(100):
                    await daemon.sample(*[bulky][sample % 2 :])
                assert [event["event_id"] for event in await reading] == list(range(1, 101))

                async def one_is_left():
                    return await metric(daemon, "weirwatch_event_streams") == 1

                await until(one_is_left)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ({"order": "setpoint", "name": "P9", "value_m": 7.0}, "at most 6.9"),
        ({"order": "setpoint", "name": "P90", "value_m": 6.6}, "did you mean 'P9'"),
        ({"order": "delivery", "name": "G8", "value_m": 0.5}, "no delivery gate 'G8'"),
        ({"order": "manual", "name": "G8", "value_m": -0.1}, "at least 0"),
        ({"order": "manual", "name": "G8", "value_m": float("nan")}, "value_m"),
        ({"order": "manual", "name": "G8", "value_m": "0.5"}, "value_m"),
        ({"order": "manual", "name": "G8", "value_m": True}, "value_m"),
        ({"order": "manual", "name": "G8"}, "required"),
        ({"order": "manual", "name": "G8", "value_m": None}, "to withdraw"),
        ({"order": "manual", "name": "G8", "value_m": 0.5, "comment": "x" * 501}, "500"),
    ],
)
async def test_a_bad_order_is_refused_with_its_cause(tmp_path, body, cause):
    async with open_operations(tmp_path) as daemon:
        status, answer = await daemon.post("/api/orders", **body)
        assert (status, cause in answer["error"]) == (400, True), answer
        assert (daemon.operations.orders.standing, await daemon.get("/api/journal")) == (Orders(), [])


async def test_a_watcher_takes_no_orders(tmp_path):
    async with open_operations(tmp_path, mode="watch") as daemon:
        assert (await daemon.post("/api/probing", paused=True))[0] == 400
        assert (await daemon.post("/api/orders", order="manual", name="G8", value_m=0.5))[0] == 400
        assert daemon.operations.orders.standing == Orders()


async def test_orders_take_effect_are_journalled_and_cause_no_attack_alarm(tmp_path, logs):
    script = {
        30: ("/api/orders", {"order": "setpoint", "name": "P9", "value_m": 6.75}),
        70: ("/api/orders", {"order": "delivery", "name": "G10", "value_m": 0.85}),
        110: ("/api/orders", {"order": "manual", "name": "G9", "value_m": 0.32}),
        160: ("/api/orders", {"order": "manual", "name": "G9", "value_m": None}),
        200: ("/api/probing", {"paused": True}),
        260: ("/api/probing", {"paused": False}),
    }
    async with open_operations(tmp_path) as daemon:
        controller, plant, heads = Controller(daemon.site), make_plant(daemon.site, Scenario()), {}
        for sample in range(310):
            if sample in script:
                assert (await daemon.post(script[sample][0], **script[sample][1]))[0] == 200
                controller.set_orders(daemon.operations.orders.standing)
            decision = controller.step(readings := plant.read())
            await daemon.operations.record(
                decision, readings, heads, decision.heads_m, (), controller.snapshot()
            )
            plant.advance(heads := decision.heads_m)
        await daemon.operations.flush()
        trend = await daemon.get("/api/trend?pool=P9&gate=G9&gate=G10&samples=310")
    assert sum(trend["levels_m"]["P9"][50:70]) / 20 == pytest.approx(6.75, abs=0.02)
    assert sum(trend["heads_m"]["G10"][80:100]) / 20 == pytest.approx(0.85, abs=0.03)
    assert set(trend["heads_m"]["G9"][112:160]) == {0.32}
    changes = [(e["operator"], e["value"]) for e in logs if e["event"] == "order_changed"]
    assert changes == [(OPERATOR, value) for value in (6.75, 0.85, 0.32, None, True, False)]
    kinds = {entry.get("kind") for entry in logs}
    assert "probing_paused" in kinds
    assert "gate_blocked" not in kinds


async def test_comments_stay_text_in_the_csv(tmp_path):
    comments = ['=HYPERLINK("x")', " +1", "\t@a", 'two\nlines, "quoted"', "half \ud800 a pair"]
    async with open_operations(tmp_path) as daemon:
        for comment in comments:
            await daemon.post("/api/probing", paused=True, comment=comment)
        async with daemon.http.get("/api/journal.csv") as response:
            rows = list(csv.DictReader(io.StringIO(await response.text(), newline="")))
    expected = [*(f"'{comment}" for comment in comments[:3]), comments[3], "half ? a pair"]
    assert [row["comment"] for row in rows] == expected


async def test_health_and_metrics_follow_the_samples_and_the_link(tmp_path, monkeypatch):
    async def health():
        async with daemon.http.get("/health") as response:
            return response.status, (await response.json())["problems"]

    async with open_operations(tmp_path) as daemon:
        assert await health() == (503, ["no sample yet"])
        await daemon.sample(blocked())
        assert await health() == (200, [])
        assert await metric(daemon, "weirwatch_alarms", kind="gate_blocked", state="unacknowledged") == 1
        assert await metric(daemon, "weirwatch_alarms_raised_total", kind="gate_blocked") == 1
        assert await metric(daemon, "weirwatch_level_meters", pool="P9") == 6.6
        await daemon.sample(extra=[link := condition(Kind.LINK_DOWN, endpoint="opc.tcp://plc")])
        assert await health() == (503, [link.message])
        await daemon.sample()
        monkeypatch.setattr(views, "STALE_SLACK_S", -901)
        assert (await health())[0] == 503
        assert await metric(daemon, "weirwatch_healthy") == 0
