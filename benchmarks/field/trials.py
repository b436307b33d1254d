"""One run of the field test, healthy or with one attack, under one way of probing."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor import Controller, Site, load_site
from supervisor.core.model import Model
from supervisor.core.planning.plan import PlanRequest
from supervisor.site import site_from_dict, site_to_dict

SAMPLES_PER_DAY = 144
# Levels and travel are measured, and attacks begin, only after this many samples.
WARM_UP = 30
# A long attack lasts this long, and its alarm gets as long again to clear.
LONG_ATTACK = 40
FIELD = {"gains": {"error": 0.15}, "offtakes": {"jumps_per_day": 2, "range_m": [0.0, 0.02]}}


@dataclass(frozen=True)
class Probing:
    kind: Literal["designed", "white", "none"]
    # The level budget of a designed probe; for white noise, the level change that one sample of it makes.
    size_m: float = 0.012


@dataclass
class Outcome:
    samples: int = 0
    mean_square_m2: float = 0.0
    travel_m_per_day: float = 0.0
    # Attack alarms that rose with no gate attacked.
    false_alarms: int = 0
    other_alarms: set[str] = field(default_factory=set)
    # In samples from the first lost command, and from the first command that gets through again.
    delay: int | None = None
    time_to_clear: int | None = None
    innocent_named: bool = False
    chattered: bool = False


class _NoPlanner:
    """With no plan, the controller runs feedback alone."""

    def submit(self, request: PlanRequest) -> None:
        pass

    def collect(self) -> None:
        return None


def _site(probing: Probing) -> Site:
    data = site_to_dict(load_site("haughton"))
    if probing.kind == "designed":
        data["planner"]["probe_level_rms_m"] = probing.size_m
    if probing.kind == "white":
        # The quickest feedback undoes the noise's swings best, which lets the most noise fit a level RMS.
        data["planner"]["response_samples"] = 1.0
    return site_from_dict(data)


def trial(probing: Probing, seed: int, healthy_samples: int = 0, attack_samples: int = 0) -> Outcome:
    """A healthy run, or else an attack on one gate from a random sample. Seeds pair runs across probings."""
    site, chance = _site(probing), np.random.default_rng([seed, 1])
    names = [gate.name for gate in site.gates]
    victim, start = names[seed % len(names)], WARM_UP + int(chance.integers(2 * site.window))
    end = start + attack_samples
    attacks = [{"gates": [victim], "start": start, "end": end}] if attack_samples else []
    plant = make_plant(site, scenario_from_dict(FIELD | {"attack": attacks}, site), seed)
    controller = Controller(site, planner=None if probing.kind == "designed" else _NoPlanner())
    watermark = _Watermark(site, probing.size_m, chance) if probing.kind == "white" else None

    outcome, errors, sent = Outcome(), [], []
    alarmed: set[str] = set()
    heads = None
    for sample in range(end + LONG_ATTACK if attacks else healthy_samples):
        decision = controller.step(plant.read(), heads)
        heads = watermark.add(decision.heads_m) if watermark else decision.heads_m
        raised, alarmed = decision.alarmed - alarmed, decision.alarmed
        if not attacks or sample <= start:
            outcome.samples += 1
            outcome.false_alarms += bool(raised)
            outcome.other_alarms |= {condition.kind for condition in decision.conditions}
            errors.append([plant.true_levels_m[pool.name] - pool.setpoint_m for pool in site.pools])
            sent.append(list(heads.values()))
        else:
            outcome.innocent_named |= bool(raised - {victim})
            if victim in raised:
                outcome.chattered = outcome.delay is not None
                outcome.delay = outcome.delay or sample - start
            if outcome.delay and victim not in alarmed:
                outcome.chattered |= sample <= end
                if outcome.time_to_clear is None and sample > end:
                    outcome.time_to_clear = sample - end
            # By now every detector that saw the attack's end has had its say.
            if sample > end + site.window and not alarmed:
                break
        plant.advance(heads)
    outcome.mean_square_m2 = float(np.mean(np.square(errors[WARM_UP:])))
    outcome.travel_m_per_day = float(np.abs(np.diff(sent[WARM_UP - 1 :], axis=0)).mean() * SAMPLES_PER_DAY)
    return outcome


class _Watermark:
    """White noise added to each gate's flow, scaled to move its pools alike. Feedback answers its effects."""

    def __init__(self, site: Site, size_m: float, chance: np.random.Generator) -> None:
        self._limits, self._chance = Model(site).limits, chance
        flows = [flow for pool in site.pools for flow in pool.inflow + pool.outflow]
        alpha = np.array([max(flow.alpha for flow in flows if flow.gate == gate.name) for gate in site.gates])
        self._size = size_m / (alpha * site.sample_time_s / 60)
        self._previous = self._limits.nominal

    def add(self, heads_m: dict[str, float]) -> dict[str, float]:
        limits = self._limits
        inputs = limits.to_input(np.array(list(heads_m.values())))
        inputs = inputs + self._size * self._chance.standard_normal(inputs.size)
        self._previous = limits.enforce(limits.to_position(inputs), self._previous)
        return dict(zip(heads_m, self._previous.tolist(), strict=True))
