"""Looking back, and what operators write down, through the API."""

import numpy as np
import pytest

from supervisor.alarms.alarm import iso_time
from supervisor.conditions import Kind
from supervisor.feeds.messages import message_for
from supervisor.feeds.web import history
from supervisor.journal.series import Series, thinned
from supervisor.operations import event_bus, operations, remarks
from supervisor.operations.operators import Operators
from tests.support.canals import mixed
from tests.support.operations import LOGIN, OPERATOR, blocked, condition, open_operations

pytestmark = pytest.mark.usefixtures("logs")


async def test_history_reaches_past_the_trend_and_shows_a_stop_as_a_gap(tmp_path, wall, monkeypatch):
    monkeypatch.setattr(operations, "TREND_SAMPLES", 4)
    first = wall.now
    for run in range(2):
        async with open_operations(tmp_path) as daemon:
            for sample in range(10):
                await daemon.sample(heads_m={"G9": run + sample / 100})
                wall.now += 600
        wall.now += 7200
    gap = [iso_time(first + 5400), iso_time(first + 13_200)]
    async with open_operations(tmp_path) as daemon:
        assert (await daemon.get("/api/trend?gate=G9"))["heads_m"]["G9"] == [1.06, 1.07, 1.08, 1.09]
        whole = await daemon.get("/api/history?gate=G9&pool=P9")
        assert whole["heads_m"]["G9"] == [run + sample / 100 for run in range(2) for sample in range(10)]
        assert (whole["gaps"], whole["first_time"], whole["is_thinned"]) == ([gap], iso_time(first), False)
        inside = {"gate": "G9", "from": iso_time(first + 7000), "to": iso_time(first + 8000)}
        part = await daemon.get("/api/history", params=inside)
        assert (part["times"], part["gaps"]) == (gap, [gap])
        monkeypatch.setattr(history, "MOST_POINTS", 8)
        thin = await daemon.get("/api/history?gate=G9")
        assert (thin["is_thinned"], thin["gaps"], len(thin["times"]) <= 8) == (True, [gap], True)


def test_thinning_keeps_every_peak_and_every_gap():
    times, values = np.arange(50_000.0), np.zeros((50_000, 2))
    times[30_001:] += 500
    values[12_345, 0], values[40_000, 1], values[100:5000, 1] = 7, -3, np.nan
    thin = thinned(Series(times, values, [(30_000.0, 30_501.0)]), 400)
    assert len(thin.times) <= 400
    assert (np.diff(thin.times) >= 0).all()
    assert {30_000.0, 30_501.0} <= set(thin.times)
    assert (np.nanmax(thin.values[:, 0]), np.nanmin(thin.values[:, 1])) == (7, -3)
    assert thin.times[thin.values[:, 0].argmax()] == pytest.approx(12_345, abs=260)
    assert np.isnan(thin.values[(thin.times > 600) & (thin.times < 4500), 1]).all()


async def test_what_is_due_at_an_outlet_takes_in_its_base_flow_and_is_never_negative(tmp_path):
    async with open_operations(tmp_path, mixed()) as daemon:
        for extra in (0.0, 0.5, -9.0):
            await daemon.sample(ordered_m3s={"G5": extra}, delivered_m3s={"G5": 1.25})
        trend = await daemon.get("/api/trend?outlet=G5")
    assert (trend["due_m3s"], trend["delivered_m3s"]) == ({"G5": [1.2, 1.7, 0]}, {"G5": [1.25] * 3})


@pytest.mark.parametrize(
    ("path", "cause"),
    [
        ("history?gate=G1", "there is no gate 'G1'"),
        ("history?outlet=G9", "there is no outlet 'G9'"),
        ("history?from=yesterday", "is not a time"),
        ("history?from=2026-02-01&to=2026-01-01", "must end after it starts"),
        ("journal/search?topic=gossip", "alarms, orders, remarks, daemon"),
        ("journal/search?before=-1", "whole number"),
    ],
)
async def test_a_bad_question_is_told_why(tmp_path, path, cause):
    async with open_operations(tmp_path) as daemon, daemon.http.get(f"/api/{path}") as response:
        assert response.status == 400
        assert cause in (await response.json())["error"]


