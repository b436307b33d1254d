"""What an operator needs of the running daemon between two samples, and across a stop."""

import asyncio
import shutil

import pytest

from supervisor.daemon import scan_loop
from supervisor.feeds.web import views
from supervisor.journal.reading import read_samples, stored_events
from tests.support.plc import Codes, Type
from tests.support.waiting import until

STEP_M = 0.25


async def set_by_hand(bench, head_m, gate="G9"):
    """Returns once the daemon has done all that it will do about it before the next sample."""
    loop, operations = bench.daemon._loop, bench.daemon.operations
    await operations.orders.place("manual", gate, head_m, "day-shift", "")
    await until(lambda: not operations.orders._to_move and not loop.sampling.locked())
    await operations.flush()
    return views.state(operations)


async def test_a_move_by_hand_goes_out_at_once_and_outlives_a_stop(bench):
    await bench.start()
    await bench.step(15)
    others = bench.channel.heads_m | {"G9": pytest.approx(0.45)}
    state = await set_by_hand(bench, 0.45)
    assert bench.channel.heads_m == others
    assert (state["sample"], state["heads_m"]["G9"], state["pending"]) == (15, 0.45, [])
    assert bench.daemon.operations.unwatched(stale=False)["G9"].reason == "it is set by hand"
    await bench.stop()
    assert bench.channel.heads_m["G9"] == pytest.approx(0.45)


async def test_no_run_of_moves_by_hand_passes_one_step_in_a_sample(bench):
    await bench.start()
    await bench.step(2)
    began = bench.channel.heads_m["G9"]
    await bench.step()
    for _ in range(3):
        state = await set_by_hand(bench, 1.1)
        assert bench.channel.heads_m["G9"] == pytest.approx(began + STEP_M)
        assert state["pending"] == [{"order": "manual", "gate": "G9", "value": 1.1}]
    await set_by_hand(bench, 0.0)
    assert bench.channel.heads_m["G9"] == pytest.approx(began)
    await set_by_hand(bench, 1.1)
    await bench.step()
    assert bench.channel.heads_m["G9"] == pytest.approx(began + 2 * STEP_M)
    await bench.step(2)
    await bench.daemon.operations.flush()
    assert views.state(bench.daemon.operations)["pending"] == []


async def test_a_sample_with_two_commands_is_no_evidence_and_accuses_nobody(bench):
    await bench.start()
    await bench.step(20)
    rest = views.state(bench.daemon.operations)["resting_m"]["G9"]
    await set_by_hand(bench, rest + 0.07)
    await bench.step(2)
    await bench.daemon.operations.orders.place("manual", "G9", None, "day-shift", "")
    await bench.step(25)
    await bench.stop()
    unknown = [each.sample for each in read_samples(bench.state_dir) if each.applied_m["G9"] is None]
    assert unknown == [0, 21]
    assert {each["kind"] for each in bench.logged("alarm_raised")} == {"gate_unwatched"}


@pytest.mark.parametrize("obstacle", ["refused", "unreadable", "link down", "sample due"])
async def test_a_move_that_cannot_go_out_stays_pending_for_the_next_sample(bench, obstacle):
    await bench.start()
    await bench.step(2)
    tag, before = bench.channel.tags["G9"], bench.channel.heads_m
    if obstacle == "refused":
        tag.answer = Codes.BadNotWritable
    elif obstacle == "unreadable":
        tag.status = Codes.BadSensorFailure
    elif obstacle == "link down":
        await bench.plc.kill()
    else:
        bench.clock.time = bench.clock.wanted - 1
    state = await set_by_hand(bench, 0.45)
    assert state["pending"] == [{"order": "manual", "gate": "G9", "value": 0.45}]
    assert state["heads_m"]["G9"] == pytest.approx(before["G9"], abs=1e-5)
    assert obstacle == "refused" or bench.channel.heads_m == before
    tag.answer = tag.status = Codes.Good
    if obstacle == "link down":
        await bench.plc.start()
        await bench.links_up(2)
    await bench.step()
    assert bench.channel.heads_m["G9"] == pytest.approx(0.45)


async def test_a_move_that_a_coarse_tag_rounds_is_not_pending_for_ever(bench):
    for entry in bench.keys["gate"]:
        entry["scale"] = 0.02
    for entry in bench.keys["pool"]:
        entry["scale"] = 0.001
    await bench.serve(kind=Type.Int16)
    await bench.start()
    assert (await set_by_hand(bench, 0.371))["pending"] == []
    await bench.step()
    await bench.daemon.operations.flush()
    assert bench.channel.heads_m["G9"] == pytest.approx(0.38)
    assert views.state(bench.daemon.operations)["pending"] == []


async def test_a_setpoint_is_pending_until_the_core_has_it(bench):
    await bench.start()
    operations = bench.daemon.operations
    for value in (6.7, None):
        await operations.orders.place("setpoint", "P9", value, "day-shift", "")
        assert views.state(operations)["pending"] == [{"order": "setpoint", "pool": "P9", "value": value}]
        await bench.step()
        assert views.state(operations)["pending"] == []


async def test_levels_are_shown_between_samples_and_never_an_old_one_as_new(bench, monkeypatch):
    monkeypatch.setattr(scan_loop, "POLL_S", 0.005)
    await bench.start()
    operations = bench.daemon.operations
    await operations.flush()

    def level():
        return (views.live_levels(operations)["live"] or {"levels_m": {"P9": 0}})["levels_m"]["P9"]

    bench.channel.put(bench.site.pools[0], 6.75)
    await until(lambda: level() == 6.75)
    assert views.state(operations)["levels_m"]["P9"] != 6.75
    bench.channel.tags["P9"].status = Codes.BadSensorFailure
    await until(lambda: level() is None)


async def test_every_start_and_stop_is_in_the_journal_and_so_is_a_kill(bench, tmp_path):
    await bench.start()
    await bench.step()
    await bench.daemon.operations.flush()
    killed = await asyncio.to_thread(shutil.copytree, bench.state_dir, tmp_path / "killed")
    await bench.stop()
    await bench.start(mode="gather")
    await bench.stop()
    events = [each for each in stored_events(bench.state_dir) if "kind" not in each]
    assert [(each["event"], each.get("mode"), "message" in each) for each in events] == [
        ("supervision_started", "control", False),
        ("supervision_stopped", None, False),
        ("supervision_started", "gather", False),
        ("supervision_stopped", None, False),
    ]
    assert set(views.state(bench.daemon.operations)["probability"].values()) == {None}
    bench.state_dir = killed
    await bench.start()
    await bench.stop()
    restart = [each for each in stored_events(killed) if each["event"] == "supervision_started"][-1]
    assert "no clean stop" in restart["message"]
    assert restart["last_sample_time"] == events[2]["last_sample_time"]
