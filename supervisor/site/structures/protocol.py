"""What the rest of Weirwatch may ask of a kind of structure."""

from collections.abc import Sequence
from typing import Literal, NamedTuple, Protocol

from supervisor.arrays import Floats

Quantity = Literal["length", "flow"]


class Stage(NamedTuple):
    """The water at each gate."""

    # How far the headwater is above its usual level.
    rise: Floats
    # The headwater less the tailwater, before the gate's own flow has raised that. Infinite in free flow.
    drop: Floats


class GateKeys(Protocol):
    """Those of a gate's keys that a law reads."""

    @property
    def width_m(self) -> float | None: ...
    @property
    def discharge_coefficient(self) -> float | None: ...
    @property
    def tailwater_rise(self) -> float: ...


class Need(NamedTuple):
    """A gate that gives none of these keys is refused with this message."""

    keys: tuple[str, ...]
    message: str


class Sizes(NamedTuple):
    """What a table of geometry says of a gate. NaN is not given."""

    flow_m3s: float
    width_m: float
    # The usual level in front of it, and its sill on that scale.
    level_m: float
    sill_m: float


class Law(Protocol):
    """For several gates of one kind, over which the last axis runs. Every result is a new array."""

    def to_input(self, positions: Floats, stage: Stage) -> Floats:
        """The model's input at these positions."""

    def to_position(self, inputs: Floats, stage: Stage) -> Floats:
        """The inverse. It is finite even for an input that the gate cannot pass."""

    def backwater(self, positions: Floats, stage: Stage) -> Floats:
        """How far the gates' own flows have raised their tailwaters, where `stage.drop` is as measured."""


class Structure(Protocol):
    # What its command is measured in.
    quantity: Quantity
    # Whether the command is a height on the levels' scale, so that a higher one passes less.
    is_elevation: bool
    # Whether the water goes over a crest, or through an opening. Through a pump it does neither.
    is_weir: bool
    is_orifice: bool
    # Whether its own controller moves its crest with the water. Then the setpoint may freeze, or the crest.
    holds_head: bool
    # Whether the same command passes more when the water upstream rises.
    follows_the_level: bool
    # Whether the model's input is in m³/s. If not, a unit of it passes `conveyance`.
    input_is_flow: bool
    # Of commands that change within a sample, the mean of this power passes the same water.
    exponent: float
    # The discharge coefficient where the site gives none.
    usual_coefficient: float

    # The site keys that suit this kind, beside those that suit every kind; and those that it must have.
    keys: frozenset[str]
    needs: tuple[Need, ...]
    # The keys of its lowest and highest command, and of its usual input.
    limit_keys: tuple[str, str]
    nominal_key: str

    def conveyance(self, gate: GateKeys) -> float:
        """The constant in front of the law. NaN where the site does not give enough to know it."""

    def law(self, gates: Sequence[GateKeys], depth: Floats) -> Law:
        """`depth` is that of the usual headwater over each gate's sill."""

    def first_keys(self, sizes: Sizes) -> dict[str, float]:
        """For a first site file: a guess at its limits, after its usual input unless it follows the level."""