async def test_the_journal_is_searched_on_disk_and_in_memory_page_by_page(tmp_path, wall, monkeypatch):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(blocked("G8", candidates=("G8", "G9")))
        await daemon.post("/api/alarms/1/acknowledge", comment="Straße flooded, 100%")
    wall.now += 3600
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(condition(Kind.SENSOR_MISSING, pool="P9"))
        await daemon.post("/api/orders", order="manual", name="G9", value_m=0.3)

        async def ids(**query):
            return [
                each["event_id"] for each in (await daemon.get("/api/journal/search", params=query))["events"]
            ]

        assert await ids() == [5, 4, 3, 2, 1]
        assert await ids(place="G9") == [5, 3, 2, 1]
        assert await ids(topic="orders") == [5]
        assert await ids(topic="remarks") == await ids(text="100% STRASSE") == [2]
        assert await ids(text="no reading") == [4]
        assert await ids(to=iso_time(wall.now - 60)) == [2, 1]
        assert await ids(**{"from": iso_time(wall.now - 60)}) == [5, 4, 3]
        monkeypatch.setattr(event_bus, "PAGE_EVENTS", 2)
        assert [await ids(before=before) for before in (0, 4, 2)] == [[5, 4], [3, 2], [1]]


async def test_a_closed_alarm_takes_comments_which_call_nobody(tmp_path, wall):
    async with open_operations(tmp_path) as daemon:
        await daemon.sample(blocked())
        await daemon.post("/api/alarms/1/acknowledge", comment="crew sent")
        for _ in range(80):
            await daemon.sample(flush=False)
    async with open_operations(tmp_path) as daemon:
        assert 1 not in daemon.operations.event_bus.alarms
        status, alarm = await daemon.post("/api/alarms/1/comment", comment="it was a log")
        assert (status, [each["comment"] for each in alarm["comments"]]) == (
            200,
            ["crew sent", "it was a log"],
        )
        assert alarm["evidence"][0]["times"] == [iso_time(wall.now + 600 * n) for n in range(3)]
        assert message_for((await daemon.get("/api/journal"))[-1], daemon.site) is None
        assert (await daemon.post("/api/alarms/1/comment", comment=" "))[0] == 400
        assert (await daemon.post("/api/alarms/2/comment", comment="no such alarm"))[0] == 404


async def test_notes_and_who_gave_each_order_outlive_a_restart(tmp_path, monkeypatch):
    monkeypatch.setattr(remarks, "MOST_NOTES", 2)
    async with open_operations(tmp_path) as daemon:
        for text, status in (
            ("one\nline more", 200),
            ("", 400),
            ("x" * 2001, 400),
            ("two", 200),
            ("three", 400),
        ):
            assert (await daemon.post("/api/notes", comment=text))[0] == status
        await daemon.post("/api/orders", order="setpoint", name="P9", value_m=6.7, comment="for the pumps")
    async with open_operations(tmp_path) as daemon:
        [given] = (await daemon.get("/api/state"))["orders_given"]
        assert given.items() >= {"pool": "P9", "operator": OPERATOR, "comment": "for the pumps"}.items()
        for status in (200, 404):
            async with daemon.http.delete("/api/notes/2", headers=LOGIN) as response:
                assert response.status == status
        assert [note["comment"] for note in await daemon.get("/api/notes")] == ["one\nline more"]
        assert (await daemon.get("/api/journal"))[-1].items() >= {
            "event": "note_removed",
            "comment": "two",
        }.items()


async def test_only_an_operator_writes_or_has_a_prediction_made(tmp_path):
    async with open_operations(tmp_path, mixed()) as daemon:
        await daemon.sample(blocked("G2"))
        await daemon.post("/api/notes", comment="stands")
        Operators(tmp_path).set_role(OPERATOR, "viewer")
        for method, path in (
            ("POST", "notes"),
            ("DELETE", "notes/2"),
            ("POST", "alarms/1/comment"),
            ("POST", "water-orders"),
        ):
            for headers, status in ((LOGIN, 403), ({}, 401)):
                body = {"comment": "x", **({"preview": True} if path == "water-orders" else {})}
                async with daemon.http.request(
                    method, f"/api/{path}", json=body, headers=headers
                ) as response:
                    assert response.status == status
        assert daemon.operations.event_bus.last_event_id == 2


async def test_a_preview_changes_nothing_and_says_when_there_is_no_prediction(tmp_path):
    async with open_operations(tmp_path, mixed(), mode="watch") as daemon:
        terms = {"name": "P2", "flow_m3s": 50, "start": "2099-01-05T06:30", "preview": True}
        status, answer = await daemon.post("/api/water-orders", **terms)
        assert (status, answer["prediction"], answer["placed"][0]["id"]) == (200, None, 1)
        assert "normal control" in answer["no_prediction"]
        assert "G1 would have to pass" in answer["refusals"][0]
        assert (await daemon.get("/api/water-orders"))["orders"] == await daemon.get("/api/journal") == []
