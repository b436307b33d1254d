"""The daemon's clock, its stalls, and sped-up rigs that keep time in their own ways."""

import asyncio
import time

import pytest

from supervisor.daemon.rig_timing import Pacing, RigTiming
from supervisor.journal import read_samples
from tests.support.waiting import until

GATES = ("G8", "G9", "G10")


async def records(bench):
    await bench.stop()
    return list(read_samples(bench.state_dir))


def unknown(recorded):
    return [record.sample for record in recorded if all(record.applied_m.get(g) is None for g in GATES)]


async def test_lateness_never_adds_up_and_the_wall_clock_plays_no_part(bench, monkeypatch):
    await bench.start()
    first, wall = bench.clock.now(), time.time
    for sample in range(1, 9):
        monkeypatch.setattr(time, "time", lambda jump=(-1) ** sample * 86_400: wall() + jump)
        assert bench.clock.wanted == first + sample * 600
        await bench.step(stalled=0.2)
    assert unknown(await records(bench)) == [0]
    assert await bench.alarms() == []


@pytest.mark.parametrize("periods", [1, 7, 40])
async def test_a_stall_is_counted_in_samples_and_accuses_no_gate(bench, periods):
    await bench.start()
    await bench.step(24)
    await bench.step(stalled=periods)
    assert bench.last_sample["sample"] == bench.channel.plant.sample
    assert [each["count"] for each in bench.logged("samples_skipped")] == [periods]
    await bench.step(40)
    assert await bench.alarms("gate_blocked") == []
    assert unknown(await records(bench)) == [0, *range(25, 26 + periods)]


async def test_a_write_that_ends_late_in_the_period_is_unknown_but_no_alarm(bench):
    await bench.start()
    bench.plc.after_write = lambda: setattr(bench.clock, "time", bench.clock.time + 400)
    await bench.step()
    bench.plc.after_write = lambda: None
    await bench.step(2)
    assert unknown(await records(bench)) == [0, 2]
    assert await bench.alarms() == []


async def test_a_command_decided_on_readings_that_a_stall_made_old_is_not_sent(bench):
    await bench.start()
    bench.plc.before_read = lambda: setattr(bench.clock, "time", bench.clock.time + 400)
    await bench.step()
    assert len(bench.plc.writes) == 3
    bench.plc.before_read = lambda: None
    await bench.step(2)
    assert len(bench.plc.writes) == 9
    assert unknown(await records(bench)) == [0, 1, 2]


async def test_a_rig_that_steps_at_each_write_is_followed_at_a_speed_that_nothing_could_keep(bench):
    await bench.serve(attack=[{"gates": ["G9"], "start": 30}])
    bench.channel.stamps, bench.plc.after_write = False, bench.channel.advance
    bench.launch(real_time=True, speed=1e6, samples=55)
    await bench.task
    assert await bench.alarms("gate_blocked") == ["G9"]
    assert unknown(await records(bench)) == [0]


async def test_a_rig_on_its_own_clock_is_never_accused_at_a_speed_that_nothing_could_keep(bench):
    async def keep_time():
        start = time.monotonic()
        while True:
            await asyncio.sleep(0)
            for _ in range(min(int((time.monotonic() - start) / 0.002) - bench.channel.plant.sample, 50)):
                bench.channel.advance()

    await bench.serve()
    ticking = asyncio.create_task(keep_time())
    bench.launch(real_time=True, speed=300_000, samples=300)
    await until(bench.task.done)
    ticking.cancel()
    assert bench.logged("samples_skipped")
    assert await bench.alarms("gate_blocked") == []


class ScriptedRig:
    """A clock and a link in one. Its level is a function of the time."""

    def __init__(self, level):
        self.level, self.time = level, 0.0

    def now(self):
        return self.time

    async def sleep_until(self, moment):
        self.time = moment

    async def peek(self, _names):
        self.metres = {"P": self.level(self.time)}
        return self


@pytest.mark.parametrize(
    ("level", "pacing"),
    [
        (lambda t: t, Pacing.CONTINUOUS),
        (lambda t: (t + 0.3) // 1, Pacing.CLOCKED),
        (lambda t: 0, Pacing.LOCKSTEP),
    ],
)
async def test_a_rigs_rhythm_is_learnt_before_the_first_write(level, pacing):
    rig, timing = ScriptedRig(level), RigTiming(["P"])
    first_at = await timing.learn(rig, rig, 1.0)
    assert timing.pacing is pacing
    assert pacing is not Pacing.CLOCKED or 0.3 <= (first_at + 0.3) % 1 <= 0.5


@pytest.mark.parametrize(
    ("pacing", "levels", "waited", "slipped"),
    [
        (Pacing.CLOCKED, (1, 1, 2), False, False),
        (Pacing.CLOCKED, (1, 2, 2), False, True),
        (Pacing.CLOCKED, (1, 1, 1), False, True),
        (Pacing.LOCKSTEP, (1, 2, 2), True, False),
        (Pacing.LOCKSTEP, (1, 2, 3), False, False),
        (Pacing.LOCKSTEP, (1, 1, 1), False, False),
    ],
)
async def test_levels_before_a_write_after_it_and_at_the_next_sample(pacing, levels, waited, slipped):
    timing = RigTiming(["P"])
    timing.pacing = pacing
    await timing.follow_write(ScriptedRig(lambda _: levels[1]), {"P": levels[0]})
    assert (timing.waited({"P": levels[2]}), timing.slipped({"P": levels[2]})) == (waited, slipped)
