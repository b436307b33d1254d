"""The site file's plant keys: pools, and the general linear form."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from supervisor.arrays import Floats
from supervisor.site.opcua import TagKeys
from supervisor.site.tables import Name, NonNegative, Number, Positive, Table

MAX_LAG_SAMPLES = 40
MAX_WAVE_LAGS = 12
# After a pool's name, it names the history column of the flow that is ordered there.
ORDERED_SUFFIX = ".ordered"
# The same for the reading of its second sensor.
SECOND_SUFFIX = ".second"
HIGH_FLOW_GAINS = 0.4, 3.0
# No tide or flood takes a tailwater further than this from its usual level. A code for "no value" does.
TAILWATER_REACH_M = 15.0

Matrix = list[list[Number]]
Response = Annotated[list[Number], Field(min_length=1, max_length=MAX_LAG_SAMPLES + 1)]
Point = Annotated[list[Number], Field(min_length=2, max_length=2)]


def level_polynomial(waves: Sequence[float] | Floats, settling_share: float) -> Floats:
    """In powers of one sample's delay: what turns a series of levels into whatever drove them."""
    polynomial = np.convolve(np.append(1.0, np.negative(waves)), [1.0, -1.0])
    polynomial[1] += settling_share * (1 - np.sum(waves))
    return polynomial


class Sensor(TagKeys):
    """A measured output. A pool is one, with physics added."""

    name: Name
    setpoint_m: Number
    reference: list[Point] | None = Field(None, min_length=1)
    min_level_m: Number | None = None
    max_level_m: Number | None = None
    weight: NonNegative | None = None

    @property
    def usual_m(self) -> float:
        return self.setpoint_m

    @model_validator(mode="after")
    def _targets_lie_within_limits(self) -> Self:
        points = self.reference or []
        if any(later[0] <= earlier[0] for earlier, later in pairwise(points)):
            raise ValueError("reference must be [sample, level] pairs with rising samples")
        low, high = self.min_level_m, self.max_level_m
        if low is not None and high is not None and high <= low:
            raise ValueError("max_level_m must be above min_level_m")
        for key, level in [("setpoint_m", self.setpoint_m), *(("reference", p[1]) for p in points)]:
            if low is not None and level < low:
                raise ValueError(f"{key} ({level}) is below min_level_m")
            if high is not None and level > high:
                raise ValueError(f"{key} ({level}) is above max_level_m")
        return self


class Tailwater(TagKeys):
    """The sensor just behind a gate. Its keys are the gate's."""

    name: str
    usual_m: float


class SecondKeys(TagKeys):
    """A pool's second sensor. The two disagree once they are `tolerance_m` apart."""

    tolerance_m: Positive | None = None


class SecondSensor(SecondKeys):
    name: str
    usual_m: float


Instrument = Sensor | Tailwater | SecondSensor


class Flow(Table):
    """One gate's effect on one pool, once it has settled: `alpha` m/min for each unit of the gate's input.

    That input is head^1.5 for a "head" gate, and m³/s for the others.
    """

    gate: str
    alpha: Positive | None = None
    delay_min: NonNegative = 0.0
    response: Response | None = None
    high_flow_delay_min: NonNegative | None = None
    high_flow_response: Response | None = None
    # Beyond what is stored: the level's steps, in this sample and the next, for a unit more input.
    step_m: list[Number] = Field(default_factory=list, max_length=MAX_LAG_SAMPLES)

    @model_validator(mode="after")
    def _responses_sum_to_one(self) -> Self:
        for key in ("response", "high_flow_response"):
            if (response := getattr(self, key)) is not None and abs(sum(response) - 1) > 1e-3:
                raise ValueError(f"{key} must sum to 1, not {sum(response):.4g}")
        return self

    @property
    def step_taps(self) -> list[float]:
        """What `step_m` adds to the rise in this and later samples, for one sample of a unit input."""
        return [now - before for before, now in pairwise([0.0, *self.step_m, 0.0])]

    def shares(self, sample_time_s: float, *, high_flow: bool = False) -> list[float]:
        """How one sample's flow is spread over this and later samples. A fractional delay splits exactly."""
        response, delay_min = self.response, self.delay_min
        if high_flow and (self.high_flow_response or self.high_flow_delay_min is not None):
            response, delay_min = self.high_flow_response, self.high_flow_delay_min or 0.0
        if response is not None:
            return [share / sum(response) for share in response]
        whole, late = divmod(round(delay_min * 60 / sample_time_s, 9), 1)
        return [0.0] * int(whole) + ([1 - late, late] if late else [1.0])


