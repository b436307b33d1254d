"""From one pool's readings and inputs to its waves, gains and noise, and how well they are known."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.data import PoolData, PoolDrive, make_record, sound_readings
from supervisor.commissioning.fitting.events import explain, mark_jumps, mark_outliers
from supervisor.commissioning.fitting.search import (
    Candidate,
    choose_order,
    first_guess,
    refine,
    regularised,
    solve_taps,
)

# An offtake's jump is measured over this many samples on either side.
JUMP_REACH = 4
UNSURE_REACH = 8


@dataclass(frozen=True)
class GateEstimate:
    """Gains are the settled rise of the level per sample, for one unit of the gate's input."""

    # How the gain is spread over lags 0, 1, 2...
    taps: Floats
    gain_error: float
    # The standard error if the other gates' effects were known. Far smaller when gates move together.
    gain_error_alone: float
    # The error of the whole response at the frequencies at which the gate moved, as a share of it.
    response_error: float

    @property
    def gain(self) -> float:
        return float(self.taps.sum())


@dataclass(frozen=True)
class Estimate:
    waves: Floats
    gates: list[GateEstimate]
    sensor_std_m: float
    process_std_m: float
    # Per sample: the jumps of the offtake that stood out, and its drift between them.
    offtake_jumps_m: Floats
    offtake_walk_m: float
    # What they were found from.
    candidate: Candidate
    data: PoolData


def estimate_pool(
    levels_m: Floats, drive: PoolDrive, usual_spans: tuple[range, ...], *, rough: bool = False
) -> Estimate:
    """A `rough` one does not search for the number of waves."""
    data = make_record(levels_m, drive, usual_spans, sound_readings(levels_m))
    best = first_guess(data)
    for improve in (refine,) if rough else (refine, choose_order, refine):
        data = mark_jumps(best, mark_outliers(best, data.doubting(best.spans)))
        # With fewer readings left, fewer lags can be afforded.
        spans = tuple(range(min(s.start, data.lags - 1), min(s.stop, data.lags)) for s in best.spans)
        best = improve(replace(best, spans=spans), data)

    smoother = best.smoother(data)
    sensor_errors, _, offtake = explain(best, data, smoother)
    taps = solve_taps(smoother, data, data.columns(best.spans))[0]
    per_metre = data.level_unit_m / (1 - best.waves.sum())
    errors = _gain_errors(best, data, data.levels - sensor_errors)
    gates = []
    for gate, own in enumerate(np.split(taps, np.cumsum([len(span) for span in best.spans]))[:-1]):
        scale = per_metre / data.input_units[gate]
        spread = np.append(np.zeros(best.spans[gate].start), own * scale)
        among, alone, response = errors[gate]
        gates.append(GateEstimate(spread, among * scale, alone * scale, response))
    # Maximum likelihood understates the noise by the share of the data that the parameters took.
    readings = int(data.present.sum())
    freedom = max(readings - best.parameters(data) - 2 * int(data.jumps.sum()), readings // 2)
    sensor_std, process_std, walk_std = best.noise * np.sqrt(readings / freedom)
    # Beside a large change of flow or an unknown input, a jump is more likely the model's own error.
    unsure = maximum_filter1d((data.model_error > 1) | (data.doubt > 0), 2 * UNSURE_REACH + 1)
    at = (data.jumps & ~unsure).nonzero()[0]
    jumps = offtake.take(at + JUMP_REACH, mode="clip") - offtake.take(at - JUMP_REACH, mode="clip")
    return Estimate(
        waves=best.waves,
        gates=gates,
        sensor_std_m=sensor_std * data.level_unit_m,
        process_std_m=process_std * data.level_unit_m,
        offtake_jumps_m=jumps * per_metre,
        offtake_walk_m=walk_std * per_metre,
        candidate=best,
        data=data,
    )


def _gain_errors(best: Candidate, data: PoolData, levels: Floats) -> list[tuple[float, float, float]]:
    """For each gate, the standard error of the sum of its taps (with the others, and alone) and of all.

    Every gate is given a lag more on both sides. Otherwise two gates that moved as one would seem
    known, merely because the search had dealt them different lags.
    """
    spans = tuple(range(max(span.start - 1, 0), span.stop + 1) for span in best.spans)
    waves, smoother = best.waves, best.smoother(data)
    taps = solve_taps(smoother, data, data.columns(best.spans))[0]
    tap_owner = np.repeat(range(len(spans)), [len(span) for span in best.spans])
    taps = taps[: tap_owner.size]
    sums = np.bincount(tap_owner, taps)
    rises = data.past(np.diff(levels, prepend=0.0), waves.size)
    # Both flows count as one here: what matters is whether the gate moved at either.
    columns = replace(data, high=None).columns(spans)
    information = regularised(smoother.gram(np.column_stack([columns, rises])))
    owner = np.append(np.repeat(range(len(spans)), [len(span) for span in spans]), [-1] * waves.size)
    covariance = np.linalg.inv(information)
    errors = []
    for gate in range(len(spans)):
        slope = (owner == gate) + (owner == -1) * sums[gate] / (1 - waves.sum())
        own = (owner == gate) | (owner == -1)
        among = slope @ covariance @ slope
        alone = slope[own] @ np.linalg.solve(information[np.ix_(own, own)], slope[own])
        own_taps = np.pad(taps[tap_owner == gate], (best.spans[gate].start - spans[gate].start, 1))
        signal = own_taps @ np.linalg.solve(covariance[np.ix_(owner == gate, owner == gate)], own_taps)
        response = own_taps.size / (abs(signal) + 1e-12)
        errors.append((math.sqrt(abs(among)), math.sqrt(abs(alone)), math.sqrt(response)))
    return errors
