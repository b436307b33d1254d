"""The site file's plant keys: gates, pools, and the general linear form."""

from itertools import pairwise
from typing import Annotated, Self

from pydantic import Field, model_validator

from supervisor.site.opcua import TagKeys
from supervisor.site.tables import Name, NonNegative, Number, Positive, Table

MAX_LAG_SAMPLES = 40
MAX_WAVE_LAGS = 12

Matrix = list[list[Number]]
Point = Annotated[list[Number], Field(min_length=2, max_length=2)]


class Gate(TagKeys):
    name: Name
    prior: Annotated[float, Field(gt=0, lt=1)] = 0.05
    weight: Positive | None = None
    nominal_head_m: Number = 0.0
    min_head_m: Number = 0.0
    max_head_m: Number | None = None
    max_step_m: Positive | None = None
    delivery: bool = False

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        if self.max_head_m is not None and self.max_head_m <= self.min_head_m:
            raise ValueError("max_head_m must be above min_head_m")
        if self.nominal_head_m < self.min_head_m:
            raise ValueError(f"nominal_head_m ({self.nominal_head_m}) is below min_head_m")
        if self.max_head_m is not None and self.nominal_head_m > self.max_head_m:
            raise ValueError(f"nominal_head_m ({self.nominal_head_m}) is above max_head_m")
        return self


class Sensor(TagKeys):
    """A measured output. A pool is one, with physics added."""

    name: Name
    setpoint_m: Number
    reference: list[Point] | None = Field(None, min_length=1)
    min_level_m: Number | None = None
    max_level_m: Number | None = None
    weight: NonNegative | None = None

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


class Flow(Table):
    """One gate's effect on one pool: a level rate of `alpha * head^1.5` m/min once it has settled."""

    gate: str
    alpha: Positive
    delay_min: NonNegative = 0.0
    response: list[Number] | None = Field(None, min_length=1, max_length=MAX_LAG_SAMPLES + 1)

    @model_validator(mode="after")
    def _response_sums_to_one(self) -> Self:
        if self.response is not None and abs(sum(self.response) - 1) > 1e-3:
            raise ValueError(f"response must sum to 1, not {sum(self.response):.4g}")
        return self


class Pool(Sensor):
    inflow: list[Flow] = Field(default_factory=list)
    outflow: list[Flow] = Field(default_factory=list)
    waves: list[Number] = Field(default_factory=list, max_length=MAX_WAVE_LAGS)
    initial_level_m: Number | None = None
    initial_std_m: NonNegative | None = None
    process_std_m: NonNegative
    sensor_std_m: Annotated[float, Field(ge=1e-6, le=1e6)]
    offtake_step_m: NonNegative = 0.0
    gain_std: Annotated[float, Field(ge=0, le=0.3)] | None = None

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
