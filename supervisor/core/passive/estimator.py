"""From observations to a belief, by N staggered detectors that each have filters of their own.

One starts at every sample. After a window it hands its evidence on to a last one, which stands for every
earlier start, so that weak evidence still adds up.
"""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Trace
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive, changes
from supervisor.core.passive import tuning
from supervisor.core.passive.belief import PassiveBelief, Turn
from supervisor.core.passive.filters import BELIEF, Filters, Prediction
from supervisor.core.passive.flows import FlowChanges, Flows, Water
from supervisor.core.passive.levels import Levels
from supervisor.core.passive.readings import Readings
from supervisor.core.types.observations import Observations
from supervisor.site.flow_schedule import mean_share


class PassiveEstimator:
    def __init__(self, model: Model, levels: Levels) -> None:
        self._model, self._levels, count = model, levels, len(levels.names)
        self._earlier, shape = model.window, (len(model.gate_names), model.window + 1)
        self._filters = [Filters(stack, shape[1], model.site.sample_time_s) for stack in levels.stacks]
        self.flows, self.readings = Flows(model, shape[1]), Readings(model, levels)
        self._sample, self._offtakes = -1, np.zeros(levels.pools)
        self._log_starts, self._started = np.full(shape, -np.inf), np.zeros(shape, dtype=np.intp)
        self._measured: deque[Floats] = deque(maxlen=shape[1])
        # Over levels: which have no estimate yet, and whose last reading was left out as too far off.
        self._unstarted, self._outlying = np.ones(count, dtype=bool), np.zeros(count, dtype=bool)

    def step(self, observations: Observations, forged: Flags) -> PassiveBelief:
        """`forged` is the last diagnosis, over levels."""
        self._sample += 1
        self._start_detector()
        doubt, readings = self.flows.drive(observations.applied), self.readings.take(observations)
        offtakes = observations.offtakes_m3s
        flows, predictions = self._predict(np.where(forged, np.nan, readings), offtakes, doubt)
        # A second in a row is the truth, and so is whatever is found after a restart or from another sensor.
        is_new = self._unstarted | self.readings.switched
        believed = is_new | self._outlying | observations.scan.after_restart
        ratios = self._test_ratios(predictions, readings)
        if (is_suspect := (ratios > 1) & ~believed).any():
            # A wild reading has misled the gate laws too.
            sound = np.where(forged | is_suspect, np.nan, readings)
            flows, predictions = self._predict(sound, offtakes, doubt)
            ratios = self._test_ratios(predictions, readings)
        far = ratios > 1
        outlying, lost = far & ~believed, (far & believed | is_new) & ~np.isnan(readings)
        wild = self._outlying & ~far & ~np.isnan(readings)

        used = np.where(outlying | lost, np.nan, readings)
        beside_unknown = doubt @ self._levels.layout.over_gates > 0
        counted = ~np.isnan(used) & ~self.readings.late & ~beside_unknown
        records = self.readings.records(
            self._joined([each.levels[:, BELIEF] for each in predictions]),
            self._joined([each.variance[:, BELIEF] for each in predictions]),
            ratios,
            outlying=outlying,
            lost=lost,
            forged=forged,
        )
        for filters, prediction in zip(self._filters, predictions, strict=True):
            members = filters.stack.members
            filters.correct(prediction, used[members], counted[members])
            if lost[members].any():
                filters.restart(lost[members], readings[members])
        self.flows.settle(flows)
        self._measured.append(used)
        self._offtakes, self._unstarted, self._outlying = offtakes, self._unstarted & ~lost, outlying
        return PassiveBelief(
            sample=self._sample,
            evidence=self._evidence(),
            log_starts=self._log_starts.copy(),
            started=self._started.copy(),
            moved=self.flows.moved.T.copy(),
            frozen=self.flows.frozen,
            inputs=self.flows.believed_inputs,
            commanded_inputs=self.flows.commanded_inputs,
            levels=np.where(self._unstarted, np.nan, self._joined([each.levels for each in self._filters])),
            noise_ratio=self._joined([each.noise_ratio for each in self._filters]),
            counted=counted,
            beside_unknown=beside_unknown,
            out=self.readings.out,
            wild=wild,
            tailwater_alarms=self.readings.tailwater_alarms,
            instruments=records,
        )

    def turn(self, turn: Turn) -> tuple[Trace, ...]:
        """Returns the latest readings of the gate's levels, beside both predictions of them."""
        layout, traces = self._levels.layout, []
        measured = np.array(self._measured)
        for level in layout.subsystems_of_gate[turn.gate]:
            position, row = layout.place[level]
            filters = self._filters[position]
            column = int(np.argmax(filters.stack.gates[row] == turn.gate))
            hypothesis = int(filters.hypothesis(column, turn.detector))
            # Before a level's first reading there is nothing to show.
            shown = len(measured) - int(np.argmax(~np.isnan(measured[:, level])))
            readings = tuple(None if np.isnan(y) else y for y in measured[-shown:, level].tolist())
            old, new = (
                tuple(filters.predicted[row, each, -shown:].tolist()) for each in (BELIEF, hypothesis)
            )
            traces.append(Trace(self._levels.names[level], self._sample + 1 - shown, readings, old, new))
            filters.adopt(row, hypothesis)
        self.flows.turn(*turn)
        self._log_starts[turn.gate] = -np.inf
        return tuple(traces)

    def assume(self, gate: int, position: float) -> None:
        """As `Flows.assume`. What its levels have said so far is no evidence."""
        self.flows.assume(gate, position)
        self._log_starts[gate] = -np.inf
        for level in self._levels.layout.subsystems_of_gate[gate]:
            self.forget(level)

    def forget(self, level: int) -> None:
        position, row = self._levels.layout.place[level]
        self._filters[position].adopt(row, BELIEF)

    def _start_detector(self) -> None:
        """The last detector keeps the likelier hypothesis of its own and the one that ends, and both sums."""
        slot, earlier, log_starts = self._sample % self._model.window, self._earlier, self._log_starts
        ending, kept = self._levels.sum_by_gate(self._evidence()[:, [slot, earlier]]).T
        sums = log_starts[:, slot] + ending, log_starts[:, earlier] + kept
        # One that has not started since the gate's verdict last changed stands for no start at all.
        hands_on = np.isfinite(sums[0]) & (np.isinf(sums[1]) | (ending > kept))
        log_starts[:, earlier] = np.logaddexp(*sums) - np.where(hands_on, ending, kept)
        self._started[hands_on, earlier] = self._started[hands_on, slot]
        log_starts[:, slot], self._started[:, slot] = 0.0, max(self._sample - 1, 0)
        self.flows.start(slot, earlier, hands_on)
        for each in self._filters:
            each.start(slot, earlier, hands_on)

    def _predict(
        self, readings: Floats, offtakes: Floats, doubt: Floats
    ) -> tuple[FlowChanges, list[Prediction]]:
        """A gate law goes by the last level where there is no reading."""
        model, levels, before = self._model, self._levels, self.flows.believed_inputs
        read = Water(readings[: levels.pools], self.readings.tailwaters_by_gate(readings))
        flows = self.flows.changes(read.or_else(self.flows.water))
        shares, schedule = None, model.schedule
        if schedule.is_used:
            ends = (
                schedule.relative(before, self._offtakes),
                schedule.relative(before + flows.believed, offtakes),
            )
            shares = levels.with_tailwaters(mean_share(*ends, schedule.ratio))
        drive = Drive(before, offtakes_m3s=levels.with_tailwaters(offtakes), shares=shares)
        last = Drive(before, offtakes_m3s=levels.with_tailwaters(self._offtakes))
        predictions = []
        for filters in self._filters:
            own = changes(filters.stack, drive, last, holds=True)
            moves = filters.by_hypothesis(flows.believed, flows.doubted)
            predictions.append(filters.predict(own.by_unit, moves, own.by_orders, doubt[filters.stack.gates]))
        return flows, predictions

    def _test_ratios(self, predictions: list[Prediction], readings: Floats) -> Floats:
        """Over levels: in the hypothesis that comes nearest."""
        squares = [
            (np.square(readings[filters.stack.members, None] - each.levels) / each.variance).min(axis=1)
            for filters, each in zip(self._filters, predictions, strict=True)
        ]
        return self._joined(squares) / tuning.GATE_SIGMAS**2

    def _evidence(self) -> Floats:
        return np.concatenate([each.evidence for each in self._filters])

    def _joined(self, values: list[Floats]) -> Floats:
        return self._levels.layout.over_subsystems(values).copy()
