"""One pool's data, scaled for fitting, with the samples that cannot be taken at face value."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.likelihood import Variances
from supervisor.site.plant import MAX_LAG_SAMPLES

# A variance that says "anything could have happened here", in units of the typical rise squared.
LOOSE = 400.0
# The same where an unknown input acts. Any larger, and the likelihood would favour waves that forget quickly.
DOUBT = 4.0
GROSS_RISES = 10.0
# A run of equal readings with less than this chance is a stuck sensor.
STUCK_CHANCE = 1e-4
SAMPLES_PER_TAP = 5


@dataclass(frozen=True)
class PoolDrive:
    """`PoolData`'s inputs in their own units, each row in force up to that row's reading. NaN is unknown."""

    inputs: Floats
    high: Floats | None
    # The rise that whatever is not being fitted brings about in each sample, once the waves have settled.
    given_m: Floats
    model_error_m: Floats


@dataclass(frozen=True)
class PoolData:
    """Levels are in units of `level_unit_m`, and each gate's input in its own `input_units`."""

    level_unit_m: float
    input_units: Floats
    # Missing readings are interpolated, and `present` keeps them out of the likelihood.
    levels: Floats
    present: Flags
    # (samples, gates): in force since the previous sample. Unknown ones are interpolated.
    inputs: Floats
    unknown: Flags
    # For a pool with a high flow: each input again, with every change weighed by its share of that flow.
    high: Floats | None
    # What a changing flow adds to the spread of the process noise, and of the offtake's walk.
    model_error: Floats
    drift: Floats
    # The settled rise from the gates that are not being fitted.
    given: Floats
    # The lags that the site file gives each gate.
    usual_spans: tuple[range, ...]
    # Process variance added where an unknown input acts.
    doubt: Floats
    # Where the level or the offtake jumped.
    shifts: Flags
    jumps: Flags

    @property
    def sets(self) -> int:
        """Of taps: one for the nominal flow, and perhaps one more that the high flow adds."""
        return 1 if self.high is None else 2

    @property
    def lags(self) -> int:
        """How many lags the search may try."""
        affordable = int(self.present.sum()) // (SAMPLES_PER_TAP * self.sets * len(self.usual_spans))
        return min(max(affordable, *(span.stop + 2 for span in self.usual_spans)), MAX_LAG_SAMPLES + 1)

    @staticmethod
    def past(values: Floats, count: int) -> Floats:
        """(samples, count): the values of 1, 2, ... samples ago."""
        padded = np.append(np.zeros(count), values)
        return np.lib.stride_tricks.sliding_window_view(padded, count + 1)[:, -2::-1]

    def columns(self, spans: tuple[range, ...]) -> Floats:
        """(samples, taps): each gate's input at each of its lags, set after set."""
        lagged = [
            np.column_stack([inputs, self.past(inputs, span.stop)])[:, span]
            for signals in (self.inputs, self.high)
            if signals is not None
            for inputs, span in zip(signals.T, spans, strict=True)
        ]
        return np.hstack(lagged)

    def variances(self, sensor_std: float, process_std: float, walk_std: float) -> Variances:
        return Variances(
            sensor=np.where(self.present, sensor_std**2, np.inf),
            process=process_std**2 + self.doubt + LOOSE * self.shifts + self.model_error**2,
            walk=np.where(self.jumps, LOOSE, walk_std**2 + self.drift**2),
        )

    def doubting(self, spans: tuple[range, ...]) -> "PoolData":
        """With little weight wherever an unknown input acts, as do all those from before the start."""
        doubted = np.arange(self.levels.size) <= max(span.stop for span in spans)
        for unknown, span in zip(self.unknown.T, spans, strict=True):
            for lag in range(max(span.start - 1, 0), min(span.stop, unknown.size)):
                doubted[lag:] |= unknown[: unknown.size - lag]
        return replace(self, doubt=np.where(doubted, DOUBT, 0.0))

    def driven_by(self, drive: "PoolDrive") -> "PoolData":
        """The same readings and marks, with these inputs."""

        def scaled(values: Floats, units: Floats | float) -> Floats:
            filled = np.column_stack([bridged(column, np.isfinite(column)) for column in values.T])
            return np.asarray((filled - filled.mean(axis=0)) / units)

        return replace(
            self,
            inputs=scaled(drive.inputs, self.input_units),
            high=None if drive.high is None else scaled(drive.high, self.input_units),
            given=scaled(drive.given_m[:, None], self.level_unit_m)[:, 0],
            model_error=drive.model_error_m / self.level_unit_m,
        )

    def without(self, readings: Flags) -> "PoolData":
        present = self.present & ~readings
        return replace(self, present=present, levels=bridged(self.levels, present))


def make_record(
    levels_m: Floats, drive: PoolDrive, usual_spans: tuple[range, ...], present: Flags
) -> PoolData:
    """Only the `present` readings count."""
    levels_m = bridged(levels_m, present)
    unit = _typical_rise(levels_m[present])
    spread = np.array([bridged(column, np.isfinite(column)).std() for column in drive.inputs.T])
    start, nothing = np.arange(levels_m.size) == 0, np.zeros(levels_m.size)
    data = PoolData(
        level_unit_m=unit,
        input_units=np.where(spread > 1e-9, spread, 1.0),
        levels=(levels_m - levels_m[0]) / unit,
        present=present,
        inputs=nothing,
        unknown=np.isnan(drive.inputs),
        high=None,
        model_error=nothing,
        drift=nothing,
        given=nothing,
        usual_spans=usual_spans,
        doubt=nothing,
        shifts=start | np.isnan(drive.given_m),
        jumps=start,
    )
    return data.driven_by(drive).doubting(usual_spans)


def sound_readings(levels_m: Floats) -> Flags:
    """What can be told with no model: neither missing, nor stuck, nor far from its neighbours."""
    sound = np.isfinite(levels_m)
    values = levels_m[sound]
    if values.size < 3:
        return sound
    changed = np.append(True, np.diff(values) != 0)
    run = np.cumsum(changed) - 1
    lengths = np.bincount(run)
    repeat_rate = np.clip(np.mean(lengths > 1), 0.02, 0.9)
    stuck = (repeat_rate ** (lengths - 1) < STUCK_CHANCE)[run] & ~changed
    away = np.abs(values - median_filter(values, 7, mode="mirror"))
    sound[sound] = ~stuck & (away <= GROSS_RISES * _typical_rise(values[~stuck]))
    return sound


def _typical_rise(levels_m: Floats) -> float:
    rises = np.abs(np.diff(levels_m))
    return float(np.quantile(rises[rises > 0], 0.68)) if rises.any() else 1.0


def bridged(values: Floats, present: Flags) -> Floats:
    if not present.any():
        return np.zeros(values.size)
    return np.interp(np.arange(values.size), present.nonzero()[0], values[present])
