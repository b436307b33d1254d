"""The site file's keys for one gate. Which of them apply depends on what its tag takes."""

import math
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from supervisor.site.opcua import Node, TagKeys
from supervisor.site.structures import STRUCTURES, Structure
from supervisor.site.structures.common import NEEDS_WIDTH
from supervisor.site.tables import Name, NonNegative, Number, Positive

if TYPE_CHECKING:
    Command = str
else:
    Command = Literal[tuple(STRUCTURES)]

KEYS = {command: structure.keys for command, structure in STRUCTURES.items()}
LARGEST_COEFFICIENT = 1.5
TAILWATER_SUFFIX = ".tailwater"


class Gate(TagKeys):
    name: Name
    command: Command = "head"
    prior: Annotated[float, Field(gt=0, lt=1)] = 0.05
    weight: Positive | None = None
    delivery: bool = False

    nominal_head_m: Number = 0.0
    min_head_m: Number = 0.0
    max_head_m: Number | None = None
    nominal_flow_m3s: NonNegative | None = None
    min_flow_m3s: NonNegative = 0.0
    max_flow_m3s: Positive | None = None
    min_opening_m: NonNegative = 0.0
    max_opening_m: Positive | None = None
    min_crest_m: Number | None = None
    max_crest_m: Number | None = None

    max_step_m: Positive | None = None
    max_step_m3s: Positive | None = None
    min_move_m: NonNegative = 0.0
    min_move_m3s: NonNegative = 0.0
    backlash_m: NonNegative = 0.0

    width_m: Annotated[float, Field(ge=0.01, le=1000)] | None = None
    discharge_coefficient: Annotated[float, Field(ge=0.01)] | None = None
    sill_m: Number | None = None
    headwater_m: Number | None = None
    tailwater_m: Number | None = None
    tailwater_share: Annotated[float, Field(ge=0, le=1)] = 1.0
    tailwater_rise: NonNegative = 0.0
    tailwater_node: Node | None = None
    tailwater_scale: Number = 1.0
    tailwater_offset: Number = 0.0

    @property
    def structure(self) -> Structure:
        return STRUCTURES[self.command]

    @property
    def takes_flow(self) -> bool:
        """Whether its command is a flow, and not a length."""
        return self.structure.quantity == "flow"

    @property
    def unit(self) -> str:
        return "m³/s" if self.takes_flow else "m"

    @property
    def lowest(self) -> float:
        """This and the next three are in the unit of the command, and infinite where the site sets none."""
        limits = getattr(self, self.structure.limit_keys[0]), self.sill_m
        return next((float(limit) for limit in limits if limit is not None), -math.inf)

    @property
    def highest(self) -> float:
        limit = getattr(self, self.structure.limit_keys[1])
        return math.inf if limit is None else float(limit)

    @property
    def max_step(self) -> float:
        return self.max_step_m or self.max_step_m3s or math.inf

    @property
    def min_move(self) -> float:
        return self.min_move_m or self.min_move_m3s

    @property
    def follows_the_level(self) -> bool:
        """Whether the same command passes more when the water upstream rises."""
        return self.structure.follows_the_level

    @model_validator(mode="after")
    def _keys_suit_the_command(self) -> Self:
        given = {key for key, field in Gate.model_fields.items() if getattr(self, key) != field.default}
        for key in sorted(given - self.structure.keys):
            if kinds := [f'"{kind}"' for kind, keys in KEYS.items() if key in keys]:
                raise ValueError(f'{key} is for command = {" or ".join(kinds)}, and this is "{self.command}"')
        if getattr(self, self.structure.nominal_key) is None:
            raise ValueError(f'command = "{self.command}" needs {self.structure.nominal_key}')
        for need in self.structure.needs:
            if all(getattr(self, key) is None for key in need.keys):
                raise ValueError(need.message)
        if self.width_m is None and self.discharge_coefficient:
            raise ValueError(NEEDS_WIDTH.message)
        if (self.discharge_coefficient or 0) > LARGEST_COEFFICIENT:
            raise ValueError(
                f"discharge_coefficient has no unit, and is at most {LARGEST_COEFFICIENT}; "
                "a weir's 1.84 in SI units is 0.62"
            )
        if self.tailwater_node and self.sill_m is None and self.tailwater_m is None:
            raise ValueError("tailwater_node needs tailwater_m or sill_m")
        for key, needed in (("rise", "m"), ("share", "m"), ("scale", "node"), ("offset", "node")):
            if f"tailwater_{key}" in given and f"tailwater_{needed}" not in given:
                raise ValueError(f"tailwater_{key} needs tailwater_{needed}")
        if abs(self.tailwater_scale) < 1e-12:
            raise ValueError("tailwater_scale must not be 0")
        return self

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        low, high = self.structure.limit_keys
        if self.structure.is_elevation and self.sill_m is not None and self.lowest <= self.sill_m:
            if self.lowest < self.sill_m:
                raise ValueError(f"{low} is below sill_m")
            low = "sill_m"
        if self.highest <= self.lowest:
            raise ValueError(f"{high} must be above {low}")
        if not self.follows_the_level:
            key = self.structure.nominal_key
            if (nominal := getattr(self, key)) < self.lowest:
                raise ValueError(f"{key} ({nominal}) is below {low}")
            if nominal > self.highest:
                raise ValueError(f"{key} ({nominal}) is above {high}")
        unit = "m3s" if self.takes_flow else "m"
        for key, size in ((f"min_move_{unit}", self.min_move), ("backlash_m", self.backlash_m)):
            if size >= self.max_step:
                raise ValueError(f"{key} must be below max_step_{unit}, or the gate could never move")
            if size >= (self.highest - self.lowest) / 2:
                raise ValueError(f"{key} must be less than half of the range from {low} to {high}")
        return self
