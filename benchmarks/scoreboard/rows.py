"""The scoreboard's rows. To add one, write a function from a seed to its scores, and list it in `ROWS`.

A row's stored outcomes hold only for the trial that made them: give a changed trial a new name.
"""

import math
import traceback
from collections import defaultdict
from collections.abc import Iterable
from functools import partial

from benchmarks import asce_test, hydraulics, long_channel, ordinary_canal, real_canal, sensors, tampering
from benchmarks.field import trials as field
from benchmarks.field_test import TARGETS
from benchmarks.ordinary.canal import SAMPLES_A_DAY
from benchmarks.scoreboard.figures import Figure, Row, Scores
from supervisor import Controller
from supervisor.conditions import ATTACK_KINDS
from supervisor.orders import Orders
from tests.support.fail_safe import explore

# Apart from the seeds of the reported figures, since a change may come to be tuned to these.
FIRST_SEED = 700_000
DAY = field.SAMPLES_PER_DAY

FALSE_ALARMS = Figure("False attack alarms", "events")
OTHER_ALARMS = Figure("Other alarms in health", "events")
INNOCENT = Figure("Innocent gate named", "events")
LEVEL_RMS = Figure("Level RMS, cm")
UNWATCHED = Figure("Time unwatched, %", slack=2.0)
ERROR_BY_ALARM = Figure("Level error by the alarm, cm", slack=1.0)


def no_tick() -> None:
    pass


def delay(of: str = "") -> Figure:
    return Figure(f"Delay, samples: {of}" if of else "Delay, samples", slack=0.5)


def missed(deadline: int) -> Figure:
    return Figure(f"Not named in {deadline} samples", "events")


def capped(delays: Iterable[float | None], longest: int) -> list[float]:
    """What never happened counts as a sample more than was waited for it."""
    return [min(math.inf if each is None else each, longest + 1) for each in delays]


def healthy_field(probing: field.Probing, days: int, seed: int) -> Scores:
    outcome = field.trial(probing, seed, healthy_samples=days * DAY)
    return {
        FALSE_ALARMS: outcome.false_alarms,
        Figure("Kinds of other alarm", "events"): len(outcome.other_alarms - set(ATTACK_KINDS)),
        LEVEL_RMS: 100 * math.sqrt(outcome.mean_square_m2),
        Figure("Busiest gate's travel, m a day"): max(outcome.travel_m),
        Figure("Busiest gate's moves a day"): max(outcome.moves),
        Figure("Delivery off its order, % RMS", slack=0.2): 100 * math.sqrt(outcome.delivery_square),
        UNWATCHED: 100 * outcome.unwatched_share,
    }


def attacked_field(probing: field.Probing, deadline: int, seed: int) -> Scores:
    outcome = field.trial(probing, seed, attack_samples=field.LONG_ATTACK)
    named, cleared = capped([outcome.delay, outcome.time_to_clear], field.LONG_ATTACK)
    return {
        missed(deadline): named > deadline,
        delay(): named,
        INNOCENT: outcome.innocent_named,
        Figure("Alarm dropped or rose again", "events"): outcome.chattered,
        Figure("Time to clear, samples", slack=0.5): cleared,
        ERROR_BY_ALARM: 100 * outcome.error_at_alarm_m,
    }


def short_attack(samples: int, seed: int) -> Scores:
    outcome = field.trial(TARGETS["field"][0], seed, attack_samples=samples)
    return {
        Figure(f"Attack of {samples} samples missed", "events"): outcome.delay is None,
        INNOCENT: outcome.innocent_named,
        ERROR_BY_ALARM: 100 * outcome.error_at_alarm_m,
    }


def tampered(cases: dict[str, tampering.Case], seed: int) -> Scores:
    outcomes = [tampering.trial(case, "field", seed) for case in cases.values()]
    delays = capped((each.delay for each in outcomes), DAY)
    return {
        **{delay(name): each for name, each in zip(cases, delays, strict=True)},
        missed(DAY): [each > DAY for each in delays],
        INNOCENT: [each.innocent_named for each in outcomes],
        ERROR_BY_ALARM: [100 * each.error_m for each in outcomes],
    }


def failed_sensors(seed: int) -> Scores:
    errors, left, named = zip(*(sensors.trial(fault, seed) for fault in sensors.FAULTS), strict=True)
    return {
        **{
            Figure(f"Largest error, cm: {fault}", slack=1.0): 100 * error
            for fault, error in zip(sensors.FAULTS, errors, strict=True)
        },
        Figure("Sensor not alarmed", "events"): [not each for each in named],
        Figure("A level left its limits", "events"): left,
        Figure("... under a frozen sensor", "rule"): left[0],
    }


def fail_safe(seed: int) -> Scores:
    """Hypothesis draws on the constants in the source, so its counts would differ after a mere refactor."""
    broken = Figure("A rule was broken", "rule")
    try:
        explore(examples=5, steps=40, first_seed=seed)  # type: ignore[no-untyped-call]
    except AssertionError:
        traceback.print_exc()
        return {broken: True}
    return {broken: False}


def long_channels(gates: int, seed: int) -> Scores:
    outcomes = [long_channel.trial(shape, gates, 0, seed) for shape in ("chain", "tree")]
    delays = capped((each for outcome in outcomes for each in outcome.delays), long_channel.ATTACK_SAMPLES)
    return {
        missed(24): [each > 24 for each in delays],
        delay(): delays,
        INNOCENT: [outcome.wrongly_named for outcome in outcomes],
        LEVEL_RMS: [100 * math.sqrt(outcome.mean_square_m2) for outcome in outcomes],
    }


