"""Starting, stopping and reloading, and the daemon's other two modes."""

import random
from datetime import UTC, datetime, timedelta

import pytest

from supervisor import Controller
from supervisor.core.observer import Observer
from supervisor.daemon.observed_heads import MeanHeads, RigSteps
from supervisor.daemon.probe_secret import probe_secret
from supervisor.journal import read_samples
from supervisor.link.link import Reading
from tests.support.plc import PlcTag
from tests.support.seeds import shifted
from tests.support.waiting import until


async def test_control_starts_from_the_heads_that_the_tags_hold(bench):
    await bench.serve()
    bench.channel.put(bench.site.gates[0], 1.1)
    await bench.start()
    assert 1.1 - 0.25 <= bench.channel.heads_m["G8"] <= 1.2
    assert bench.daemon._loop.snapshot["resting_heads_m"]["G8"] > 0.8, (
        "one step from the nominal head is 0.788"
    )


async def test_the_daemon_decides_as_the_core_does_and_a_clean_stop_takes_the_probe_off(bench):
    await bench.start()
    await bench.step(7)
    await bench.stop()
    controller = Controller(bench.site, secret=probe_secret(bench.daemon.operations.state_dir))
    for sample in bench.logged("sample"):
        decision = controller.step(sample["levels_m"])
        assert sample["heads_m"] == pytest.approx(decision.heads_m)
    assert bench.channel.heads_m == pytest.approx(decision.resting_heads_m)
    assert bench.channel.heads_m != pytest.approx(decision.heads_m, abs=0.01)


async def test_a_restart_goes_on_with_the_same_alarm(bench):
    await bench.serve(attack=[{"gates": ["G8"], "start": 10}])
    await bench.start()
    await bench.step(30)
    await bench.stop()
    await bench.start()
    await bench.step(25)
    assert (bench.last_sample["sample"], bench.last_sample["alarmed"]) == (56, ["G8"])
    assert await bench.alarms("gate_blocked") == ["G8"]


async def test_a_reload_keeps_the_schedule_and_the_alarms_and_takes_the_new_limits(bench):
    await bench.serve(attack=[{"gates": ["G10"], "start": 10}])
    await bench.start()
    await bench.step(30)
    due, before = bench.clock.wanted, bench.channel.heads_m["G8"]
    bench.keys["gate"][0]["max_step_m"] = 0.01
    assert await bench.reload() is None
    assert bench.clock.wanted == due
    await bench.step(3)
    assert bench.channel.heads_m["G8"] == pytest.approx(before, abs=0.03)
    assert (bench.last_sample["sample"], bench.last_sample["alarmed"]) == (33, ["G10"])
    assert len(bench.plc.sessions) == 1


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [("window", "windwo", "windwo: unknown key"), ('"none"', '"sign"', "opcua.certificate: needed")],
)
async def test_a_bad_reload_leaves_the_old_site_running_and_says_why(bench, old, new, cause):
    await bench.start()
    bench.site_file.write_text(bench.site_file.read_text().replace(old, new))
    bench.daemon.reload()
    await until(lambda: bench.logged("reload_failed"))
    assert cause in bench.logged("reload_failed")[0]["cause"]
    await bench.step(2)
    assert (len(bench.plc.writes), bench.plc.sessions_made) == (9, 1)


async def test_gathering_moves_every_gate_and_accuses_none(bench):
    await bench.serve(attack=[{"gates": ["G9"], "start": 5}])
    await bench.start(mode="gather")
    await bench.step(40)
    assert await bench.alarms("gate_blocked") == []
    assert len({round(head, 3) for name, head in bench.plc.writes if name == "G10.HeadSetpoint"}) > 5


