"""Servers that answer, and mislead."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from asyncua import ua

from supervisor.journal import read_samples
from supervisor.link.inspection import inspect
from supervisor.link.quality import Lateness
from tests.support.bench import tag_name
from tests.support.plc import AT_HIGH_LIMIT, Codes
from tests.support.waiting import until


def written(bench, gate):
    return [head for name, head in bench.plc.writes if name == f"{gate}.HeadSetpoint"]


@pytest.mark.parametrize("status", [Codes.BadWaitingForInitialData, Codes.UncertainLastUsableValue])
async def test_a_gate_whose_position_is_unknown_is_not_moved_and_then_steps_from_where_it_is(bench, status):
    await bench.serve()
    tag = bench.channel.tags["G8"]
    tag.value, tag.status = 1.2, status
    await bench.start()
    await bench.step(3)
    assert written(bench, "G8") == [] and len(written(bench, "G9")) == 4
    assert await bench.alarms("gate_unreachable") == ["G8"]
    assert "not known where G8 stands" in bench.logged("alarm_raised")[0]["message"]
    tag.status = Codes.Good
    await bench.step(2)
    assert written(bench, "G8")[0] >= 0.95
    assert await bench.alarms("gate_unreachable", "alarm_cleared") == ["G8"]


async def test_a_clamped_setpoint_is_an_override_until_it_has_held_for_a_window(bench):
    await bench.start()
    await bench.step(20)
    bench.channel.tags["G8"].clamp = 0.55
    await bench.step(40)
    assert await bench.alarms("gate_overridden") == ["G8"]
    assert await bench.alarms("gate_overridden", "alarm_cleared") == []
    bench.channel.tags["G8"].clamp = 2.0
    await bench.step(bench.site.window + 2)
    assert await bench.alarms("gate_overridden", "alarm_cleared") == ["G8"]
    assert await bench.alarms("gate_blocked") == []


async def test_a_gate_that_someone_else_moved_is_alarmed_and_steps_from_there(bench):
    await bench.start()
    await bench.step(3)
    bench.channel.tags["G9"].value = 1.0
    await bench.step()
    assert await bench.alarms("gate_overridden") == ["G9"]
    assert 0.75 <= written(bench, "G9")[-1] < 1.0


@pytest.mark.parametrize(
    ("answer", "loses_writes", "alarms"),
    [
        (Codes.GoodCompletesAsynchronously, True, ["G9"]),
        (Codes.GoodClamped | AT_HIGH_LIMIT, True, ["G9"]),
        (Codes.GoodCompletesAsynchronously, False, []),
    ],
)
async def test_a_write_that_is_not_confirmed_accuses_no_gate(bench, answer, loses_writes, alarms):
    await bench.start()
    await bench.step(22)
    vars(bench.channel.tags["G9"]).update(answer=answer, loses_writes=loses_writes)
    await bench.step(30)
    assert await bench.alarms("gate_unreachable") == alarms
    assert await bench.alarms("gate_blocked") == await bench.alarms("gate_overridden") == []


@pytest.mark.parametrize(
    ("fault", "cause"),
    [({"service_level": 1}, "ServiceLevel 1"), ({"state": ua.ServerState.Suspended}, "State is Suspended")],
)
async def test_a_standby_or_a_stopped_server_is_down_for_run_and_for_check(bench, fault, cause):
    await bench.start()
    sound = {name: getattr(bench.plc, name) for name in fault}
    vars(bench.plc).update(fault)
    await bench.step(2)
    assert await bench.alarms("link_down") == [bench.plc.endpoint] and len(bench.plc.writes) == 3
    assert cause in bench.logged("alarm_raised")[0]["message"]
    (report,) = await inspect(bench.site, bench.site_file)
    assert cause in str(report)
    vars(bench.plc).update(sound)
    await bench.step()
    assert len(bench.plc.writes) == 6


@pytest.mark.parametrize("from_the_start", [True, False])
async def test_an_array_is_never_overwritten(bench, from_the_start):
    await bench.serve()
    if not from_the_start:
        await bench.start()
    bench.channel.advance = bench.channel.publish
    bench.channel.tags["G8"].value = [0.5, 0.6]
    if from_the_start:
        await bench.start()
    await bench.daemon.operations.orders.place("manual", "G8", 0.5, "night-shift", "")
    await bench.step(2)
    await bench.stop()
    assert bench.channel.tags["G8"].value == [0.5, 0.6]
    assert await bench.alarms("gate_unreachable") == ["G8"]


@pytest.mark.parametrize("value", [65535.0, 3.4e38])
async def test_a_watched_tag_that_is_out_of_range_is_unknown(bench, monkeypatch, value):
    monkeypatch.setattr("supervisor.daemon.observed_gates.LOOKS_PER_PERIOD", 10)
    await bench.start(mode="watch")
    bench.channel.advance = bench.channel.publish
    await bench.step(20)
    bench.channel.tags["G8"].value = value
    await bench.step(20)
    await bench.stop()
    applied = [record.applied_m.get("G8") for record in read_samples(bench.state_dir)]
    assert applied[2] == pytest.approx(0.538) and applied[-1] is None
    assert all(head is None or head < 1 for head in applied)


async def test_a_level_past_its_sensors_range_still_raises_its_alarm(bench):
    bench.keys["pool"][0]["valid_max_m"] = 7.0
    await bench.start()
    tags = bench.channel.tags

    def flood():
        tags["P9"].value = 7.1
        vars(tags["P10"]).update(value=6.0, status=Codes.Good | AT_HIGH_LIMIT)

    bench.plc.before_read = flood
    await bench.step(2)
    assert await bench.alarms("level_high") == ["P9", "P10"]


async def test_readings_from_a_cache_are_said_to_be_old(bench, monkeypatch):
    # The link and the server both go by the hand clock.
    noon = datetime(2026, 1, 1, 12, tzinfo=UTC)
    monkeypatch.setattr("supervisor.link.connection.elapsed_s", bench.clock.now)
    now = type("Clock", (), {"now": lambda _zone: noon + timedelta(seconds=bench.clock.now())})
    for module in ("bench", "plc"):
        monkeypatch.setattr(f"tests.support.{module}.datetime", now)
    await bench.start()
    await bench.step(3)
    pool = bench.site.pools[0]
    for _ in range(4):
        bench.channel.tags[pool.name].stamp = now.now(UTC) - timedelta(seconds=5)
        bench.plc.cache[tag_name(pool)] = replace(bench.channel.tags[pool.name])
        await bench.step()
    assert await bench.alarms("sensor_missing") == ["P9"]
    assert "about 605 s old" in bench.logged("alarm_raised")[0]["message"]
    assert "G8" in bench.daemon.operations.unwatched(stale=False)
    bench.plc.cache.clear()
    bench.plc.before_read = bench.channel.publish
    await bench.step(2)
    assert await bench.alarms("sensor_missing", "alarm_cleared") == ["P9"]


@pytest.mark.parametrize(
    ("ages_s", "late"),
    [
        pytest.param([1, 2, 1, 3], False, id="prompt"),
        pytest.param([500, 400, 590, 500], False, id="changed between the reads"),
        pytest.param([1, 601, 1201, 1801], False, id="steady"),
        pytest.param([7200] * 4, False, id="from a clock that is behind"),
        pytest.param([620] * 4, True, id="cached"),
    ],
)
def test_lateness(ages_s, late):
    noon, lateness = datetime(2026, 1, 1, 12, tzinfo=UTC), Lateness(600, 1800)
    for sample, age_s in enumerate(ages_s):
        lateness.note_clock(noon + timedelta(seconds=600 * sample), 600 * sample)
        found = lateness.age_s("P9", noon + timedelta(seconds=600 * sample - age_s), 600 * sample, in_a_row=2)
    assert (found is not None) == late


@pytest.fixture
def quick_polls(monkeypatch):
    monkeypatch.setattr("supervisor.daemon.scan_loop.POLL_S", 0.01)


@pytest.mark.parametrize("fault", ["kill", "hang"])
async def test_a_server_that_fails_between_samples_is_noticed_between_them(
    bench, quick_polls, monkeypatch, fault
):
    monkeypatch.setattr("supervisor.daemon.scan_loop.POLL_PATIENCE_S", 0.5)
    await bench.start()
    await bench.plc.kill() if fault == "kill" else bench.plc.hang()
    assert await until(lambda: bench.alarms("link_down")) == [bench.plc.endpoint]
    assert bench.daemon.operations.unwatched(stale=False)["G9"].reason == "the link is down"
    await bench.plc.start() if fault == "kill" else bench.plc.resume()
    await until(lambda: bench.alarms("link_down", "alarm_cleared"))
    assert len(bench.logged("sample")) == 1


async def test_a_level_alarm_rises_between_samples_and_stands_through_the_next(bench, quick_polls):
    await bench.start()
    bench.plc.before_read = lambda: setattr(bench.channel.tags["P10"], "value", 5.2)
    assert await until(lambda: bench.alarms("level_low")) == ["P10"]
    assert len(bench.logged("sample")) == 1
    await bench.step(3)
    assert await bench.alarms("level_low") == ["P10"]
    assert await bench.alarms("level_low", "alarm_cleared") == []
