"""The scenario file's `[swmm]` table: the geometry that a site file does not hold."""

from typing import Annotated

from pydantic import Field

from supervisor.site.tables import Table


class Reach(Table):
    """One pool: a trapezoidal channel, with its sensor, offtake and outflow gates at the tail."""

    length_m: Annotated[float, Field(ge=20, le=100_000)]
    bed_width_m: Annotated[float, Field(ge=0.1, le=500)]
    side_slope: Annotated[float, Field(ge=0, le=10)] = 1.5
    bed_slope: Annotated[float, Field(ge=0, le=0.01)]
    manning_n: Annotated[float, Field(ge=0.005, le=0.2)]
    # At the tail, when the level is at the pool's setpoint.
    depth_m: Annotated[float, Field(ge=0.1, le=20)]
    segments: Annotated[int, Field(ge=1, le=200)] = 8


class SwmmSettings(Table):
    pools: dict[str, Reach]
    gate_widths_m: dict[str, Annotated[float, Field(ge=0.01, le=500)]]
    # How often each gate's own controller moves its crest.
    gate_period_s: Annotated[int, Field(ge=1, le=3600)] = 30
