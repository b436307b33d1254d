"""Detection as a whole: readings and commands in, conditions out. No I/O and no clock."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Condition, Kind
from supervisor.core import tuning
from supervisor.core.decision import Finding
from supervisor.core.diagnose.balance import Balances
from supervisor.core.diagnose.coverage import BlindSpells, Coverage, Reason
from supervisor.core.diagnose.degradation import Degradation
from supervisor.core.diagnose.evidence import Evidence
from supervisor.core.diagnose.following_fit import Step
from supervisor.core.diagnose.isolation import Diagnosis, FaultIsolator
from supervisor.core.diagnose.messages import (
    attack_condition,
    degraded_condition,
    pool_condition,
    unwatched_condition,
)
from supervisor.core.diagnose.metering import Meter
from supervisor.core.diagnose.model_check import ModelCheck
from supervisor.core.diagnose.verdict import window_verdict
from supervisor.core.estimate.detectors import Detectors
from supervisor.core.estimate.estimates import best_states, restart_from_tracker
from supervisor.core.estimate.gate_flows import GateFlows
from supervisor.core.estimate.model_error import ModelError
from supervisor.core.estimate.sensor_faults import SensorFaults
from supervisor.core.estimate.spills import Spills
from supervisor.core.estimate.tracker import TRACKER, DetectorBank, gap_covariance
from supervisor.core.estimate.validation import SURPRISE_SIGMAS, ReadingValidator
from supervisor.core.model import Model
from supervisor.core.model.fingerprint import fingerprints
from supervisor.core.model.forcing import Drive
from supervisor.core.model.layout import Layout
from supervisor.core.model.values import by_name, known, to_array
from supervisor.core.recent import RecentSamples, Row
from supervisor.core.screen.level_watch import LevelWatch
from supervisor.core.screen.sensor_pairs import SensorPairs
from supervisor.errors import InputError
from supervisor.site import Site
from supervisor.site.flow_schedule import mean_share

SNAPSHOT_FORMAT = 1

Values = Mapping[str, float | None]


class Monitor:
    """Its findings depend on the readings, commands, orders and restarts alone, so they replay exactly.

    `resume` is an earlier monitor's or controller's snapshot. With `isolates` off, as while gathering
    data for a model, there are no alarms that depend on the model being right.
    """

    def __init__(self, site: Site, *, resume: Mapping[str, Any] | None = None, isolates: bool = True) -> None:
        if resume and resume.get("format") != SNAPSHOT_FORMAT:
            raise InputError(f"the stored state has format {resume.get('format')}, from a later release")
        self.model = model = Model(site)
        self._isolates = isolates
        self._recent, self._fingerprints = RecentSamples(model), fingerprints(site)
        stored, limits = resume or {}, model.limits
        earlier = self._recent.unpack(stored.get("recent"))
        self._first_sample: int = stored.get("next_sample", 0) - len(earlier)
        heads = limits.plausible(
            by_name(stored.get("usual_heads_m", {}), model.gate_names, np.nan * limits.nominal)
        )
        # The running mean of the inputs.
        self._usual_inputs = np.where(np.isnan(heads), model.nominal_inputs, limits.to_input(heads))
        self.reading_index = {each.name: place for place, each in enumerate(site.instruments)}
        self.flows = GateFlows(model)

        self.layout = Layout(model)
        self.bank = bank = DetectorBank(model, self._usual_inputs if site.pools else None)
        if resume and site.system:
            # The site file's initial state is long gone.
            bank.allow_for_gap()
        self._unrest, self._meter = ModelError(model), Meter(model, self.layout)
        self.detectors, self.check, self.spills = Detectors(model), ModelCheck(model), Spills(model)
        self.isolator = FaultIsolator(model, self.layout, bank, self.detectors)
        self._faults = SensorFaults(bank)
        self.degradation, self._balances = Degradation(model, self.layout), Balances(model)
        self._pairs, self._level_watch = SensorPairs(model), LevelWatch(model)
        self._validator = ReadingValidator(model, self._faults)
        self._coverage = Coverage(model, self.layout, self.isolator.threshold)
        self._spells, self._restarted = BlindSpells({}), False
        self._latches = {
            Kind.GATE_UNWATCHED: self._coverage.alarm,
            Kind.MODEL_MISMATCH: self.check.mismatch,
            Kind.SENSOR_WILD: self._validator.wild,
            Kind.SENSOR_STUCK: self._faults.repeats.stuck,
            Kind.SENSOR_MISSING: self._faults.missing,
            Kind.SENSOR_IMPLAUSIBLE: self._faults.plausibility.alarm,
            Kind.UNORDERED_FLOW: self._balances.alarm,
            Kind.LEVEL_HIGH: self._level_watch.high,
            Kind.LEVEL_LOW: self._level_watch.low,
        }
        # Over gates, for feedback: which are probably blocked, and for how many samples so far.
        self.suspected = self.isolator.believed
        self.change_age = np.zeros(len(model.gate_names), dtype=np.intp)
        # The log Bayes factor against what is believed of each.
        self.against = np.zeros(len(model.gate_names))
        # Over subsystems: the variance of its readings' noise just now, over the site's.
        self.noise_ratio = np.ones(len(model.subsystems))
        # For each stack, (subsystems, gates): the gains as learnt, over the site's.
        self.gains = [np.ones(stack.gates.shape) for stack in model.stacks]
        self._positions = np.nan * limits.nominal
        # The latest inputs as commanded, and the same less what the levels have added.
        self._inputs = self._commanded = self._usual_inputs
        # The estimates after the latest readings.
        self.levels = model.setpoints
        if resume:
            self._resume(resume, earlier)

    @property
    def next_sample(self) -> int:
        return self._first_sample + self.bank.sample + 1

    def doubts(self) -> Floats:
        """Over gates: the log Bayes factor that a test would settle, about the gate or a sensor beside it."""
        doubts = np.maximum(self.against, self.isolator.forgery.doubts(self.isolator.believed))
        doubts[self.degradation.undecided] = self.isolator.threshold
        # A level that has just bolted may be a slammed gate's doing, and there is no time to wait for a step.
        if (bolted := self._faults.plausibility.bolted).any():
            doubts[self.layout.gates_beside(bolted) & ~self.isolator.alarmed] = self.isolator.threshold
        return doubts

    @property
    def by_levels(self) -> Floats:
        """Over gates: what the levels have added to each input, whatever was commanded."""
        return np.asarray(self.flows.frozen * self.bank.follows)

    @property
    def degraded(self) -> Flags:
        shortfall = self.bank.drive.shortfall
        return np.zeros_like(self.suspected) if shortfall is None else ~np.isnan(shortfall)

    @property
    def beside_trouble(self) -> Flags:
        """The gates of the pools that are past a limit, or whose sensor has failed."""
        outside = self._level_watch.high.up | self._level_watch.low.up
        return self.layout.gates_beside(outside | self._faults.out)

    def states(self, blocked: Flags) -> list[Floats]:
        """For each stack, the best estimate in the mode `blocked`."""
        if not self._isolates:
            # The tracker is quicker to make up for a model that is far off.
            return self.bank.tracked_states(blocked)
        return best_states(self.bank, self.detectors, blocked, self._faults.out | self._validator.impossible)

    def start_from(self, readings: Floats) -> None:
        """Before the first sample: show its readings, so that the first plan can start from them."""
        if self.bank.sample < 0:
            readings = readings[: len(self.model.sensor_names)]
            usable = self._faults.is_plausible(readings)
            self.bank.anchor(readings, self._validator.unstarted & usable, lost=False)
            self.levels = self.model.levels_in(self.bank.tracked_states(self.suspected))

    def observe(
        self,
        readings: Values,
        applied_m: Values,
        late: Collection[str] = (),
        ordered_m3s: Values | None = None,
    ) -> Finding:
        """One sample. `applied_m` holds the commands in force since the last one; None or absent is unknown.

        `ordered_m3s` is the extra flow that was ordered meanwhile.
        The readings of the `late` pools are good enough to steer by, but are no evidence about any gate.
        """
        model = self.model
        return self.observe_arrays(
            to_array(readings, self.reading_index, "pool"),
            to_array(applied_m, model.gate_index, "gate"),
            late,
            to_array(ordered_m3s, model.router.columns, "pool") if ordered_m3s else None,
        )

    def observe_arrays(
        self,
        readings: Floats,
        applied: Floats,
        late: Collection[str] = (),
        ordered_m3s: Floats | None = None,
    ) -> Finding:
        """`ordered_m3s` runs over the sensors, and then perhaps the gates."""
        model, bank, isolator = self.model, self.bank, self.isolator
        ordered = np.zeros(len(model.router.columns))
        if ordered_m3s is not None:
            ordered[: ordered_m3s.size] = np.where(np.isnan(ordered_m3s), 0.0, ordered_m3s)
        offtakes = model.router.offtakes(ordered)
        self._recent.add(readings, applied, offtakes, late, self._restarted)
        self._balances.has_orders |= bool(ordered.any())
        readings, tailwaters = self._levels_and_tailwaters(readings)
        untimely = np.isin(model.sensor_names, list(late)) if late else np.zeros(readings.size, dtype=bool)
        applied = model.limits.plausible(applied)
        self._level_watch.update(*self._pairs.extremes(readings))
        inputs = self._inputs_in_force(readings, tailwaters, applied, offtakes)
        if bank.sample >= 0:
            self._predict(inputs, offtakes)
            if self._restarted and self._missed_something(readings, applied):
                bank.allow_for_gap()
                self.detectors.widen([gap_covariance(stack) for stack in model.stacks])
        else:
            bank.assume_past_offtakes(offtakes)
        self._restarted = False
        self._correct(readings, untimely)
        evidence, reasons = self._isolate(applied, untimely)
        self._learn()
        self.levels, meter = model.levels_in(self.states(self.suspected)), self._meter
        self.check.follow(self.levels)
        probability, posterior = expit(evidence.log_odds), isolator.evaluator.posterior
        verdict = window_verdict(
            bank, posterior, evidence, self.detectors.oldest, tilted=bool(isolator.diagnoses)
        )
        bank.blocked_probability = np.where(
            self.suspected | isolator.alarmed, probability, verdict.probability
        )
        unwatched = self._spells.update(reasons, self.next_sample - 1)

        conditions = [attack_condition(a, model.gate_names, self._first_sample) for a in isolator.diagnoses]
        for kind, latch in self._latches.items():
            if kind is Kind.GATE_UNWATCHED:
                conditions += [unwatched_condition(gate, unwatched[gate]) for gate in latch.raised()]
            elif kind is Kind.UNORDERED_FLOW:
                conditions += self._balances.conditions()
            elif self._isolates or kind not in (Kind.MODEL_MISMATCH, Kind.SENSOR_WILD):
                conditions += [pool_condition(kind, name) for name in latch.raised()]
        conditions += [
            pool_condition(Kind.SENSOR_MISSING, name) for name in self.flows.tailwaters.missing.raised()
        ]
        conditions += self._tampering_conditions()
        unknown = np.isnan(inputs) | isolator.alarmed | self.degraded
        delivered = meter.delivered_m3s(bank.drive.inputs, self.levels, unknown, self._faults.out)
        if self._isolates and self._balances.is_on:
            variances = [each.gain_variances() for each in self.detectors.stacks]
            self._balances.update(meter.extra_m3s - offtakes, bank.drive.inputs, self.gains, variances)
        return Finding(
            sample=self.next_sample - 1,
            alarmed=self._gates_in(isolator.alarmed),
            window_probability=None if verdict.mode is None else self._per_gate(verdict.probability),
            window_mode=None if verdict.mode is None else self._gates_in(verdict.mode),
            probability=self._per_gate(probability),
            conditions=tuple({each.key: each for each in conditions}.values()),
            unwatched=unwatched,
            ordered_m3s=dict(zip(meter.names, ordered[meter.columns].tolist(), strict=True)),
            delivered_m3s=delivered,
            balances=self._balances.latest,
            flows_m3s=known(model.gate_names, inputs * model.limits.m3s_per_input),
        )

    def _tampering_conditions(self) -> list[Condition]:
        forged = self.isolator.forgery.forged.nonzero()[0]
        found = [pool_condition(Kind.SENSOR_FORGED, self.model.sensor_names[sensor]) for sensor in forged]
        for gate, each in self.degradation.alarms.items():
            bound, onset = each.following.bound + self.by_levels[gate], self._first_sample + each.onset_sample
            found.append(degraded_condition(self.model, gate, each.following, bound, onset))
        return found + self._pairs.conditions() if self._pairs.pools.size else found

    def _levels_and_tailwaters(self, readings: Floats) -> tuple[Floats, Floats]:
        """From all the instruments' readings. A pool with two sensors gets one level."""
        pools, pairs, faults = len(self.model.sensor_names), self._pairs, self._faults
        seconds = pools + self.model.limits.gauged.size
        levels, forgery = readings[:pools], self.isolator.forgery
        if pairs.pools.size:
            alarms = {Kind.SENSOR_IMPLAUSIBLE: faults.distrusted, Kind.SENSOR_FORGED: forgery.forged}
            levels, switched = pairs.choose(levels, readings[seconds:], faults.out, alarms, self.noise_ratio)
            if switched.any():
                faults.replace(switched)
                forgery.forged = forgery.forged & ~switched
                self.isolator.restore(self.isolator.diagnoses)
        return levels, readings[pools:seconds]

    def _inputs_in_force(
        self, readings: Floats, tailwaters: Floats, applied: Floats, offtakes: Floats
    ) -> Floats:
        """NaN where unknown. A gate law gets the model's level in place of a reading that cannot be right."""
        model, bank, flows, blocked = self.model, self.bank, self.flows, self.suspected
        flows.drive(applied)
        if not model.site.pools or not (model.holds or model.limits.follows_the_level.any()):
            return model.limits.to_input(flows.positions)
        rough = model.limits.to_input(flows.positions, flows.stage)
        rough = np.where(blocked, bank.frozen_inputs, np.where(np.isnan(rough), bank.drive.inputs, rough))
        expected = model.next_levels(self.states(blocked), rough, offtakes)
        sound = (np.abs(readings - expected) <= self._validator.reach) & self._faults.is_plausible(readings)
        return flows.advance(np.where(sound & ~self._faults.out, readings, expected), tailwaters, blocked)

    def _predict(self, inputs: Floats, offtakes: Floats) -> None:
        model, bank, last = self.model, self.bank, self.bank.drive
        unknown, doubt = np.isnan(inputs), None
        if unknown.any():
            inputs = np.where(unknown, self._inputs if bank.sample else self._usual_inputs, inputs)
            doubt = unknown * np.square(model.limits.input_span(inputs))
        if bank.sample == 0 and model.holds:
            bank.doubt_past_inputs(np.square(inputs - self._usual_inputs))
        self._inputs, self._commanded = inputs, inputs - self.by_levels
        self.degradation.advance(self._commanded)
        if (shortfall := self.degradation.shortfall(self._commanded)) is not None:
            inputs = inputs - np.nan_to_num(shortfall)
        drive = Drive(inputs, doubt)
        if model.site.pools:
            assert last.offtakes_m3s is not None
            schedule = model.schedule
            now, shares = schedule.relative(inputs, offtakes), None
            if schedule.is_used:
                shares = mean_share(schedule.relative(last.inputs, last.offtakes_m3s), now, schedule.ratio)
            unrest = (
                self._unrest.update(now, offtakes - last.offtakes_m3s, self.levels) if model.holds else None
            )
            drive = Drive(inputs, doubt, self.flows.frozen, offtakes, shares, unrest, shortfall)
        bank.predict(drive)
        self._faults.log.add()
        self.detectors.predict(drive, last, ~(self.flows.positions == self._positions))
        self._positions = self.flows.positions
        self._usual_inputs = self._usual_inputs + (self._inputs - self._usual_inputs) / model.window

    def _missed_something(self, readings: Floats, applied: Floats) -> bool:
        """Whether a restart may have taken longer than a sample."""
        sigmas = self._validator.surprise(self.bank, readings, self.suspected, self.noise_ratio)
        return bool(np.isnan(applied).any() or (sigmas > SURPRISE_SIGMAS).any())

    def _correct(self, readings: Floats, untimely: Flags) -> None:
        bank, faults, validator, blocked = self.bank, self._faults, self._validator, self.suspected
        explained = np.zeros(readings.size, dtype=bool)
        if self.isolator.diagnoses:
            explained = self.layout.local_modes(self.isolator.alarmed)[self.layout.subsystem_of_sensor] > 0
        believed = self.isolator.believed
        likely = blocked | (self.against > tuning.SUSPICION / 2)
        ordinary = np.where(faults.classify(readings, believed, likely, explained), readings, np.nan)
        screened, lost = validator.admit(bank, ordinary, blocked, self.noise_ratio)
        taken, found_anew = faults.apply(screened, believed)
        forget = lost | found_anew | untimely
        bank.correct(taken, forget if forget.any() else None, amendable=validator.keeps_back)
        faults.note_fit(believed)
        self.spills.update(np.where(bank.history[-1].used, readings, faults.unheeded))
        # The detectors may have kept up with a level that the tracker lost.
        lost &= np.isnan(validator.possible) | validator.just_started
        self._correct_detectors(np.fmax(validator.possible, faults.unheeded), faults.void | lost | untimely)

    def _correct_detectors(self, readings: Floats, void: Flags) -> None:
        """What the `void` sensors have said so far is no evidence."""
        bank, detectors, faults = self.bank, self.detectors, self._faults
        # The first reading reaches the detectors through the tracker.
        lost = detectors.correct(readings if bank.sample else np.nan * readings)
        void = self.layout.any_sensor(void) | lost | self.spills.spilling | (bank.sample == 0)
        if void.any():
            levels = np.where(lost[self.layout.subsystem_of_sensor], readings, faults.unheeded)
            restart_from_tracker(bank, detectors, void, self.isolator.believed, levels)
        if bank.sample and self.model.is_working_channel:
            for gate in faults.plausibility.slams.slammed.nonzero()[0].tolist():
                detectors.note_slam(gate)
            sound = np.where(self.spills.spilling | (faults.forged_for > 0), np.nan, readings)
            self.degradation.take(
                Step(
                    bank.drive,
                    detectors.changes,
                    self._commanded,
                    self.gains,
                    sound,
                    self.noise_ratio,
                    void,
                )
            )

    def _isolate(self, applied: Floats, untimely: Flags) -> tuple[Evidence, dict[str, str]]:
        """Also returns why each unwatched gate is so."""
        bank, layout, isolator = self.bank, self.layout, self.isolator
        if not self._isolates:
            return isolator.weigh(), dict.fromkeys(self.model.gate_names, Reason.GATHERING)
        drained = layout.largest(self._unrest.drained) if self.model.site.pools else np.zeros(applied.size)
        evidence = isolator.update(layout.any_sensor(self._validator.doubtful), self.spills.spilling, drained)
        if self.model.is_working_channel:
            evidence = self._judge_followings(
                evidence, (drained > 0) | (layout.over_gates @ ~self.check.long_wrong == 0)
            )
            self._faults.forged_for = isolator.forgery.forged * (isolator.forgery.age + 1)
        self.against = evidence.against
        self.suspected = isolator.believed ^ (evidence.against > tuning.SUSPICION)
        self.change_age = bank.sample - self.detectors.started[evidence.slot]
        if bank.sample:
            counted = layout.any_sensor(~np.isnan(self._validator.possible) & ~untimely)
            if bank.drive.doubt is not None:
                counted &= layout.local_modes(bank.drive.doubt > 0) == 0
            self._coverage.follow(self.detectors.changes, counted, self.detectors.noise_ratio)
        unread = ~layout.any_sensor(~self._faults.unread & ~untimely)
        return evidence, self._coverage.update(applied, unread, self.spills.spilling)

    def _judge_followings(self, evidence: Evidence, unfit: Flags) -> Evidence:
        bank, isolator, degradation = self.bank, self.isolator, self.degradation
        settled, changed = degradation.update(bank.sample, isolator.views(evidence, unfit))
        if changed:
            bank.revise_shortfall(degradation.shortfall(self._commanded))
        for gate in settled:
            isolator.withdraw(gate)
            self.detectors.start_over(gate, changed=changed)
        return isolator.weigh() if settled else evidence

    def _learn(self) -> None:
        estimates = self.detectors.estimates(self.suspected)
        self.noise_ratio = self.detectors.over_subsystems([each.noise_ratio for each in estimates])
        gains = [each.gains for each in estimates]
        self.check.update(self.detectors, gains)
        if self._isolates and not self.bank.slots:
            self.gains = gains

    def _per_gate(self, values: Floats) -> dict[str, float]:
        return dict(zip(self.model.gate_names, values.tolist(), strict=True))

    def _gates_in(self, flags: Flags) -> set[str]:
        return {self.model.gate_names[gate] for gate in flags.nonzero()[0]}

    def snapshot(self) -> dict[str, Any]:
        """What a later monitor needs to carry on, as JSON types. Everything goes by name."""
        first, model, faults = self._first_sample, self.model, self._faults
        return {
            "format": SNAPSHOT_FORMAT,
            "next_sample": self.next_sample,
            "usual_heads_m": self._per_gate(model.limits.turn(model.limits.to_position(self._usual_inputs))),
            "standing": {kind.value: latch.raised() for kind, latch in self._latches.items()},
            "runs": {kind.value: latch.runs() for kind, latch in self._latches.items()},
            "attacks": [diagnosis.pack(model.gate_names, first) for diagnosis in self.isolator.diagnoses],
            "unwatched_since": self._spells.since,
            "models": self._fingerprints,
            "distrusted": [model.sensor_names[sensor] for sensor in faults.distrusted.nonzero()[0]],
            "jumped": [model.sensor_names[sensor] for sensor in faults.plausibility.jumped.nonzero()[0]],
            "forged": {model.sensor_names[s]: int(age) - 1 for s, age in enumerate(faults.forged_for) if age},
            "degraded": self.degradation.pack(first, self.by_levels),
            "pairs": self._pairs.snapshot(),
            "has_orders": self._balances.has_orders,
            # No reading can give these back.
            "coasting": {
                model.subsystems[member].name: self._tracker(member).tolist()
                for member in self.layout.any_sensor(faults.out).nonzero()[0].tolist()
            },
            "recent": self._recent.pack(),
        }

    def _tracker(self, member: int) -> Floats:
        stack, row = self.layout.place[member]
        return self.bank.filters[stack].columns[row, : len(self.model.subsystems[member].A), :, TRACKER]

    def _resume(self, stored: Mapping[str, Any], earlier: list[Row]) -> None:
        """Learns again from the `earlier` samples, under this site's model. The stored alarms stand."""
        model, isolator = self.model, self.isolator
        attacks = stored["attacks"] if self._isolates else ()
        diagnoses = [Diagnosis.unpack(attack, model.gate_index, self._first_sample) for attack in attacks]
        diagnoses = [diagnosis for diagnosis in diagnoses if diagnosis.gates]
        self._validator.unstarted[:] = True
        self._restore_tampering(stored, len(earlier))
        isolator.restore([diagnosis for diagnosis in diagnoses if diagnosis.onset_sample <= 0])
        for readings, applied, offtakes, late, self._restarted in earlier:
            self.observe_arrays(readings, applied, late, offtakes)
        self._restore_tampering(stored, 0)
        isolator.restore(diagnoses)
        self.suspected, self._restarted = isolator.believed | self.suspected & ~isolator.alarmed, True
        self._spells = BlindSpells(stored.get("unwatched_since", {}))

        # A snapshot that names no models is from a release that kept everything.
        models = stored.get("models", self._fingerprints)
        same = np.array([models.get(name) == own for name, own in self._fingerprints.items()])
        for kind, latch in self._latches.items():
            raised, runs = stored["standing"].get(kind, []), stored.get("runs", {}).get(kind, {})
            if kind is Kind.MODEL_MISMATCH:
                self.check.restore(raised, runs, same)
            else:
                latch.restore(raised, runs)
        self._faults.distrust(
            *(np.isin(model.sensor_names, stored.get(key, [])) for key in ("distrusted", "jumped"))
        )
        for member in same.nonzero()[0].tolist():
            if columns := stored.get("coasting", {}).get(model.subsystems[member].name):
                self._tracker(member)[:] = columns

    def _restore_tampering(self, stored: Mapping[str, Any], samples_ago: int) -> None:
        """The stored verdicts on forged sensors and degraded gates, as far as they stood so long ago."""
        self._pairs.restore(stored.get("pairs", {}))
        self._balances.has_orders = stored.get("has_orders", False)
        if not (self._isolates and self.model.is_working_channel):
            return
        forgery, now = self.isolator.forgery, stored.get("next_sample", 0) - samples_ago
        ages = (
            np.array([stored.get("forged", {}).get(name, -1) for name in self.model.sensor_names])
            - samples_ago
        )
        forgery.forged, forgery.age = ages >= 0, np.maximum(ages, 0)
        self._faults.forged_for = forgery.forged * (forgery.age + 1)
        degraded = {
            gate: each for gate, each in stored.get("degraded", {}).items() if each["onset_sample"] <= now
        }
        if degraded.keys() != {self.model.gate_names[gate] for gate in self.degradation.alarms}:
            self.degradation.restore(degraded, self._first_sample, self.gains)
            self.degradation.advance(self._commanded)
            self.bank.revise_shortfall(self.degradation.shortfall(self._commanded))
