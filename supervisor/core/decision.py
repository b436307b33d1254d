"""What the core reports at each sample."""

from dataclasses import dataclass, field

from supervisor.conditions import Balance, BlindSpell, Condition
from supervisor.core.types.plan import Plan
from supervisor.instruments import InstrumentRecord


@dataclass(frozen=True)
class Finding:
    """What the readings and commands so far show."""

    sample: int
    # Gates whose `gate_blocked` alarm is active.
    alarmed: set[str]
    # P(blocked) from the detector that ends at this sample; None until one does.
    window_probability: dict[str, float] | None
    # The blocked gates in that detector's most probable mode.
    window_mode: set[str] | None
    # P(blocked) from the running detector that best explains each gate's pools: the one to show people.
    probability: dict[str, float]
    # Everything that is wrong now, attacks included.
    conditions: tuple[Condition, ...]
    # Every gate on which an attack would not be named now, however briefly.
    unwatched: dict[str, BlindSpell] = field(default_factory=dict, kw_only=True)
    # Over the last sample, wherever water can be ordered: the extra flow that was, and all that left.
    ordered_m3s: dict[str, float] = field(default_factory=dict, kw_only=True)
    delivered_m3s: dict[str, float | None] = field(default_factory=dict, kw_only=True)
    # What each gate should have passed over the last sample; in a decision, what its new command should.
    # None where the site does not give a gate's flow in m³/s.
    flows_m3s: dict[str, float | None] = field(default_factory=dict, kw_only=True)
    # The pools whose water balance is watched.
    balances: dict[str, Balance] = field(default_factory=dict, kw_only=True)
    # By name: what became of each instrument's reading.
    instruments: dict[str, InstrumentRecord] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class Decision(Finding):
    """A finding, and what to do about it."""

    # What to write to each gate's tag, whatever that takes. `commands` is the same.
    heads_m: dict[str, float]
    # The heads without the probe, within one step of `heads_m`: where to leave the gates on a clean stop.
    resting_heads_m: dict[str, float]
    # The level that each pool is being held to.
    setpoints_m: dict[str, float]
    # The plan that begins at this sample; None in the middle of a window.
    new_plan: Plan | None
    # Those of the conditions that do not follow from the readings and commands, so a replay needs them.
    control_conditions: tuple[Condition, ...] = field(default=(), kw_only=True)
    # The gates that are being tested on their own.
    under_test: set[str] = field(default_factory=set, kw_only=True)

    @property
    def commands(self) -> dict[str, float]:
        return self.heads_m
