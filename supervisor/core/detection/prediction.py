"""How soon an attack on each gate would be named, from the information that a plan gives the detectors."""

from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.detection.bank import TRACKER, DetectorBank
from supervisor.core.detection.evidence import alarm_threshold
from supervisor.core.detection.model_check import LEARNT_STD_SHARE
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive


@dataclass(frozen=True)
class Prediction:
    # In samples, over the moments in a window at which the attack could start. Infinite: not within a window.
    median_delay: Floats
    longest_delay: Floats
    # Pairs of gates of which a whole window cannot say which one is blocked.
    confusable: list[tuple[int, int]]


def predict_delays(model: Model, inputs: Floats) -> Prediction:
    """For `inputs` (window, gates), repeated window after window."""
    own, shared = _expected_log_factors(model, inputs)
    threshold = alarm_threshold(model)
    weakest, confusable = own.copy(), []
    for (one, other), overlap in shared.items():
        apart = own[one] + own[other] - 2 * overlap
        if np.median(apart[-1]) >= threshold:
            weakest[[one, other]] = np.minimum(weakest[[one, other]], apart)
        elif np.median(np.maximum(own[one], own[other])[-1]) >= threshold:
            confusable.append((one, other))
    # A held gate keeps its last command, so the detector that started one sample early fits too.
    delays = np.where((weakest >= threshold).any(axis=1), (weakest >= threshold).argmax(axis=1), np.inf)
    ordered = np.sort(np.maximum(delays - model.holds, 1.0), axis=1)
    return Prediction(ordered[:, model.window // 2], ordered[:, -1], confusable)


def _expected_log_factors(model: Model, inputs: Floats) -> tuple[Floats, dict[tuple[int, int], Floats]]:
    """Half the information matrix, by detector age and start: its diagonal, and its other entries by pair."""
    window, bank = model.window, DetectorBank(model)
    shape = window + 1, window
    own = np.zeros((len(model.gate_names), *shape))
    shared: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(shape))
    # The detectors of the second window are the ones that count; the first lets the tracker settle.
    for sample in range(3 * window):
        bank.correct(np.zeros(len(model.sensor_names)))
        counted = (bank.started >= window) & (bank.started < 2 * window)
        place = sample - bank.started[counted], bank.started[counted] - window
        for filters in bank.filters:
            stack = filters.stack
            gram = np.moveaxis(filters.gram[:, 1:, 1:, :TRACKER][..., counted], 3, 1)
            # Gain errors of variance s turn the information M into (I + s M)^-1 M.
            variance = np.square(LEARNT_STD_SHARE * stack.gain_std)[:, None, None, None]
            halves = np.linalg.solve(np.eye(gram.shape[-1]) + variance * gram, gram) / 2
            for gates, half in zip(stack.gates.tolist(), halves, strict=True):
                for position, gate in enumerate(gates):
                    own[gate][place] += half[:, position, position]
                for (i, one), (j, other) in combinations(enumerate(gates), 2):
                    shared[min(one, other), max(one, other)][place] += half[:, i, j]
        bank.predict(Drive(inputs[sample % window]))
    return own, shared
