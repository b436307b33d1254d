"""A core that fails, a site file that changes, and one validation for `check` and `run`."""

import asyncio
import time

import pytest

from supervisor import Controller, InputError, clock
from supervisor.cli import main
from supervisor.core.monitor import Monitor
from supervisor.daemon import schedule
from supervisor.journal import read_samples
from tests.support.bench import write_site
from tests.support.plc import PlcTag
from tests.support.waiting import until

OPERATOR = "night-shift", ""


def forgive(logs, event):
    """Takes these out of the log, where the `logs` fixture would take them for swallowed exceptions."""
    found = [entry for entry in logs if entry["event"] == event]
    logs[:] = [entry for entry in logs if entry not in found]
    return found


def rename(keys, old, new):
    for entry in keys["gate"]:
        entry["name"] = new if entry["name"] == old else entry["name"]
    for flow in (flow for pool in keys["pool"] for flow in (*pool["inflow"], *pool["outflow"])):
        flow["gate"] = new if flow["gate"] == old else flow["gate"]


async def test_when_the_core_fails_the_gates_rest_an_alarm_rises_and_it_starts_again(bench, monkeypatch):
    bench.keys["opcua"]["heartbeat_node"] = "nsu=urn:weirwatch:emulator;s=Beat"
    beat = bench.plc.tags["Beat"] = PlcTag(0.0)
    await bench.serve(attack=[{"gates": ["G10"], "start": 5}])
    await bench.start()
    await bench.step(44)
    resting, beats = bench.daemon._loop.snapshot["resting_heads_m"], beat.value
    with monkeypatch.context() as broken:
        broken.setattr(Controller, "step", lambda *_, **__: 1 / 0)
        await bench.step(4)
    assert len(forgive(bench.events, "core_failed")) == 4
    assert bench.channel.heads_m == pytest.approx(resting) and beat.value == beats
    assert await bench.alarms("core_fault") == [None]
    assert "ZeroDivisionError" in bench.logged("alarm_raised")[-1]["message"]
    assert bench.daemon.operations.unwatched(stale=False)["G8"].reason == "the controller has failed"
    await bench.step(5)
    assert await bench.alarms("core_fault", "alarm_cleared") == [None]
    assert "G10" in bench.last_sample["alarmed"] and beat.value > beats
    assert "G10" not in await bench.alarms("gate_blocked", "alarm_cleared")


async def test_a_snapshot_that_the_core_cannot_use_does_not_keep_it_down(bench, monkeypatch):
    await bench.start()
    with monkeypatch.context() as damaged:
        snapshot = Monitor.snapshot
        damaged.setattr(Monitor, "snapshot", lambda self: snapshot(self) | {"recent": {"rows": None}})
        await bench.step()
    await bench.stop()
    await bench.start()
    await bench.step(6)
    assert forgive(bench.events, "core_failed")
    assert await bench.alarms("core_fault") == await bench.alarms("core_fault", "alarm_cleared") == [None]


@pytest.mark.parametrize("at_stake", ["the manual order of 0.5 for G8", "gate_blocked of G8"])
async def test_a_reload_that_would_drop_an_order_or_an_alarm_is_refused(bench, capsys, at_stake):
    await bench.serve(attack=[{"gates": ["G8"], "start": 5}])
    await bench.start()
    if "order" in at_stake:
        await bench.daemon.operations.orders.place("manual", "G8", 0.5, *OPERATOR)
    await bench.step(1 if "order" in at_stake else 45)
    await bench.daemon.operations.flush()
    rename(bench.keys, "G8", "Headworks")
    assert at_stake in await bench.reload()
    assert (
        await asyncio.to_thread(main, ["check", str(bench.site_file), "--state-dir", str(bench.state_dir)])
        == 2
    )
    assert at_stake in capsys.readouterr().err
    await bench.step()
    assert "G8" in bench.last_sample["heads_m"]

    await bench.stop()
    await bench.start()
    assert await bench.alarms("site_changed") == ["G8"]


async def test_a_reload_that_drops_nothing_may_rename_a_gate(bench):
    await bench.start()
    rename(bench.keys, "G8", "Headworks")
    assert await bench.reload() is None
    await bench.step(2)
    assert "Headworks" in bench.last_sample["heads_m"] and await bench.alarms() == []


async def test_a_gate_that_is_returned_to_service_leaves_its_hold_and_clears(bench):
    await bench.serve(attack=[{"gates": ["G9"], "start": 20, "end": 60}])
    await bench.start()
    await bench.step(50)
    orders = bench.daemon.operations.orders
    await orders.place("manual", "G9", bench.channel.heads_m["G9"], *OPERATOR)
    await bench.step(25)
    assert "G9" in bench.last_sample["alarmed"]
    assert bench.daemon.operations.unwatched(stale=False)["G9"].reason == "it is set by hand"
    await orders.return_to_service("G9", *OPERATOR)
    await bench.stop()
    await bench.start()
    await bench.daemon.operations.flush()
    assert bench.daemon.operations.latest.under_test == {"G9"}
    await bench.step(25)
    assert bench.last_sample["alarmed"] == []


async def test_a_new_setpoint_must_leave_room_to_probe(bench):
    await bench.start()
    with pytest.raises(InputError, match=r"must be below 6\.876 m, to leave room for probing"):
        await bench.daemon.operations.orders.place("setpoint", "P9", 6.9, *OPERATOR)


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        ("feeds", {"notify": [{"name": "chat", "url": "jsn://127.0.0.1/"}]}, "Apprise does not accept"),
        ("feeds", {"notify": [{"name": "chat", "url_file": "gone.url"}]}, "gone.url"),
        ("feeds", {"tls_certificate": "gone.pem", "tls_private_key": "gone.key"}, "gone.key"),
        (
            "feeds",
            {"opcua": {"bind": "127.0.0.1:1", "certificate": "gone.der", "private_key": "k"}},
            "gone.der",
        ),
        (
            "opcua",
            {
                "security": "sign",
                "certificate": "gone.der",
                "private_key": "k",
                "server_certificate": "s.der",
            },
            "gone.der",
        ),
    ],
)
def test_check_refuses_what_run_refuses_in_the_same_words(bench, capsys, table, keys, cause):
    bench.keys[table] = bench.keys.get(table, {}) | keys
    write_site(bench.site_file, bench.keys)
    assert main(["check", str(bench.site_file)]) == 2
    assert cause in (refusal := capsys.readouterr().err)
    assert main(["run", str(bench.site_file), "--state-dir", str(bench.state_dir)]) == 2
    assert capsys.readouterr().err == refusal


@pytest.mark.skipif(not hasattr(time, "CLOCK_BOOTTIME"), reason="only Linux has a clock for it")
async def test_a_suspended_host_skips_samples(bench, monkeypatch):
    monkeypatch.setattr(schedule, "LONGEST_SLEEP_S", 0.01)
    await bench.serve()
    bench.launch(real_time=True, samples=14)
    await until(lambda: bench.logged("sample"))
    # Of all the clocks, only this one counts the two hours.
    read = time.clock_gettime
    monkeypatch.setattr(
        clock.time, "clock_gettime", lambda which: read(which) + 7800 * (which == time.CLOCK_BOOTTIME)
    )
    await bench.task
    assert [each["count"] for each in bench.logged("samples_skipped")] == [12]
    assert [record.sample for record in read_samples(bench.state_dir)] == list(range(14))
