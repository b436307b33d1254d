"""Servers that die, hang and refuse: the operator is told, and no gate is ever accused for it."""

import pytest

from supervisor.journal import read_samples
from tests.support.bench import site_keys, tag_name
from tests.support.plc import Codes, PlcTag, Type
from tests.support.waiting import until

GATES = ["G8", "G9", "G10"]


async def unknown_samples(bench, gate):
    await bench.stop()
    return [record.sample for record in read_samples(bench.state_dir) if record.applied_m.get(gate) is None]


async def test_it_waits_for_a_server_that_is_not_up_yet_and_tells_the_operator(bench, monkeypatch):
    monkeypatch.setattr("supervisor.daemon.scan_loop.START_GRACE_S", 0.0)
    await bench.serve()
    await bench.plc.kill()
    bench.launch()
    await until(lambda: bench.logged("alarm_raised") and bench.logged("link_down"))
    assert bench.logged("link_down")[0]["cause"] == "connection refused"
    await bench.plc.start()
    await bench.settle()
    assert bench.last_sample["sample"] == 0
    assert len(bench.plc.writes) == 3
    assert await bench.alarms() == [bench.plc.endpoint]


@pytest.mark.parametrize("outage", [1, 4, 30])
async def test_an_outage_accuses_no_gate_and_shifted_namespaces_misdirect_no_write(bench, outage):
    await bench.start()
    await bench.step(25)
    await bench.plc.kill()
    await bench.step(outage)
    bench.plc.writes.clear()
    await bench.plc.restart(shift_namespaces=True)
    await bench.links_up(2)
    assert bench.plc.writes == [], "no old command is sent on reconnection"
    await bench.step()
    assert len(bench.plc.writes) == 3
    await bench.step(45)
    assert bench.plc.misdirected == []
    assert await bench.alarms("gate_blocked") == []
    assert await bench.alarms("link_down") == await bench.alarms("link_down", "alarm_cleared") != []
    assert await unknown_samples(bench, "G9") == [0, *range(27, 27 + outage)]


async def test_namespaces_that_shift_under_an_open_session_misdirect_no_write(bench):
    await bench.start()
    bench.plc.shift_namespaces()
    await bench.step()
    assert bench.last_sample["levels_m"] == {"P9": None, "P10": None}
    await bench.links_up(2)
    await bench.step()
    assert bench.plc.misdirected == []
    assert bench.last_sample["levels_m"] == bench.channel.plant.read()


@pytest.mark.parametrize("site", ["paper", "three-tank", "asce2"])
async def test_outages_in_which_local_control_moves_the_gates_accuse_none_on_any_kind_of_site(bench, site):
    bench.keys = site_keys(bench.plc.endpoint, site)
    await bench.start()
    for connections, outage in enumerate((1, 2, 9), start=2):
        await bench.step(13)
        await bench.plc.kill()
        for gate in bench.site.gates[::2]:
            bench.channel.put(gate, 0.8 * bench.channel.heads_m[gate.name] + 0.2 * gate.min_head_m)
        await bench.step(outage)
        await bench.plc.start()
        await bench.links_up(connections)
    await bench.step(25)
    assert await bench.alarms("gate_blocked") == []


async def test_an_attack_is_still_named_after_an_outage(bench):
    await bench.start()
    await bench.step(25)
    await bench.plc.kill()
    bench.channel.plant.start_attack("G9")
    await bench.step(5)
    await bench.plc.start()
    await bench.links_up(2)
    await bench.step(30)
    assert await bench.alarms("gate_blocked") == ["G9"]


async def test_a_tag_that_is_readable_but_not_writable_costs_only_its_own_gate(bench):
    await bench.start()
    await bench.step(22)
    bench.channel.tags["G9"].writable = False
    bench.plc.writes.clear()
    await bench.step(40)
    assert await bench.alarms("gate_unreachable") == ["G9"]
    assert "BadNotWritable" in bench.logged("alarm_raised")[0]["message"]
    assert len(bench.plc.writes) == 2 * 40
    bench.channel.tags["G9"].writable = True
    await bench.step(30)
    assert await bench.alarms("gate_unreachable", "alarm_cleared") == ["G9"]
    assert await bench.alarms("gate_blocked") == []


@pytest.mark.parametrize("fate", ["cut before", "cut after"])
async def test_a_connection_cut_in_a_write_leaves_that_sample_unknown(bench, fate):
    await bench.start()
    await bench.step(3)
    bench.plc.next_write = fate
    await bench.step()
    await bench.links_up(2)
    await bench.step(3)
    assert await unknown_samples(bench, "G8") == [0, 5]


async def test_a_write_that_timed_out_and_lands_much_later_is_caught(bench):
    bench.keys["opcua"]["timeout_s"] = 1.0
    await bench.start()
    await bench.step(3)
    bench.plc.next_write = "held"
    await bench.step()
    assert await bench.alarms("gate_unreachable") == GATES
    await bench.links_up(2)
    await bench.step(4)
    before = bench.channel.heads_m
    for item in bench.plc.held_writes:
        bench.plc.write(item)
    # Another gate's old command may happen to equal its new one.
    moved = max(GATES, key=lambda gate: abs(bench.channel.heads_m[gate] - before[gate]))
    await bench.step(3)
    assert moved in await bench.alarms("gate_overridden")
    assert await unknown_samples(bench, moved) == [0, 5, 9]


