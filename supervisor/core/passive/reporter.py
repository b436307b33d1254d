"""A sample's finding where there is no probe: the diagnosis by name. Nothing here feeds back."""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit, logit

from supervisor.conditions import BlindSpell, Condition, Kind
from supervisor.core.decision import Finding
from supervisor.core.diagnose import messages
from supervisor.core.diagnose.balance import Balances
from supervisor.core.diagnose.metering import Meter
from supervisor.core.diagnose.model_check import CLEARING_WINDOWS, NOISE_LIMIT
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.model.values import known, named
from supervisor.core.passive.belief import PassiveBelief, PassiveDiagnosis
from supervisor.core.passive.levels import Levels
from supervisor.core.passive.rest import Rest
from supervisor.core.types.observations import Observations

UNANSWERED = (
    "The readings of {} do not answer a move that other sensors have seen. "
    "They are replayed or made up, or the sensor is choked."
)


class PassiveReporter:
    def __init__(self, model: Model, levels: Levels, first_sample: int) -> None:
        self._model, self._levels, self._first_sample, window = model, levels, first_sample, model.window
        self.rest = Rest(model, levels, first_sample)
        self.balances, self._meter = Balances(model), Meter(model)
        self._unbalanced = np.array([not pool.keeps_a_balance for pool in model.site.pools])
        # Weather raises the noise for hours, and a wrong model for days.
        days = max(round(model.samples_a_day), window)
        self.latches = {
            Kind.GATE_UNWATCHED: self.rest.alarm,
            Kind.UNORDERED_FLOW: self.balances.alarm,
            Kind.MODEL_MISMATCH: Latch(levels.names, days, CLEARING_WINDOWS * window),
            Kind.SENSOR_WILD: Latch(levels.names, 1, window),
        }
        # No gain is learnt here, so each keeps the doubt that the site gives it.
        self._gains = [np.ones(stack.gates.shape) for stack in model.stacks]
        self._gain_variances = [np.square(s.gain_std[:, None]) * np.ones(s.gates.shape) for s in model.stacks]

    def finding(
        self, observations: Observations, belief: PassiveBelief, diagnosis: PassiveDiagnosis
    ) -> Finding:
        model, meter, balances, names = self._model, self._meter, self.balances, self._model.gate_names
        sample, ordered = self._first_sample + belief.sample, observations.scan.ordered_m3s
        noise, pools = belief.noise_ratio, len(model.pools)
        self.latches[Kind.MODEL_MISMATCH].update(noise > NOISE_LIMIT, noise < NOISE_LIMIT / 2)
        self.latches[Kind.SENSOR_WILD].update(belief.wild, ~belief.wild)
        unwatched = self.rest.update(sample, belief, diagnosis)

        alarmed = np.isin(np.arange(len(names)), [gate for alarm in diagnosis.alarms for gate in alarm.gates])
        unknown = np.isnan(belief.commanded_inputs) | alarmed
        unread = (belief.out | diagnosis.forged)[:pools] | self._unbalanced
        delivered = meter.delivered_m3s(belief.inputs, belief.levels[:pools], unknown, unread)
        balances.has_orders |= bool(ordered.any())
        if balances.is_on:
            unordered = meter.extra_m3s - observations.offtakes_m3s
            balances.update(unordered, belief.inputs, self._gains, self._gain_variances)

        # The prior is that of a change of state within one window.
        sign, prior = np.where(belief.frozen, -1.0, 1.0), logit(model.gate_prior)
        probability = expit(sign * (prior + diagnosis.against - np.log(model.window + 1)))
        window_probability = expit(sign * (prior + diagnosis.window_against))
        window_mode = {names[gate] for gate in (window_probability > 0.5).nonzero()[0]}
        has_ended = belief.sample >= model.window
        return Finding(
            sample=sample,
            alarmed={names[gate] for gate in alarmed.nonzero()[0]},
            window_probability=named(names, window_probability) if has_ended else None,
            window_mode=window_mode if has_ended else None,
            probability=named(names, probability),
            conditions=self._conditions(observations, belief, diagnosis, unwatched),
            unwatched=unwatched,
            ordered_m3s=named(meter.names, ordered[meter.columns]),
            delivered_m3s=delivered,
            balances=balances.latest,
            flows_m3s=known(names, belief.commanded_inputs * model.limits.m3s_per_input),
            instruments=belief.instruments,
        )

    def _conditions(
        self,
        observations: Observations,
        belief: PassiveBelief,
        diagnosis: PassiveDiagnosis,
        unwatched: Mapping[str, BlindSpell],
    ) -> tuple[Condition, ...]:
        model = self._model
        found = [
            messages.attack_condition(each, model.gate_names, self._first_sample) for each in diagnosis.alarms
        ]
        found += [messages.unwatched_condition(gate, unwatched[gate]) for gate in self.rest.alarm.raised()]
        raised = {kind: self.latches[kind].raised() for kind in (Kind.MODEL_MISMATCH, Kind.SENSOR_WILD)}
        on_levels = [
            (kind, name) for kind, names in (raised | dict(observations.alarms)).items() for name in names
        ]
        found += [
            messages.pool_condition(*each)
            for each in (*on_levels, *belief.tailwater_alarms, *observations.pair_alarms)
        ]
        found += self.balances.conditions()
        for level in diagnosis.forged.nonzero()[0].tolist():
            name = self._levels.names[level]
            found.append(Condition(Kind.SENSOR_FORGED, UNANSWERED.format(name), pool=name))
        found += [messages.pair_condition(model, pair) for pair in observations.pairs if pair.disagrees]
        return tuple({each.key: each for each in found}.values())