def head_gates(site: str, days: int, attacks: int, seed: int) -> Scores:
    tallies = hydraulics.run(site, seed, days, attacks, True, no_tick)
    healthy, deadline = tallies["setpoint"], hydraulics.DEADLINE
    return {
        FALSE_ALARMS: healthy.false_alarms,
        OTHER_ALARMS: healthy.others.total(),
        LEVEL_RMS: 100 * healthy.level_rms_m,
        Figure("Gains left unfitted", "events"): healthy.unfitted,
        missed(deadline): [each > deadline for tally in tallies.values() for each in tally.delays],
        **{
            delay(f"frozen {freezes}"): capped(tally.delays, hydraulics.ATTACK_SAMPLES)
            for freezes, tally in tallies.items()
        },
        INNOCENT: [each for tally in tallies.values() for each in tally.innocent],
    }


def under_orders(site: str, days: int, attacks: int, others: int, seed: int) -> Scores:
    def percent(errors: list[float]) -> list[float]:
        return [100 * abs(each) for each in errors]

    tally = real_canal.run(site, seed, days, attacks, no_tick, others)
    false_alarms = sum(tally.alarms[kind] for kind in ATTACK_KINDS)
    scores: dict[Figure, float | list[float]] = {
        FALSE_ALARMS: false_alarms,
        OTHER_ALARMS: tally.alarms.total() - false_alarms,
        LEVEL_RMS: 100 * tally.level_rms_m,
        Figure("Largest level error, cm"): 100 * tally.largest_error_m,
        UNWATCHED: 100 * tally.unwatched_share,
        Figure("Daily volume off its order, %", slack=0.5): percent(tally.delivery_errors),
        Figure("Reported volume off the truth, %", slack=0.5): percent(tally.report_errors),
        Figure("Fitted coefficient off the truth, %", slack=1.0): percent(tally.coefficient_errors),
        missed(real_canal.DEADLINE): [each > real_canal.DEADLINE for each in tally.delays],
        delay(): capped(tally.delays, real_canal.ATTACK_SAMPLES),
        INNOCENT: [*tally.innocent, *(innocent for _, innocent in tally.replays + tally.half_gains)],
    }
    if others:
        scores[delay("replay")] = capped((each for each, _ in tally.replays), real_canal.REPLAY_SAMPLES)
        scores[delay("half gain")] = capped((each for each, _ in tally.half_gains), asce_test.DAY)
    return scores


def asce(noises: int, seed: int) -> Scores:
    """Means over the pools and periods, tuned and untuned. The PI is a peer, and is left out."""
    fitted, scores = asce_test.fit(3 * seed, no_tick), defaultdict(list)
    units = ("%", 100), ("%", 100), ("%", 100), ("m³/s", 1), ("m", 1)
    for probe in ("probe off", "probing"):
        for turn in range(2 * noises):
            controller = Controller(fitted)
            controller.set_orders(Orders(probing_paused=probe == "probe off"))
            means = asce_test.run_test(controller, 3 * seed + 1 + turn, tuned=turn < noises)[:, 1]
            for name, (unit, scale), mean in zip(asce_test.INDICATORS, units, means, strict=True):
                scores[Figure(f"{name}, {unit}: {probe}")].append(scale * mean)
    return scores


def owners_canal(case: str, seed: int) -> Scores:
    """With no probe: `identify` and `replay` on a canal that its owner runs."""
    tally, jams = ordinary_canal.trial(ordinary_canal.CASES[case], 100 * seed, healthy_days=20, jams=10)
    day = SAMPLES_A_DAY
    return {
        FALSE_ALARMS: len(tally.attack_alarms),
        OTHER_ALARMS: tally.alarms - len(tally.attack_alarms),
        missed(day): [each.delay > day for each in jams],
        delay(): capped((each.delay for each in jams), day),
        INNOCENT: [each.accuses_another for each in jams],
    }


ROWS = {
    "field-healthy": Row(partial(healthy_field, TARGETS["field"][0], 3), 12),
    "field-attacks": Row(partial(attacked_field, *TARGETS["field"]), 60),
    "rough-healthy": Row(partial(healthy_field, TARGETS["rough"][0], 3), 12),
    "rough-attacks": Row(partial(attacked_field, *TARGETS["rough"]), 39),
    "unbudgeted": Row(partial(attacked_field, *TARGETS["unbudgeted"]), 12),
    "small-budget": Row(partial(attacked_field, field.Probing("travel", 1.0), 24), 12),
    "short-attacks": Row(partial(short_attack, 8), 18),
    "no-probe": Row(partial(healthy_field, field.Probing("none"), 2), 8),
    "tampering": Row(partial(tampered, tampering.TARGETS), 18),
    "tampering-others": Row(partial(tampered, tampering.OTHERS), 6),
    "sensors": Row(failed_sensors, 6),
    "fail-safe": Row(fail_safe, 4),
    "long-channel": Row(partial(long_channels, 100), 3),
    "swmm-two-pool": Row(partial(head_gates, "two-pool", 2, 3), 3, needs_swmm=True),
    "swmm-asce1": Row(partial(head_gates, "asce1", 2, 9), 1, needs_swmm=True),
    "swmm-asce2": Row(partial(head_gates, "asce2", 2, 9), 1, needs_swmm=True),
    "canal-asce1": Row(partial(under_orders, "asce1-sluice", 2, 7, 0), 1, needs_swmm=True),
    "canal-asce2": Row(partial(under_orders, "asce2-sluice", 6, 7, 5), 1, needs_swmm=True),
    "owners-canal": Row(partial(owners_canal, "mixed"), 1, needs_swmm=True),
    "asce-test": Row(partial(asce, 3), 1, needs_swmm=True),
}
