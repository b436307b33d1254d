"""What the monitor's conditions say to the operator."""

from dataclasses import replace

import numpy as np

from supervisor.conditions import BlindSpell, Condition, Kind, level_condition
from supervisor.core.diagnose.isolation import BlockedAlarm
from supervisor.core.model import Model
from supervisor.core.model.following import WEAK_SHARES, Following, Manner
from supervisor.core.types.observations import Pair

POOL_MESSAGES = {
    Kind.MODEL_MISMATCH: "The model of {} fits poorly, so an attack takes longer to name. Fit it again.",
    Kind.SENSOR_WILD: "The sensor of {} gave a reading that the water cannot have reached.",
    Kind.SENSOR_STUCK: "The sensor of {} keeps giving the same reading.",
    Kind.SENSOR_MISSING: "The sensor of {} gives no usable reading.",
    Kind.SENSOR_IMPLAUSIBLE: "The reading of {} does not fit what its gates and offtakes can do.",
    Kind.SENSOR_FORGED: "The readings of {} do not answer the probe. They are replayed or made up, "
    "or the sensor is choked, or all the pool's gates are cut off.",
}


def pool_condition(kind: Kind, name: str) -> Condition:
    if kind in POOL_MESSAGES:
        return Condition(kind, POOL_MESSAGES[kind].format(name), pool=name)
    return level_condition(kind, name)


def pair_condition(model: Model, pair: Pair) -> Condition:
    pool = model.sensor_names[pair.pool]
    used = "first" if pair.in_use == pool else "second"
    message = f"The two sensors of {pool} disagree: one is wrong or forged. Control goes by the {used}."
    return Condition(Kind.SENSORS_DISAGREE, message, pool=pool)


def unwatched_condition(gate: str, spell: BlindSpell) -> Condition:
    message = f"{gate} is not being watched: {spell.reason}."
    return Condition(Kind.GATE_UNWATCHED, message, gate=gate, onset_sample=spell.since_sample)


def attack_condition(alarm: BlockedAlarm, gate_names: list[str], first_sample: int) -> Condition:
    """`first_sample` is the number that the detectors' sample 0 has in the run as a whole."""
    names = tuple(gate_names[gate] for gate in alarm.gates)
    if len(names) == 1:
        message = f"{names[0]} is not following its commands."
    else:
        message = f"{' or '.join(names)} is not following its commands; the data cannot tell which."
    return Condition(
        Kind.GATE_BLOCKED,
        f"{message} It is cut off by an attack, or jammed: levels alone cannot tell.",
        gate=names[0],
        candidates=names if len(names) > 1 else (),
        onset_sample=first_sample + alarm.onset_sample,
        confidence=alarm.confidence,
        evidence=tuple(replace(t, first_sample=first_sample + t.first_sample) for t in alarm.traces),
    )


def degraded_condition(model: Model, gate: int, following: Following, bound: float, onset: int) -> Condition:
    """`bound` is the input that a capped or floored gate does not pass."""
    limits, name = model.limits, model.gate_names[gate]
    command = limits.turn(limits.to_position(np.full(len(model.gate_names), max(bound, 0.0))))[gate]
    place = f"past about {model.site.unit_of(model.site.gates[gate]).text(command, '.2f')}"
    how = {
        Manner.WEAK: f"follows about {WEAK_SHARES.get(following.share)} of each change",
        Manner.LATE: f"obeys about {following.lag * model.site.sample_time_s / 60:g} minutes late",
        Manner.CAPPED: f"closes, but does not open {place}",
        Manner.FLOORED: f"opens, but does not close {place}",
        Manner.CLOSES_ONLY: "closes, but does not open again",
        Manner.OPENS_ONLY: "opens, but does not close again",
    }[following.manner]
    message = f"{name} {how}. Control allows for that."
    return Condition(Kind.GATE_DEGRADED, message, gate=name, onset_sample=onset)
