"""The daemon watching a check that its owner moves, whose two gates share a tailwater sensor."""

import pytest

from supervisor.commissioning.replay import replay_journal
from supervisor.journal import read_samples
from supervisor.simulation.demo.staging import free_port
from supervisor.site import site_from_dict
from tests.plant_emulator.server.test_serving import client_of, serving, tag
from tests.support.closed_loop import attack
from tests.support.ordinary import TAILWATER_M, check_keys, in_turn


async def one_period(bench):
    """In ten looks. The water moves on just before the last."""
    start = bench.clock.now()
    for look in range(1, 11):
        if look == 10:
            bench.channel.advance()
        bench.clock.move_to(start + look * bench.period_s / 10)
        await bench.settle()


@pytest.mark.long
async def test_a_jam_stands_from_watch_to_control_and_back_and_the_journal_replays(bench, monkeypatch):
    monkeypatch.setattr("supervisor.daemon.observed_gates.LOOKS_PER_PERIOD", 10)
    bench.keys = check_keys(("G1", "G2"), opcua=bench.keys["opcua"])
    await bench.serve(attack=[attack("G2", 6)])
    channel, nominal = bench.channel, bench.channel.heads_m
    await bench.start(mode="watch")
    for sample in range(30):
        for place, gate in enumerate(bench.site.gates):
            channel.put(gate, nominal[gate.name] + in_turn(8, 0.2)(sample, place))
        await one_period(bench)
    await bench.stop()
    assert bench.plc.writes == [] and await bench.alarms() == ["G2"]
    for mode in ("control", "watch"):
        await bench.start(mode=mode)
        await one_period(bench)
        await bench.stop()
    assert await bench.alarms("gate_blocked") == ["G2"]
    assert await bench.alarms("gate_blocked", "alarm_cleared") == []

    records = list(read_samples(bench.state_dir))
    assert [record.mode for record in records if record.restart] == ["watch", "control", "watch"]
    assert all(each.readings["G1.tailwater"] == each.readings["G2.tailwater"] > 0 for each in records)
    replayed = list(replay_journal(bench.site, records))
    logged = [entry["probability"] for entry in bench.logged("sample")]
    assert [each.finding.probability for each in replayed] == logged
    assert [
        (e["event"], e["gate"]) for each in replayed for e in each.events if e["kind"] == "gate_blocked"
    ] == [("alarm_raised", "G2")]


@pytest.mark.long
async def test_the_emulator_serves_a_shared_tailwater_as_one_tag(tmp_path):
    opcua = {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "security": "none"}
    site = site_from_dict(check_keys(("G1", "G2"), opcua=opcua))
    async with serving(site, tmp_path), client_of(site.opcua.endpoint) as client:
        assert await tag(client, "Tail").read_value() == pytest.approx(TAILWATER_M)
