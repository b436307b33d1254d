"""What the core reports at each sample."""

from dataclasses import dataclass

from supervisor.conditions import Condition
from supervisor.core.planning.plan import Plan


@dataclass(frozen=True)
class Finding:
    """What the readings and commands so far show."""

    sample: int
    # Gates whose attack alarm is active.
    alarmed: set[str]
    # P(blocked) from the detector that ends at this sample; None until one does.
    window_probability: dict[str, float] | None
    # The blocked gates in that detector's most probable mode.
    window_mode: set[str] | None
    # P(blocked) from the running detector that best explains each gate's pools: the one to show people.
    probability: dict[str, float]
    # Everything that is wrong now, attacks included.
    conditions: tuple[Condition, ...]


@dataclass(frozen=True)
class Decision(Finding):
    """A finding, and what to do about it."""

    heads_m: dict[str, float]
    # The heads without the probe, within one step of `heads_m`: where to leave the gates on a clean stop.
    resting_heads_m: dict[str, float]
    # The level that each pool is being held to.
    setpoints_m: dict[str, float]
    # The plan that begins at this sample; None in the middle of a window.
    new_plan: Plan | None
