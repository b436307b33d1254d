"""One run of the field test, healthy or with one attack, under one way of probing."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from benchmarks.canal.attacks import accused
from benchmarks.field.conditions import Channel, conditions, haughton, unbudgeted
from benchmarks.field.rivals import Cusum, Watermark
from plant_emulator.plant import make_plant
from supervisor import Controller
from supervisor.orders import Orders

SAMPLES_PER_DAY = 144
# Levels and wear are measured, and attacks begin, only after this many samples.
WARM_UP = 30
# A long attack lasts this long, and its alarm gets as long again to clear.
LONG_ATTACK = 40


@dataclass(frozen=True)
class Probing:
    """`size` is the only budget of a "travel" probe, and the level change that one sample of noise makes."""

    kind: Literal["shipped", "unbudgeted", "travel", "white", "none"]
    size: float = 0.0
    channel: Channel = "field"

    def site_keys(self) -> dict[str, Any]:
        shipped = haughton()
        if self.kind == "shipped":
            return shipped
        keys = unbudgeted(shipped) | ({} if self.kind == "unbudgeted" else {"window": shipped["window"]})
        if self.kind == "travel":
            keys["planner"]["max_travel_m_per_day"] = self.size
        return keys


@dataclass
class Outcome:
    samples: int = 0
    mean_square_m2: float = 0.0
    # Of the delivery, as a share of its order.
    delivery_square: float = 0.0
    # Over gates, a day.
    travel_m: list[float] = field(default_factory=list)
    moves: list[float] = field(default_factory=list)
    # For each whole day: the travel and the moves of its busiest gate.
    days: list[tuple[float, float]] = field(default_factory=list)
    unwatched_share: float = 0.0
    # Attack alarms that rose with no gate attacked.
    false_alarms: int = 0
    other_alarms: set[str] = field(default_factory=set)
    # In samples from the first lost command, and from the first command that gets through again.
    delay: int | None = None
    time_to_clear: int | None = None
    # The largest that any level was off, from the attack until its alarm.
    error_at_alarm_m: float = 0.0
    innocent_named: bool = False
    chattered: bool = False
    # With no probe: the CUSUM's statistic at each sample from the warm-up, or from the attack.
    cusum: list[float] = field(default_factory=list)


def trial(probing: Probing, seed: int, healthy_samples: int = 0, attack_samples: int = 0) -> Outcome:
    """A healthy run, or else an attack on one gate from a random sample. Seeds pair runs across probings."""
    chance = np.random.default_rng([seed, 1])
    site, scenario = conditions(probing.channel, probing.site_keys(), chance)
    victim, start = site.gates[seed % len(site.gates)].name, WARM_UP + int(chance.integers(2 * site.window))
    start, end = (start, start + attack_samples) if attack_samples else (WARM_UP + healthy_samples, None)
    plant, controller = make_plant(site, scenario, seed), Controller(site, secret=b"%d" % seed)
    controller.set_orders(Orders(probing_paused=probing.kind in ("white", "none")))
    watermark = Watermark(site, probing.size, chance) if probing.kind == "white" else None
    cusum = Cusum(site) if probing.kind == "none" else None

    outcome, rows, heads = Outcome(), [], None
    alarmed: set[str] = set()
    for sample in range(end + LONG_ATTACK if end else start):
        if sample in (start, end):
            (plant.start_attack if sample == start else plant.end_attack)(victim)
        decision = controller.step(plant.read(), heads)
        heads = watermark.add(decision.heads_m) if watermark else decision.heads_m
        # In health, every attack alarm is a false one.
        named = accused(decision) if sample <= start else accused(decision) & heads.keys()
        raised, alarmed = named - alarmed, named
        errors = [plant.true_levels_m[pool.name] - pool.setpoint_m for pool in site.pools]
        if cusum:
            outcome.cusum.append(cusum.update(plant.read(), heads))
        if sample <= start:
            outcome.samples += 1
            outcome.false_alarms += bool(raised)
            outcome.other_alarms |= {condition.kind for condition in decision.conditions}
            rows.append((errors, list(heads.values()), bool(decision.unwatched)))
        elif _follow_attack(outcome, sample - start, attack_samples, victim, raised, alarmed, errors):
            break
        plant.advance(heads)
    del outcome.cusum[: (start if end else WARM_UP) + 1]
    _measure_health(outcome, *(np.array(column[WARM_UP - 1 :]) for column in zip(*rows, strict=True)))
    outcome.delivery_square = float(
        np.mean(
            [((row[1][-1] / site.gates[-1].nominal_head_m) ** 1.5 - 1) ** 2 for row in rows[WARM_UP - 1 :]]
        )
    )
    return outcome


def _follow_attack(
    outcome: Outcome,
    age: int,
    length: int,
    victim: str,
    raised: set[str],
    alarmed: set[str],
    errors: list[float],
) -> bool:
    """Returns whether there is no more to see."""
    outcome.innocent_named |= bool(raised - {victim})
    if outcome.delay is None:
        outcome.error_at_alarm_m = max(outcome.error_at_alarm_m, *map(abs, errors))
    if victim in raised:
        outcome.chattered = outcome.delay is not None
        outcome.delay = outcome.delay or age
    if outcome.delay and victim not in alarmed:
        outcome.chattered |= age <= length
        if outcome.time_to_clear is None and age > length:
            outcome.time_to_clear = age - length
    return age > length + LONG_ATTACK // 2 and not alarmed


def _measure_health(outcome: Outcome, errors: np.ndarray, heads: np.ndarray, unwatched: np.ndarray) -> None:
    moves = np.abs(np.diff(heads, axis=0))
    wear = np.array([moves, moves > 1e-9])
    outcome.mean_square_m2, outcome.unwatched_share = float(np.square(errors).mean()), float(unwatched.mean())
    outcome.travel_m, outcome.moves = (SAMPLES_PER_DAY * wear.mean(axis=1)).tolist()
    starts = range(0, len(moves) - SAMPLES_PER_DAY + 1, SAMPLES_PER_DAY)
    outcome.days = [tuple(wear[:, at : at + SAMPLES_PER_DAY].sum(axis=1).max(axis=1)) for at in starts]
