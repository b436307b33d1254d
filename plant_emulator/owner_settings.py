"""The scenario file's `[level_loops]`, `[by_hand]` and `[operator]` tables.

Gains, moves and steps are in the unit of the gate's command: metres, or m³/s for a "flow" gate.
"""

from typing import Annotated, Self

from pydantic import Field, model_validator

from supervisor.errors import InputError, suggest
from supervisor.site import Site
from supervisor.site.tables import NonNegative, Number, Positive, Table

Hour = Annotated[float, Field(ge=0, le=24)]
Share = Annotated[float, Field(ge=0, le=0.5)]


class Holding(Table):
    # By default the pool in front of the gate, at the site's setpoint.
    holds: str | None = None
    setpoint_m: Number | None = None


class LoopSettings(Holding):
    """A filtered PI loop. `gain` is the move for a metre of level error."""

    gain: Positive = 1.0
    integral_min: Positive = 120.0
    filter_min: NonNegative = 15.0
    deadband_m: NonNegative = 0.0
    # The site's own least move and largest step apply as well.
    min_move: NonNegative = 0.005
    max_step: Positive | None = None

    @model_validator(mode="after")
    def _can_move(self) -> Self:
        if self.max_step is not None and self.min_move >= self.max_step:
            raise ValueError("min_move must be below max_step, or the gate could never move")
        return self


class HandSettings(Holding):
    """`trim` is the move for a metre of level error, once that is over `tolerance_m`."""

    step: Positive = 0.01
    # By default it follows from the gate's law and the pool's size.
    trim: NonNegative | None = None
    tolerance_m: NonNegative = 0.02


class OperatorSettings(Table):
    """The one person who sets every gate that is worked by hand. Sample 0 is at midnight."""

    rounds_per_day: Annotated[int, Field(ge=1, le=24)] = 2
    # Rounds start between these hours of the day.
    hours: Annotated[list[Hour], Field(min_length=2, max_length=2)] = Field(default=[6.0, 17.0])
    # The mean time from one gate to the next.
    drive_min: Annotated[float, Field(ge=0, le=240)] = 25.0
    # Standard deviations: of the error in judging a change of demand, as a share of that change;
    # and of the demand beyond the last gates, as a share of their nominal flow.
    error_share: Share = 0.2
    tail_demand_share: Share = 0.0

    @model_validator(mode="after")
    def _hours_are_ordered(self) -> Self:
        if self.hours[1] <= self.hours[0]:
            raise ValueError("hours must be [earliest, latest]")
        return self


def pools_beside(site: Site, gate: str) -> dict[str, int]:
    """1 with the pool in front of the gate, which it lowers by opening, and then -1 with the one behind."""
    front = {pool.name: 1 for pool in site.pools if any(flow.gate == gate for flow in pool.outflow)}
    return front | {pool.name: -1 for pool in site.pools if any(flow.gate == gate for flow in pool.inflow)}


def held_pool(site: Site, gate: str, holding: Holding) -> str | None:
    return holding.holds or next((pool for pool, sign in pools_beside(site, gate).items() if sign > 0), None)


def check_owned(site: Site, loops: dict[str, LoopSettings], by_hand: dict[str, HandSettings]) -> None:
    gates = {gate.name: gate for gate in site.gates}
    for table, entries in (("level_loops", loops), ("by_hand", by_hand)):
        for name, holding in entries.items():
            if not site.pools:
                raise InputError(f"{table}: needs a site with pools, not a [system] table")
            if name not in gates:
                raise InputError(f"{table}: unknown gate {name!r}{suggest(name, gates)}")
            if holding.holds is not None and holding.holds not in (beside := pools_beside(site, name)):
                choice = " or ".join(beside) or "and it has none"
                raise InputError(f"{table}.{name}.holds: must be a pool beside the gate, {choice}")
            if held_pool(site, name, holding) is None and (name in loops or holding.setpoint_m is not None):
                raise InputError(f"{table}.{name}.holds: is needed, since no pool lies in front of the gate")
    for name, loop in loops.items():
        if name in by_hand:
            raise InputError(f"by_hand.{name}: this gate is also under level_loops")
        if loop.min_move >= gates[name].max_step:
            raise InputError(f"level_loops.{name}.min_move: must be below the site's largest step")
        if loop.max_step is not None and loop.max_step <= gates[name].min_move:
            raise InputError(f"level_loops.{name}.max_step: must be above the site's least move")
