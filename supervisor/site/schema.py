"""The site file as a whole."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from supervisor.site.feeds import Feeds, JournalSettings
from supervisor.site.opcua import Opcua
from supervisor.site.plant import Gate, Pool, Sensor, System
from supervisor.site.tables import Name, NonNegative, Positive, Table

MAX_WINDOW = 100
MAX_GATES = 1000
WEIR_EXPONENT = 1.5

Formulation = Literal["pure_control", "min_control", "min_detection"]


class PlannerSettings(Table):
    formulation: Formulation
    max_detection_bound: Positive | None = None
    max_control_cost: Positive | None = None
    probe_level_rms_m: Positive | None = None
    probe_step_share: Annotated[float, Field(gt=0, le=1)] = 0.75
    probe_flow_share: Annotated[float, Field(gt=0, le=0.9)] = 0.5
    feedback: bool = True
    response_samples: Annotated[float, Field(ge=1, le=100)] = 2.0

    @model_validator(mode="after")
    def _formulation_has_its_budget(self) -> Self:
        if self.formulation == "min_control" and self.max_detection_bound is None:
            raise ValueError("min_control needs max_detection_bound")
        if self.formulation == "min_detection" and not (self.max_control_cost or self.probe_level_rms_m):
            raise ValueError("min_detection needs max_control_cost or probe_level_rms_m")
        return self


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
    opcua: Opcua
    planner: PlannerSettings
    detector: DetectorSettings = DetectorSettings()
    journal: JournalSettings = JournalSettings()
    feeds: Feeds = Feeds()
    gates: list[Gate] = Field(alias="gate", min_length=1, max_length=MAX_GATES)
    pools: list[Pool] = Field(alias="pool", default_factory=list, max_length=MAX_GATES)
    outputs: list[Sensor] = Field(alias="sensor", default_factory=list)
    system: System | None = None

    @property
    def sensors(self) -> list[Sensor]:
        """Everything that is read at each sample: the pools, or the general form's sensors."""
        return [*self.pools, *self.outputs]

    @property
    def tagged(self) -> list[Gate | Sensor]:
        """Everything that has a tag: the sensors, and then the gates."""
        return [*self.sensors, *self.gates]

    @property
    def head_exponent(self) -> float:
        """The model's input is `head ** head_exponent`; the general form takes commands as they are."""
        return 1.0 if self.system else WEIR_EXPONENT
