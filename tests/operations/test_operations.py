"""Alarms and orders across restarts and reloads."""

from datetime import UTC, datetime

import pytest

from benchmarks.channels import chain
from supervisor.conditions import Kind
from supervisor.journal import read_samples, schema
from supervisor.site import load_site, site_to_dict
from tests.support.operations import blocked, condition, named, open_operations, rises_and_falls, site_with
from tests.support.waiting import until

pytestmark = pytest.mark.usefixtures("logs")
SITE = load_site("haughton")


async def test_a_restart_neither_clears_nor_doubles_any_alarm(tmp_path, logs):
    link, high = condition(Kind.LINK_DOWN, endpoint="opc.tcp://plc"), condition(Kind.LEVEL_HIGH, pool="P9")
    async with open_operations(tmp_path) as first:
        await first.sample(blocked(), high, extra=[link])
        await first.post("/api/alarms/2/acknowledge", comment="seen")
        await first.post("/api/alarms/3/shelve", minutes=60, comment="known")
        await first.post("/api/orders", order="setpoint", name="P9", value_m=6.7)
        before = await first.alarms()
    logs.clear()
    async with open_operations(tmp_path) as second:
        assert await second.alarms() == before
        assert second.operations.snapshot == {"next_sample": 1, "holds": ["G9", None]}
        assert second.operations.orders.standing.setpoints_m == {"P9": 6.7}
        second.operations.alarms.report([])
        await second.sample(blocked(), high)
        await second.sample(blocked(), high, extra=[link])
        assert await second.alarms() == before
        assert (rises_and_falls(logs), len(named(logs, "alarm_restored"))) == ([], 3)
        await second.sample(blocked(), high)
        assert [event["kind"] for event in named(logs, "alarm_cleared")] == ["link_down"]


async def test_a_restart_does_not_make_an_acknowledged_flood_call_again(tmp_path):
    site = chain(20)
    flood = [condition(Kind.SENSOR_STUCK, pool=pool.name) for pool in site.pools]
    async with open_operations(tmp_path, site) as first:
        await first.sample(*flood)
        await first.post("/api/alarms/1/acknowledge")
        before = await first.alarms()
    async with open_operations(tmp_path, site) as second:
        second.operations.alarms.report([])
        await second.sample(*flood)
        assert await second.alarms() == before


async def test_a_journal_fault_does_not_wait_for_a_sample(tmp_path):
    (tmp_path / schema.FILE).write_text("not a journal")
    async with open_operations(tmp_path) as daemon:
        assert [alarm["kind"] for alarm in await until(daemon.alarms)] == ["journal_fault"]


async def test_a_link_that_came_back_during_the_restart_clears(tmp_path):
    async with open_operations(tmp_path) as first:
        first.operations.alarms.report([condition(Kind.LINK_DOWN, endpoint="opc.tcp://plc")])
    async with open_operations(tmp_path) as second:
        for _ in range(4):
            await second.sample()
        assert [alarm["state"] for alarm in await second.alarms()] == ["returned_unacknowledged"]


async def test_a_reload_withdraws_orders_that_no_longer_fit_and_marks_the_restart(tmp_path):
    pools = site_to_dict(SITE)["pool"]
    pools[0]["max_level_m"] = 6.7
    async with open_operations(tmp_path) as daemon:
        await daemon.sample()
        await daemon.post("/api/orders", order="setpoint", name="P9", value_m=6.8)
        await daemon.post("/api/orders", order="setpoint", name="P10", value_m=5.7)
        daemon.reload(site_with(pool=pools))
        await daemon.sample()
        await daemon.sample()
        assert daemon.operations.orders.standing.setpoints_m == {"P10": 5.7}
        dropped = (await daemon.get("/api/journal"))[-1]
        assert (dropped["event"], dropped["pool"], dropped["previous"]) == ("order_dropped", "P9", 6.8)
    assert [record.restart for record in read_samples(tmp_path)] == [True, True, False]


async def test_each_gates_wear_is_counted_through_a_restart_and_from_local_midnight(tmp_path):
    site, noon = site_with(timezone="Australia/Sydney"), datetime(2026, 1, 5, 1, tzinfo=UTC).timestamp()
    for heads in ([0.5, 0.6, 0.6], [None, 0.45]):
        async with open_operations(tmp_path, site) as daemon:
            wear = daemon.operations._wear
            for head in heads:
                wear.count(site, noon, {"G8": head})
            daemon.operations.mark_delivered({}, {})
            await daemon.operations.flush()
    assert wear.today(site, noon + 11 * 3600) == {"G8": (0.25, 2), "G9": (0, 0), "G10": (0, 0)}
    assert wear.today(site, noon + 13 * 3600)["G8"] == (0, 0)
