"""The scenario file's `[swmm]` table: the geometry that a site file does not hold."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from supervisor.site.tables import Table

# Banks, and the travel of a gate, reach this many target depths above the bed.
BANK_DEPTHS = 2.5


class Reach(Table):
    """One pool: a trapezoidal channel, with its sensor, offtake and outflow gates at the tail."""

    length_m: Annotated[float, Field(ge=20, le=100_000)]
    bed_width_m: Annotated[float, Field(ge=0.1, le=500)]
    side_slope: Annotated[float, Field(ge=0, le=10)] = 1.5
    bed_slope: Annotated[float, Field(ge=0, le=0.01)]
    manning_n: Annotated[float, Field(ge=0.005, le=0.2)]
    # At the tail, when the level is at the pool's setpoint.
    depth_m: Annotated[float, Field(ge=0.1, le=20)]
    # Water spills where it is deeper than this.
    bank_m: Annotated[float, Field(ge=0.1, le=50)] | None = None
    segments: Annotated[int, Field(ge=1, le=200)] = 8

    @model_validator(mode="after")
    def _banks_hold_the_water(self) -> Self:
        if self.bank_m is not None and self.bank_m <= self.depth_m:
            raise ValueError("bank_m must be above depth_m")
        return self

    @property
    def bank(self) -> float:
        return self.bank_m or BANK_DEPTHS * self.depth_m


class SwmmSettings(Table):
    pools: dict[str, Reach]
    # For the gates whose site gives none.
    gate_widths_m: dict[str, Annotated[float, Field(ge=0.01, le=500)]] = Field(default_factory=dict)
    # From the bed in front of a gate to the bed behind it.
    drops_m: dict[str, Annotated[float, Field(ge=0, le=100)]] = Field(default_factory=dict)
    # How often each gate's own controller moves its crest.
    gate_period_s: Annotated[int, Field(ge=1, le=3600)] = 30
