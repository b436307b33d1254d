"""A canal with every kind of gate behind a PLC, from the order to the journal and back."""

import asyncio
import io
import math

import numpy as np
import pytest

from supervisor import Controller
from supervisor.cli import main
from supervisor.commissioning.history.reading import read_history
from supervisor.commissioning.replay import replay_history, replay_journal
from supervisor.journal import read_samples, write_history
from supervisor.journal.volumes import daily_volumes
from supervisor.operations.canal_clock import CanalClock
from supervisor.orders.book import WaterOrder
from tests.support.canals import mixed_keys, node, order
from tests.support.operations import rises_and_falls

ORDERS = [order("P2", 1.5, 30, 60), order("G5", 1.0, 30, 60)]


@pytest.fixture
def canal(bench):
    gauged = {"tailwater_node": node("tail"), "tailwater_scale": 0.001, "backlash_m": 0.01}
    bench.keys = mixed_keys(G1={"scale": 0.001}, G2=gauged) | {"opcua": bench.keys["opcua"]}
    return bench


async def place(bench):
    operations = bench.daemon.operations

    def change(draft):
        for each in ORDERS:
            start, end = (operations.clock.time_of(each[key]) for key in ("start", "end"))
            draft.place(WaterOrder(each["name"], each["flow_m3s"], start, end))

    assert (await operations.water.edit(change, "day-shift", "", force=False)).warnings == []


async def test_orders_are_carried_out_through_a_restart_and_replay_exactly(canal, tmp_path):
    await canal.serve(order=ORDERS, attack=[{"gates": ["G2"], "start": 66}])
    await canal.start(speed=2)
    await place(canal)
    volume = 0.0
    for sample in range(85):
        await canal.step()
        volume += 600 * canal.channel.plant.true_flows_m3s["G5"]
        assert sample > 65 or canal.channel.plant.true_levels_m == pytest.approx(
            dict.fromkeys(("P1", "P2", "P3", "P4"), 11.8), abs=0.08
        )
        if sample == 40:
            await canal.stop()
            canal.channel.advance()
            await canal.start(speed=2)
    await canal.stop()
    assert await canal.alarms("gate_blocked") == ["G2"]

    site, live = canal.site, rises_and_falls(canal.events)
    assert (
        rises_and_falls(
            [e for each in replay_journal(site, read_samples(canal.state_dir)) for e in each.events]
        )
        == live
    )
    write_history(canal.state_dir, text := io.StringIO())
    (file := tmp_path / "history.csv").write_text(text.getvalue())
    for history in (read_history(path, site) for path in (file, canal.state_dir)):
        assert history.offtakes_m3s[:, 1].tolist() == [1.5 * (30 < k <= 60) for k in range(87)]
        assert history.tailwaters_m == pytest.approx(11.2, abs=0.2)
        events = [event for each in replay_history(site, history) for event in each.events]
        assert [event["gate"] for event in events if event["kind"] == "gate_blocked"] == ["G2"]

    days = daily_volumes(canal.state_dir, site.zone, 3)
    ordered, delivered, hours = np.sum(
        [[d["ordered_m3"], d["delivered_m3"], d["hours"]] for d in days if d["name"] == "G5"], axis=0
    )
    assert ordered == pytest.approx(
        1.2 * 3600 * hours + 1.0 * 30 * 600, rel=0.015
    ) and hours == pytest.approx(14.2, abs=0.2)
    assert delivered == pytest.approx(volume, rel=0.025)
    assert sum(day["unmetered_hours"] for day in days if day["name"] == "P2") > 1, "beside the blocked gate"


async def test_watching_takes_orders_and_names_a_gate_of_another_controller(canal):
    await canal.serve(order=ORDERS, attack=[{"gates": ["G3"], "start": 45}])
    other = Controller(canal.site)
    for each in ORDERS:
        other.order(*each.values())
    await canal.start(mode="watch", speed=1)
    canal.daemon.operations.clock.set = lambda sample: None
    await place(canal)
    for _ in range(65):
        for gate, command in zip(
            canal.site.gates, other.step(canal.channel.plant.read()).commands.values(), strict=True
        ):
            canal.channel.put(gate, command)
        began = canal.clock.time
        while canal.clock.wanted < began + 0.7 * canal.period_s:
            canal.clock.move_to(max(canal.clock.wanted, canal.clock.time + 0.24 * canal.period_s))
            await canal.settle()
        canal.channel.advance()
        canal.clock.move_to(began + canal.period_s)
        await canal.settle()
    assert await canal.alarms() == ["G3"]
    assert next(s for s in read_samples(canal.state_dir) if s.sample == 40).ordered_m3s["P2"] == 1.5


async def test_check_lists_every_tag_in_its_own_unit(canal, capsys):
    await canal.serve()
    assert await asyncio.to_thread(main, ["check", str(canal.site_file), "--connect"]) == 0
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["G1", "flow", "2.000", "m³/s", "2", "m³/s,", "and", "at", "most", "8"] in rows
    assert any(
        row[:1] == ["G2.tailwater"] and math.isclose(float(row[-3]), 11.2, abs_tol=0.02) for row in rows
    )


async def test_at_real_speed_the_canals_clock_follows_the_wall(canal, monkeypatch):
    await canal.start()
    clock: CanalClock = canal.daemon.operations.clock
    monkeypatch.setattr("time.time", lambda: 2e9)
    await canal.step()
    assert clock.time_of(1) == pytest.approx(2e9) and clock.sample_at(2e9 + 900) == pytest.approx(2.5)