class LevelModel(Table):
    """How a level answers its gates, and its noise. A pool and a tailwater both have these keys."""

    inflow: list[Flow] = Field(default_factory=list)
    waves: list[Number] = Field(default_factory=list, max_length=MAX_WAVE_LAGS)
    # Flows that are not on record follow the level, and so bring it to rest in about this time.
    settling_min: Positive | None = None
    process_std_m: NonNegative
    sensor_std_m: Annotated[float, Field(ge=1e-6, le=1e6)]
    offtake_step_m: NonNegative = 0.0
    gain_std: Annotated[float, Field(ge=0, le=0.3)] | None = None
    # The share of its first effect by which the answer to a move may be off.
    move_error: Annotated[float, Field(ge=0, le=1)] | None = None
    # How long a sound sensor may repeat its reading, as when it is logged by deadband.
    max_hold_min: NonNegative = 0.0

    @property
    def waves_die_out(self) -> bool:
        return bool(np.abs(np.roots([1.0, *(-c for c in self.waves)])).max(initial=0.0) < 1)

    def settling_share(self, sample_time_s: float) -> float:
        """Of a raised level, that drains away by itself in one sample."""
        return sample_time_s / 60 / self.settling_min if self.settling_min else 0.0

    def settles(self, sample_time_s: float) -> bool:
        """Whether it does come to rest, if it has a `settling_min`."""
        polynomial = level_polynomial(self.waves, self.settling_share(sample_time_s))
        return not self.settling_min or bool(np.abs(np.roots(polynomial)).max(initial=0.0) < 1)


class TailwaterModel(LevelModel):
    """With one, a tailwater sensor is evidence about the gates that flow into it."""

    name: str


class Pool(Sensor, LevelModel):
    outflow: list[Flow] = Field(default_factory=list)
    area_m2: Annotated[float, Field(ge=0.01, le=1e12)] | None = None
    bed_m: Number | None = None
    high_flow_ratio: Annotated[float, Field(ge=1.1, le=100)] | None = None
    high_flow_gain: Annotated[float, Field(ge=HIGH_FLOW_GAINS[0], le=HIGH_FLOW_GAINS[1])] = 1.0
    initial_level_m: Number | None = None
    initial_std_m: NonNegative | None = None
    second: SecondKeys | None = None
    unordered_tolerance_m3s: Positive | None = None

    @model_validator(mode="after")
    def _keys_go_together(self) -> Self:
        keys = ["high_flow_gain"] * (self.high_flow_gain != 1) + [
            key
            for flow in self.inflow + self.outflow
            for key in ("high_flow_delay_min", "high_flow_response")
            if getattr(flow, key) is not None
        ]
        if self.bed_m is not None and self.bed_m >= self.setpoint_m:
            raise ValueError("bed_m must be below setpoint_m")
        if self.unordered_tolerance_m3s and not self.area_m2:
            raise ValueError("unordered_tolerance_m3s needs area_m2, which turns levels into volumes")
        if keys and self.high_flow_ratio is None:
            raise ValueError(f"{keys[0]} needs high_flow_ratio, which says how high that flow is")
        return self

    @property
    def signed_flows(self) -> list[tuple[int, Flow]]:
        """1 with each inflow, and then -1 with each outflow."""
        return [(1, flow) for flow in self.inflow] + [(-1, flow) for flow in self.outflow]

    @property
    def keeps_a_balance(self) -> bool:
        """Whether its gates account for its water. One that settles has flows that are not on record."""
        return bool(self.inflow) and not self.settling_min

    @property
    def offtake(self) -> Flow:
        """Ordered water leaves beside the first outflow, so the level answers both alike."""
        return self.outflow[0] if self.outflow else Flow(gate="")

    @property
    def gate_names(self) -> list[str]:
        return list(dict.fromkeys(flow.gate for flow in self.inflow + self.outflow))


class System(Table):
    """x[k+1] = A x + B u + w, y = C x + v. Columns of B follow the gates, rows of C the sensors."""

    A: Matrix
    B: Matrix
    C: Matrix
    process_cov: Matrix
    sensor_cov: Matrix
    initial_mean: list[Number]
    initial_cov: Matrix
    Q: Matrix | None = None
    R: Matrix | None = None
    Gx: Matrix | None = None
    Gu: Matrix | None = None
    g: list[Number] | None = None