async def test_watching_names_an_attack_under_a_controller_at_another_phase_and_never_writes(
    bench, monkeypatch
):
    monkeypatch.setattr("supervisor.daemon.observed_gates.LOOKS_PER_PERIOD", 10)
    bench.keys["opcua"]["heartbeat_node"] = "nsu=urn:weirwatch:emulator;s=Beat"
    bench.plc.tags["Beat"] = PlcTag(0.0)
    await bench.serve(attack=[{"gates": ["G9"], "start": 40}])
    await bench.start(mode="watch")
    channel, chance, truth = bench.channel, random.Random(shifted(1)), []
    for sample in range(60):
        start, phase, before = bench.clock.now(), chance.randrange(10) / 10 + 0.05, channel.heads_m
        for look in range(1, 11):
            if look - 1 < phase * 10 < look:
                for place, gate in enumerate(bench.site.gates):
                    side = (-1) ** ((sample + 1 + place) // (2 + place))
                    channel.put(gate, gate.nominal_head_m + side * (0.04 if gate.name == "G9" else 0.1))
            if look == 10:
                now = channel.heads_m
                truth.append(
                    {g: (phase * before[g] ** 1.5 + (1 - phase) * now[g] ** 1.5) ** (2 / 3) for g in now}
                )
                channel.advance(truth[-1])
            bench.clock.move_to(start + 60 * look)
            await bench.settle()
    await bench.stop()
    assert bench.plc.writes == []
    assert await bench.alarms("gate_blocked") == ["G9"]
    for record, heads in zip(list(read_samples(bench.state_dir))[1:], truth, strict=True):
        assert record.applied_m == pytest.approx(heads)


async def test_watching_writes_nothing_for_a_stored_order_a_failed_core_a_reload_or_a_stop(
    bench, monkeypatch
):
    monkeypatch.setattr("supervisor.daemon.observed_gates.LOOKS_PER_PERIOD", 1)
    bench.keys["opcua"]["heartbeat_node"] = "nsu=urn:weirwatch:emulator;s=Beat"
    bench.plc.tags["Beat"] = PlcTag(0.0)
    await bench.start()
    await bench.daemon.operations.orders.place("manual", "G9", 0.3, "day-shift", "")
    await bench.stop()
    bench.plc.writes.clear()
    await bench.start(mode="watch")
    with monkeypatch.context() as broken:
        broken.setattr(Observer, "observe", lambda *_: 1 / 0)
        await bench.step(2)
    failures = bench.logged("core_failed")
    assert len(failures) == 2
    bench.events[:] = [event for event in bench.events if event not in failures]
    assert await bench.reload() is None
    await bench.step(2, stalled=2.0)
    with pytest.raises(RuntimeError, match="never write"):
        await bench.daemon._loop.link.write({}, Reading())
    await bench.stop()
    assert bench.plc.writes == []
    assert len(bench.logged("samples_skipped")) == 2


async def test_watching_a_rig_takes_one_sample_for_each_of_its_steps(bench, monkeypatch):
    monkeypatch.setattr("supervisor.daemon.observed_gates.LOOKS_PER_PERIOD", 10)
    await bench.start(mode="watch", speed=2)
    stepped = [bench.channel.plant.read()]
    for look in range(40):
        # Two steps fall in the second period, and none in the third.
        if look in (2, 11, 18, 31):
            bench.channel.advance()
            stepped.append(bench.channel.plant.read())
        bench.clock.move_to(bench.clock.wanted)
        await bench.settle()
    assert [sample["levels_m"] for sample in bench.logged("sample")] == stepped


def test_a_gate_that_went_unseen_for_part_of_the_period_is_unknown():
    means = MeanHeads({"seen": 1.5, "unseen": 1.5}, 10.0)
    for second in range(21):
        means.look(second, {"seen": 0.5} | ({} if 12 < second < 17 else {"unseen": 0.5}))
        if second in (0, 10):
            assert means.take() == pytest.approx(dict.fromkeys(["seen", "unseen"], 0.5 if second else None))
    assert means.take() == {"seen": pytest.approx(0.5), "unseen": None}


@pytest.mark.parametrize(("head_after_level_s", "applied"), [(0.001, [1, 2]), (-0.001, [2, 3])])
def test_a_head_that_changes_with_a_rigs_step_is_placed_by_its_timestamp(head_after_level_s, applied):
    rig = RigSteps(["G"], ["P"], 1.0)
    for tenth in range(35):
        step = tenth // 10
        stamp = datetime(2026, 1, 1, second=step, tzinfo=UTC)
        stamps = {"P": stamp, "G": stamp + timedelta(seconds=head_after_level_s)}
        rig.look(tenth / 10, Reading({"P": step, "G": step}, stamps))
    assert [step.applied_m["G"] for step in rig.steps] == [None, *applied]
    assert not rig.flows
    for tenth in range(35, 39):
        rig.look(tenth / 10, Reading({"P": tenth}))
    assert rig.flows
