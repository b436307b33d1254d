"""The emulator's clock against timelines of clients. The period is 1."""

import numpy as np
import pytest

from plant_emulator.server.clock import MAX_CATCH_UP, SampleClock


def play(events, *, waiting=False, stalled=(0, 0)):
    """The plant's sample after each (time, action), with the clock's own timer running between them."""
    clock, sample, samples, timer = SampleClock(1.0), 0, [], 0.0
    if not waiting:
        clock.start(0.0)
    for now, action in events:
        while timer < now:
            if not stalled[0] < timer < stalled[1]:
                sample += clock.tick(timer)
            timer += max(clock.seconds_left(timer), 0.01)
        if action == "write":
            sample += clock.write(now)
        elif action == "connect":
            clock.pacer_connected()
        elif action == "controller":
            sample += clock.paced_read(now)
        samples.append(sample)
    return np.array(samples)


def controller(ticks, phase, lateness):
    times = zip(np.add(ticks, phase), lateness, strict=True)
    return [event for at, late in times for event in ((at + late, "controller"), (at + late + 0.05, "write"))]


@pytest.mark.parametrize("action", ["look", "write"])
@pytest.mark.parametrize("interval", [0.07, 0.7, 1.0, 3.3])
def test_ordinary_clients_never_change_the_rate(action, interval):
    times = np.arange(0.33, 200, interval)
    assert np.abs(play([(at, action) for at in times]) - times).max() <= 1


@pytest.mark.parametrize("phase", np.arange(5, 6, 0.07))
def test_a_controller_gets_one_sample_a_turn_at_any_phase_and_with_any_jitter(phase):
    lateness = np.random.default_rng(0).uniform(0, 0.85, 200)
    samples = play(controller(range(200), phase, lateness))
    reads, writes = samples[::2], samples[1::2]
    assert (np.diff(reads) == 1).all()
    assert (writes == reads).all()


@pytest.mark.parametrize("stalled", [(0, 0), (20.5, 50.2)], ids=["controller", "emulator"])
def test_the_plant_goes_on_through_the_samples_that_a_stall_skips(stalled):
    ticks = [*range(20), *range(50, 60), *range(61, 70)]
    lateness = np.random.default_rng(1).uniform(0, 0.3, len(ticks))
    reads = play(controller(ticks, 0.6, lateness), stalled=stalled)[::2]
    assert list(reads - reads[0]) == ticks


@pytest.mark.parametrize("phase", np.arange(0, 1, 0.07))
def test_a_restarted_controller_is_in_step_at_once(phase):
    before = controller(range(10), 0.0, [0] * 10)
    after = controller(range(12, 60), phase, [0, *np.random.default_rng(2).uniform(0, 0.85, 47)])
    samples = play([*before, (11.5, "connect"), *after])[len(before) + 1 :]
    assert list(samples - samples[0]) == list(np.repeat(range(48), 2))


def test_reads_that_were_too_late_to_be_followed_by_a_write_keep_the_schedule():
    queued = [(20.7 + 0.01 * k, "controller") for k in range(10)]
    events = [*controller(range(10), 0.0, [0] * 10), *queued, *controller([21, 22], 0.0, [0, 0])]
    assert list(play(events, stalled=(9.5, 20.7))[20:]) == [20] * 10 + [21, 21, 22, 22]


def test_the_plant_runs_on_when_its_controller_leaves():
    assert play([*controller(range(5), 0.0, [0] * 5), (104.5, "look")])[-1] == 104


def test_a_waiting_plant_starts_at_the_first_command():
    events = [(9.0, "look"), (20.0, "controller"), *controller(range(3), 24.6, [0] * 3)]
    assert list(play(events, waiting=True)) == [0, 0, 0, 0, 1, 1, 2, 2]


def test_catching_up_is_bounded():
    clock = SampleClock(1.0)
    clock.start(0.0)
    assert [clock.tick(1e9), clock.tick(1e9), clock.tick(1e9 + 1)] == [MAX_CATCH_UP, 0, 1]