async def test_a_hung_server_does_not_hold_up_another(bench):
    south = bench.add_server("south", "G10", "P10")
    await bench.start(speed=500)
    await bench.step(2)
    south.hang()
    bench.plc.writes.clear()
    await bench.step(5)
    assert len(bench.plc.writes) == 2 * 5
    assert bench.last_sample["levels_m"] == bench.channel.plant.read() | {"P10": None}
    assert await bench.alarms("link_down") == [south.endpoint]
    south.writes.clear()
    south.resume()
    await until(lambda: all(task.done() for task in bench.daemon._loop.link._requests.values()))
    await until(lambda: bench.daemon._loop.link.connections[1].is_up)
    assert south.writes == []
    await bench.step()
    assert [name for name, _ in south.writes] == ["G10.HeadSetpoint"]


async def test_one_bad_tag_that_delays_the_batch_is_set_aside(bench):
    await bench.start(speed=500)
    tag = bench.channel.tags["P9"]
    tag.status, tag.read_delay_s = Codes.BadCommunicationError, 0.8
    await bench.step()
    await until(lambda: all(task.done() for task in bench.daemon._loop.link._requests.values()))
    await bench.step(2)
    assert bench.last_sample["levels_m"] == bench.channel.plant.read() | {"P9": None}
    tag.status, tag.read_delay_s = Codes.Good, 0.0
    await bench.step(10)
    assert bench.last_sample["levels_m"] == bench.channel.plant.read()


async def test_a_reply_slower_than_a_second_is_not_a_lost_link(bench):
    await bench.start()
    bench.channel.tags["P9"].read_delay_s = 1.2
    await bench.step()
    assert bench.last_sample["levels_m"] == bench.channel.plant.read()
    assert bench.logged("link_down") == []


async def test_a_session_timeout_far_below_the_period_is_kept_alive(bench):
    bench.plc.session_timeout_ms = 1000
    await bench.start()
    reads = []
    bench.plc.before_read = lambda: reads.append(None)
    await until(lambda: len(reads) >= 4)
    await bench.step()
    assert bench.plc.sessions_made == 1
    assert len(bench.plc.writes) == 6


async def test_a_lost_session_does_not_keep_the_servers_only_place(bench):
    bench.plc.most_sessions = 1
    await bench.start()
    for count in (2, 3):
        bench.plc.cut()
        await bench.links_up(count)
    await bench.stop()
    assert bench.plc.sessions == []


async def test_lost_sessions_do_not_pile_up(bench):
    await bench.start()
    for count in range(2, 6):
        bench.plc.cut()
        await bench.links_up(count)
        await until(lambda: len(bench.plc.sessions) == 1)


@pytest.mark.parametrize("fails", [False, True])
async def test_the_secure_channel_is_renewed_or_else_replaced(bench, fails):
    bench.plc.channel_lifetime_ms, bench.plc.renewals_fail = 400, fails
    await bench.start()
    await until(lambda: bench.plc.renewals >= 2)
    bench.plc.channel_lifetime_ms, bench.plc.renewals_fail = None, False
    await bench.links_up(3 if fails else 1)
    await bench.step()
    assert len(bench.plc.writes) == 6
    assert (bench.plc.sessions_made > 1) == fails
    assert await bench.alarms() == []


@pytest.mark.parametrize("stated", [True, False])
async def test_batches_are_split_to_the_servers_limit(bench, stated):
    bench.plc.most_operations, bench.plc.states_limits = 2, stated
    await bench.start()
    await bench.step(2)
    assert len(bench.plc.writes) == 9
    assert bench.last_sample["levels_m"] == bench.channel.plant.read()


async def test_a_tag_that_appears_after_the_connection_is_found(bench):
    await bench.serve()
    name = tag_name(bench.site.gates[0])
    tag = bench.plc.tags.pop(name)
    await bench.start(speed=500)
    assert await bench.alarms("gate_unreachable") == ["G8"]
    bench.plc.tags[name] = tag
    await until(lambda: not bench.daemon._loop.link.connections[0]._live.faults)
    await bench.step()
    assert name in dict(bench.plc.writes)


async def test_after_an_outage_steps_count_from_where_local_control_left_the_gate(bench):
    await bench.start()
    await bench.plc.kill()
    await bench.step(3)
    bench.channel.put(bench.site.gates[0], 1.15)
    await bench.plc.start()
    await bench.links_up(2)
    await bench.step()
    assert 1.15 - 0.25 <= bench.channel.heads_m["G8"] <= 1.15


@pytest.mark.parametrize("kind", [Type.Int16, Type.Boolean])
async def test_the_heartbeat_changes_once_a_sample_and_not_at_the_stop(bench, kind):
    bench.keys["opcua"]["heartbeat_node"] = "nsu=urn:weirwatch:emulator;s=Beat"
    bench.plc.tags["Beat"] = PlcTag(0, kind)
    await bench.start()
    await bench.step(3)
    await bench.stop()
    beats = [value for name, value in bench.plc.writes if name == "Beat"]
    assert beats == ([1, 2, 3, 4] if kind is Type.Int16 else [True, False, True, False])


async def test_a_refused_heartbeat_is_an_alarm(bench):
    bench.keys["opcua"]["heartbeat_node"] = "nsu=urn:weirwatch:emulator;s=Beat"
    bench.plc.tags["Beat"] = PlcTag(0, Type.Int32, writable=False)
    await bench.start()
    assert await bench.alarms() == [bench.plc.endpoint]
    assert "heartbeat" in bench.logged("alarm_raised")[0]["message"]
