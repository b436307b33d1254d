"""The site file as a whole."""

import math
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from supervisor.site.display import Display, Unit
from supervisor.site.feeds import Feeds, JournalSettings
from supervisor.site.gate import TAILWATER_SUFFIX, Gate
from supervisor.site.node_ids import parse_node
from supervisor.site.opcua import Opcua
from supervisor.site.plant import (
    SECOND_SUFFIX,
    Instrument,
    Pool,
    SecondSensor,
    Sensor,
    System,
    Tailwater,
    TailwaterModel,
)
from supervisor.site.tables import Name, NonNegative, Positive, Table

MAX_WINDOW = 100
MAX_GATES = 1000

Formulation = Literal["pure_control", "min_control", "min_detection"]


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(f"{name!r:.60} is not a time zone, such as 'Australia/Sydney'") from None
    return name


class PlannerSettings(Table):
    formulation: Formulation
    max_detection_bound: Positive | None = None
    max_control_cost: Positive | None = None
    probe_level_rms_m: Positive | None = None
    probe_step_share: Annotated[float, Field(gt=0, le=1)] = 0.75
    probe_flow_share: Annotated[float, Field(gt=0, le=0.9)] = 0.5
    max_travel_m_per_day: Positive | None = None
    max_moves_per_day: Annotated[float, Field(ge=1, le=1e9)] | None = None
    delivery_rms_share: Annotated[float, Field(gt=0, le=0.9)] | None = None
    feedback: bool = True
    response_samples: Annotated[float, Field(ge=1, le=100)] = 2.0

    @model_validator(mode="after")
    def _formulation_has_its_budget(self) -> Self:
        if self.formulation == "min_control" and self.max_detection_bound is None:
            raise ValueError("min_control needs max_detection_bound")
        if self.formulation == "min_detection" and not (self.max_control_cost or self.probe_level_rms_m):
            raise ValueError("min_detection needs max_control_cost or probe_level_rms_m")
        return self

    @property
    def steps(self) -> bool:
        """Whether the probe is the one for a working channel, and not one of the paper's plans."""
        return self.formulation == "min_detection" and self.probe_level_rms_m is not None

    @property
    def has_budget(self) -> bool:
        """Only that probe, under feedback, can keep one."""
        return self.steps and self.feedback and bool(self.max_travel_m_per_day or self.max_moves_per_day)


class DetectorSettings(Table):
    blocked: Literal["closed", "hold"] = "hold"
    false_alarms_per_year: Annotated[float, Field(ge=1e-9, le=1e6)] = 1.0
    mode_priors: list[NonNegative] | None = None


class Site(Table):
    """A validated site file. Attributes are named as its keys; `gates` and `pools` hold the entries."""

    format: Literal[1] = 1
    name: Name
    sample_time_s: Annotated[float, Field(ge=1e-3, le=86_400)]
    window: int = Field(ge=1, le=MAX_WINDOW)
    timezone: Annotated[str, AfterValidator(_zone)] | None = None
    display: Display = Display()
    opcua: Opcua
    planner: PlannerSettings
    detector: DetectorSettings = DetectorSettings()
    journal: JournalSettings = JournalSettings()
    feeds: Feeds = Feeds()
    gates: list[Gate] = Field(alias="gate", min_length=1, max_length=MAX_GATES)
    pools: list[Pool] = Field(alias="pool", default_factory=list, max_length=MAX_GATES)
    tailwater_models: list[TailwaterModel] = Field(
        alias="tailwater", default_factory=list, max_length=MAX_GATES
    )
    outputs: list[Sensor] = Field(alias="sensor", default_factory=list)
    system: System | None = None

    @model_validator(mode="after")
    def _units_are_a_channels(self) -> Self:
        if self.system and self.display != Display():
            raise ValueError("display: a [system] has no lengths or flows to convert")
        return self

    @property
    def is_working_channel(self) -> bool:
        """And not one of the paper's settings."""
        return self.detector.blocked == "hold" and bool(self.pools)

    @property
    def sensors(self) -> list[Sensor]:
        """The levels that are held: the pools, or the general form's sensors."""
        return [*self.pools, *self.outputs]

    @property
    def tailwaters(self) -> list[Tailwater]:
        return [
            Tailwater(
                name=gate.name + TAILWATER_SUFFIX,
                node=gate.tailwater_node,
                server=gate.server,
                scale=gate.tailwater_scale,
                offset=gate.tailwater_offset,
                usual_m=gate.sill_m or 0.0 if gate.tailwater_m is None else gate.tailwater_m,
            )
            for gate in self.gates
            if gate.tailwater_node
        ]

    @property
    def tailwater_sources(self) -> list[int]:
        """For each of the `tailwaters`: the place of the first that has the same tag."""
        firsts: dict[object, int] = {}
        return [
            firsts.setdefault((each.server, parse_node(each.node)), place)
            for place, each in enumerate(self.tailwaters)
        ]

    @property
    def tailwater_pools(self) -> list[Pool]:
        """Each tailwater that has a model, as a pool whose far end is not on record."""
        sensors = {each.name: each for each in self.tailwaters}
        return [
            Pool.model_construct(
                node=sensors[own.name].node, setpoint_m=sensors[own.name].usual_m, **dict(own)
            )
            for own in self.tailwater_models
        ]

    @property
    def second_sensors(self) -> list[SecondSensor]:
        return [
            SecondSensor(name=pool.name + SECOND_SUFFIX, usual_m=pool.setpoint_m, **dict(pool.second))
            for pool in self.pools
            if pool.second
        ]

    @property
    def auxiliaries(self) -> list[Tailwater | SecondSensor]:
        """The readings beside the levels that are held."""
        return [*self.tailwaters, *self.second_sensors]

    @property
    def instruments(self) -> list[Instrument]:
        """Everything that is read at each sample."""
        return [*self.sensors, *self.auxiliaries]

    @property
    def tagged(self) -> list[Gate | Instrument]:
        """Everything that has a tag: the instruments, and then the gates."""
        return [*self.instruments, *self.gates]

    @property
    def zone(self) -> ZoneInfo | None:
        """None stands for the host's own."""
        return ZoneInfo(self.timezone) if self.timezone else None

    def unit_of(self, gate: Gate) -> Unit:
        """In which people see its commands."""
        return self.display.flow if gate.takes_flow else self.display.length

    def mean_exponent(self, gate: Gate) -> float:
        """Of commands that change within a sample, the mean of this power passes the same water."""
        return gate.structure.exponent if self.pools else 1.0

    def bed_m(self, pool: Pool) -> float:
        """As given, or else the lowest sill of its outflows. With neither, it never runs dry."""
        if pool.bed_m is not None:
            return pool.bed_m
        drains = {flow.gate for flow in pool.outflow}
        return min(
            (g.sill_m for g in self.gates if g.sill_m is not None and g.name in drains), default=-math.inf
        )

    def headwater_m(self, gate: Gate) -> float:
        """The usual level in front of a gate: the setpoint of the pool that it drains, if there is one."""
        drained = (pool.setpoint_m for pool in self.pools for flow in pool.outflow if flow.gate == gate.name)
        return next(drained, gate.headwater_m or 0.0)
