"""Water orders through the command line and the API."""

import json
from datetime import datetime, timedelta

import pytest

from supervisor.errors import InputError
from supervisor.orders.local_time import parse_time
from tests.support.canals import mixed
from tests.support.operations import OPERATOR, open_operations

pytestmark = pytest.mark.usefixtures("logs")

SITE = mixed()
BOOK = "/api/water-orders"


def ahead(hours):
    return (datetime.now(SITE.zone).replace(second=0, microsecond=0) + timedelta(hours=hours)).isoformat()


def terms(name="P2", flow_m3s=0.5, start=24, end=30, **more):
    return {"name": name, "flow_m3s": flow_m3s, "start": ahead(start), "end": ahead(end)} | more


async def test_orders_are_placed_changed_cancelled_journalled_and_outlive_a_restart(weirwatch, tmp_path):
    here = "--state-dir", tmp_path, "--operator", OPERATOR
    async with open_operations(tmp_path, SITE) as daemon:
        times = "--start", "2099-01-05T06:30", "--end", "2099-01-05 18:00"
        assert (await weirwatch("orders", "place", "P2", 43.2, "--unit", "ML/d", *times, *here))[0] == 0
        assert (await weirwatch("orders", "place", "G5", -0.4, *times, "--comment", "=rain", *here))[0] == 0
        assert (
            "Changed" in (await weirwatch("orders", "change", 1, "--flow", 0.8, "--end", "never", *here))[1]
        )
        assert "Cancelled" in (await weirwatch("orders", "cancel", 2, *here))[1]
        assert await weirwatch("orders", "cancel", 2, *here) == (2, "weirwatch: there is no order 2\n")
        events = await daemon.get("/api/journal")
        assert [(e["order_id"], e["previous"], e["value"], e["operator"]) for e in events] == [
            (1, None, pytest.approx(0.5), OPERATOR),
            (2, None, -0.4, OPERATOR),
            (1, pytest.approx(0.5), 0.8, OPERATOR),
            (2, -0.4, None, OPERATOR),
        ]
    async with open_operations(tmp_path, SITE):
        [kept] = json.loads((await weirwatch("orders", "list", "--json", "--state-dir", tmp_path))[1])[
            "orders"
        ]
        assert kept == {
            "id": 1,
            "name": "P2",
            "flow_m3s": 0.8,
            "start": "2099-01-05T06:30:00+11:00",
            "end": None,
            "reference": "",
        }
        assert "2099-01-05 06:30  never" in (await weirwatch("orders", "list", "--state-dir", tmp_path))[1]


async def test_what_the_canal_cannot_carry_is_refused_and_a_late_order_is_warned_of(tmp_path):
    async with open_operations(tmp_path, SITE) as daemon:
        assert (await daemon.post(BOOK, **terms(flow_m3s=4.0)))[1]["warnings"] == []
        status, answer = await daemon.post(BOOK, **terms("P1", 3.0, 26))
        assert status == 400 and "G1 would have to pass 9 m³/s, and it can pass at most 8" in answer["error"]
        assert (
            ahead(26)[:13].replace("T", " ") in answer["error"]
            and len((await daemon.get(BOOK))["orders"]) == 1
        )
        assert "at most 8" in (await daemon.post(BOOK, **terms("P1", 3.0, 26, force=True)))[1]["warnings"][0]
        assert (
            "too late" in (await daemon.post(BOOK, **terms("P4", end=2) | {"start": "now"}))[1]["warnings"][0]
        )
        assert "too late" in (await daemon.get("/api/journal"))[-1]["message"]


async def test_bad_requests_change_nothing(tmp_path):
    async with open_operations(tmp_path, SITE) as daemon:
        assert (await daemon.post(BOOK, headers={}, **terms()))[0] == 401
        assert (await daemon.post(f"{BOOK}/import", headers={}, orders=[terms()]))[0] == 401
        assert (await daemon.post(f"{BOOK}/7", flow_m3s=1))[0] == 404
        for body, cause in (
            (terms("P7"), "no pool or delivery gate"),
            (terms(start=-5, end=-1), "end after now"),
            (terms(end=20), "end after it starts"),
            (terms() | {"start": "soon"}, "is not a time"),
            (terms(flow_m3s="1"), "flow_m3s"),
        ):
            status, answer = await daemon.post(BOOK, **body)
            assert status == 400 and cause in answer["error"]
        assert (await daemon.post(f"{BOOK}/import", orders=[terms(), terms("G2")]))[0] == 400
        assert (await daemon.get(BOOK))["orders"] == [] == await daemon.get("/api/journal")


async def test_an_export_can_be_imported_again_and_again(weirwatch, tmp_path):
    file, state = tmp_path / "orders.csv", tmp_path / "state"

    async def take(*rows):
        file.write_text("\n".join(["Order no;Outlet;Flow (L/s);Start;End;Status", *rows, ""]))
        code, said = await weirwatch(
            "orders", "import", file, "--json", "--state-dir", state, "--operator", OPERATOR
        )
        assert code == 0, said
        return [len(json.loads(said)[verb]) for verb in ("placed", "changed", "cancelled")]

    span, past = f"{ahead(24)};{ahead(30)}", f"{ahead(-30)};{ahead(-24)}"
    small = [f";P3;1;{span};"] * 400
    async with open_operations(state, SITE) as daemon:
        first = f"A1;P1;500;{span};approved", f"A2;P2;250;{span};", f"A0;P2;250;{past};", *small
        assert await take(*first) == [402, 0, 0]
        assert await take(*first) == [0, 0, 0]
        assert await take(f"A1;P1;700;{span};", f"A2;P2;250;{span};cancelled") == [0, 1, 1]
        assert sum(order["flow_m3s"] for order in (await daemon.get(BOOK))["orders"]) == pytest.approx(1.1)


async def test_a_site_that_loses_an_outlet_is_refused_on_reload_and_alarmed_on_restart(tmp_path):
    changed = mixed(G5={"delivery": False})
    async with open_operations(tmp_path, SITE) as daemon:
        await daemon.post(BOOK, **terms("G5"))
        with pytest.raises(InputError, match="water order 1 at G5"):
            daemon.operations.check_reload(changed)
    async with open_operations(tmp_path, changed) as daemon:
        assert [alarm["kind"] for alarm in await daemon.alarms()] == ["site_changed"]
        assert "order_dropped" in {event["event"] for event in await daemon.get("/api/journal")}


def test_a_time_that_the_clock_skips_or_repeats_is_not_guessed():
    with pytest.raises(InputError, match="skips 2027-10-03 02:30"):
        parse_time("2027-10-03T02:30", SITE.zone)
    with pytest.raises(InputError, match=r"02:30:00\+11:00 or 2027-04-04T02:30:00\+10:00"):
        parse_time("2027-04-04T02:30", SITE.zone)
    assert parse_time("2027-04-04T12:00", SITE.zone) - parse_time("2027-04-03T12:00", SITE.zone) == 25 * 3600
