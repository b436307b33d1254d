"""Detection as a whole: readings and commands in, conditions out. No I/O and no clock."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Kind, Trace
from supervisor.core.decision import Finding
from supervisor.core.detection.bank import TRACKER, DetectorBank
from supervisor.core.detection.isolation import Diagnosis, FaultIsolator
from supervisor.core.detection.latch import Latch
from supervisor.core.detection.layout import Layout
from supervisor.core.detection.messages import attack_condition, latched_condition
from supervisor.core.detection.model_check import ModelCheck
from supervisor.core.detection.validation import ABSURD_READING, ReadingValidator
from supervisor.core.model import Model
from supervisor.core.model.values import by_name, to_array
from supervisor.errors import InputError
from supervisor.site import Site

SNAPSHOT_FORMAT = 1
# A level alarm clears this many standard deviations of its sensor inside the limit.
LEVEL_DEADBAND_SIGMAS = 3.0
# The log Bayes factor from which feedback stops relying on a gate, ahead of any alarm.
SUSPICION = 4.0


class Monitor:
    """Its findings depend on the readings, the applied heads and the restarts alone, so they replay exactly.

    `resume` is an earlier monitor's or controller's snapshot. With `isolates` off, as while gathering
    data for a model, there are no alarms that depend on the model being right.
    """

    def __init__(self, site: Site, *, resume: Mapping[str, Any] | None = None, isolates: bool = True) -> None:
        if resume and resume.get("format") != SNAPSHOT_FORMAT:
            raise InputError(f"the stored state has format {resume.get('format')}, from a later release")
        self.model = model = Model(site)
        self._isolates = isolates
        self._first_sample: int = resume["next_sample"] if resume else 0
        heads = by_name(resume["usual_heads_m"] if resume else {}, model.gate_names, model.limits.nominal)
        # The last known inputs, and their running mean.
        self._inputs = self._usual_inputs = model.limits.to_input(heads)

        self.layout = Layout(model)
        self.bank = DetectorBank(model, self._inputs if site.pools else None)
        self.check = ModelCheck(model)
        self.isolator = FaultIsolator(model, self.layout, self.bank, self.check)
        self._validator = ReadingValidator(model)
        self._deadband = np.empty(len(model.sensor_names))
        for subsystem in model.subsystems:
            self._deadband[subsystem.sensors] = LEVEL_DEADBAND_SIGMAS * np.sqrt(np.diag(subsystem.sensor_cov))
        self._latches = {
            Kind.GATE_UNWATCHED: Latch(model.gate_names, model.window + 1, model.window // 2 + 1),
            Kind.MODEL_MISMATCH: self.check.mismatch,
            Kind.SENSOR_WILD: self._validator.wild,
            Kind.SENSOR_STUCK: self._validator.repeats.stuck,
            Kind.SENSOR_MISSING: self._validator.missing,
            Kind.LEVEL_HIGH: Latch(model.sensor_names, 2, model.window // 2 + 1),
            Kind.LEVEL_LOW: Latch(model.sensor_names, 2, model.window // 2 + 1),
        }
        if resume:
            self._restore(resume)
        # Over gates, for feedback: which are probably blocked, and for how many samples so far.
        self.suspected = self.isolator.believed
        self.change_age = np.zeros(len(model.gate_names), dtype=np.intp)

    @property
    def next_sample(self) -> int:
        return self._first_sample + self.bank.sample + 1

    def start_from(self, readings: Floats) -> None:
        """Before the first sample: show its readings, so that the first plan can start from them."""
        if self.bank.sample < 0:
            usable = np.abs(readings) <= ABSURD_READING
            self.bank.anchor(readings, self._validator.unstarted & usable, lost=False)

    def observe(self, readings: Mapping[str, float | None], applied_m: Mapping[str, float | None]) -> Finding:
        """One sample. `applied_m` holds the heads in force since the last one; None or absent is unknown."""
        model = self.model
        return self.observe_arrays(
            to_array(readings, model.sensor_index, "pool"), to_array(applied_m, model.gate_index, "gate")
        )

    def observe_arrays(self, readings: Floats, applied: Floats) -> Finding:
        model, bank, isolator = self.model, self.bank, self.isolator
        if bank.sample >= 0:
            self._predict(model.limits.to_input(applied))
        readings, forget = self._validator.admit(bank, readings, self.suspected, self.check.noise_ratio)
        bank.correct(readings, forget, amendable=self._validator.keeps_back)
        self.check.update(bank, isolator.believed, isolator.evaluator.changed_at)
        evidence = isolator.evaluator.evaluate(bank, self.check)
        probability = bank.blocked_probability = expit(evidence.log_odds)
        if self._isolates:
            isolator.update(evidence, self.layout.any_sensor(self._validator.doubtful))
            self._watch_gates()
            self.suspected = isolator.believed | ~isolator.alarmed & (evidence.log_factor > SUSPICION)
            self.change_age = bank.sample - bank.started[evidence.slot]
        self._watch_levels(readings)

        conditions = [attack_condition(a, model.gate_names, self._first_sample) for a in isolator.diagnoses]
        for kind, latch in self._latches.items():
            if self._isolates or kind not in (Kind.MODEL_MISMATCH, Kind.SENSOR_WILD):
                conditions += [latched_condition(kind, name) for name in latch.raised()]
        window_probability = window_mode = None
        if bank.sample >= model.window:
            window_probability = self._per_gate(expit(evidence.window_log_odds))
            # Where the marginals leave no doubt, they give the most probable mode with no further pass.
            mode = evidence.window_log_odds > 0
            if expit(-np.abs(evidence.window_log_odds)).sum() >= 0.5:
                mode = isolator.evaluator.posterior.most_probable(evidence.window_log_likelihoods)
            window_mode = self._gates_in(mode)
        return Finding(
            sample=self.next_sample - 1,
            alarmed=self._gates_in(isolator.alarmed),
            window_probability=window_probability,
            window_mode=window_mode,
            probability=self._per_gate(probability),
            conditions=tuple(conditions),
        )

    def _predict(self, inputs: Floats) -> None:
        unknown, doubt = np.isnan(inputs), None
        if unknown.any():
            inputs = np.where(unknown, self._inputs, inputs)
            doubt = unknown * np.square(self.model.limits.input_span(inputs))
        if self.bank.sample == 0 and self.model.holds:
            self.bank.doubt_past_inputs(np.square(inputs - self._inputs))
        self.bank.predict(inputs, doubt)
        self._inputs = inputs
        self._usual_inputs = self._usual_inputs + (inputs - self._usual_inputs) / self.model.window

    def _watch_gates(self) -> None:
        """A gate is unwatched when a whole window of its being blocked would not reach the threshold."""
        bank = self.bank
        if bank.sample < self.model.window:
            return
        expected = np.zeros(len(self._inputs))
        for filters in bank.filters:
            information = filters.gram[:, 1:, 1:, bank.oldest].diagonal(axis1=1, axis2=2)
            expected += np.bincount(filters.stack.gates.ravel(), information.ravel() / 2, expected.size)
        threshold = self.isolator.threshold
        self._latches[Kind.GATE_UNWATCHED].update(expected < threshold, expected > 1.5 * threshold)

    def _watch_levels(self, readings: Floats) -> None:
        known = ~np.isnan(readings)
        above, below = readings - self.model.highest_levels, self.model.lowest_levels - readings
        for kind, excess in ((Kind.LEVEL_HIGH, above), (Kind.LEVEL_LOW, below)):
            self._latches[kind].update(excess > 0, excess < -self._deadband, known)

    def _per_gate(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.model.gate_names, values.tolist(), strict=True))

    def _gates_in(self, flags: Flags) -> set[str]:
        return {self.model.gate_names[gate] for gate in flags.nonzero()[0]}

    def snapshot(self) -> dict[str, Any]:
        """What a later monitor needs to carry on, as JSON types. Everything goes by name."""
        first, names = self._first_sample, self.model.gate_names
        return {
            "format": SNAPSHOT_FORMAT,
            "next_sample": self.next_sample,
            "usual_heads_m": self._per_gate(self.model.limits.to_head(self._usual_inputs)),
            "standing": {kind.value: latch.raised() for kind, latch in self._latches.items()},
            "attacks": [
                {
                    "gates": [names[gate] for gate in diagnosis.gates],
                    "onset_sample": first + diagnosis.onset_sample,
                    "confidence": diagnosis.confidence,
                    "proven": diagnosis.proven,
                    "traces": [
                        asdict(t) | {"first_sample": first + t.first_sample} for t in diagnosis.traces
                    ],
                }
                for diagnosis in self.isolator.diagnoses
            ],
        }

    def _restore(self, snapshot: Mapping[str, Any]) -> None:
        first, index = self._first_sample, self.model.gate_index
        for kind, latch in self._latches.items():
            latch.restore(snapshot["standing"].get(kind.value, []))
        diagnoses = []
        for stored in snapshot["attacks"] if self._isolates else ():
            traces = tuple(
                Trace(
                    t["pool"],
                    t["first_sample"] - first,
                    *(tuple(t[key]) for key in ("measured_m", "healthy_m", "blocked_m")),
                )
                for t in stored["traces"]
            )
            if gates := tuple(index[name] for name in stored["gates"] if name in index):
                onset = stored["onset_sample"] - first
                diagnoses.append(Diagnosis(gates, onset, stored["confidence"], traces, stored["proven"]))
        self.isolator.restore(diagnoses)
        # The site file's initial state is long gone.
        self._validator.unstarted[:] = True
        if self.model.site.system:
            for filters in self.bank.filters:
                filters.cov[..., TRACKER] += 1e4 * (filters.stack.initial_cov + filters.stack.process_cov)
