"""Replaying a record with no probe as `weirwatch replay` does, and staging failed moves on it."""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from supervisor.arrays import Floats
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.pilot.failed_moves import copy_of
from supervisor.commissioning.replay import Replayed
from supervisor.conditions import ATTACK_KINDS
from supervisor.core.observer import Observer
from supervisor.core.passive.monitor import PassiveMonitor


@dataclass
class Tally:
    """Of the samples that were counted."""

    samples: int = 0
    under_attack_alarm: int = 0
    alarms: int = 0
    # The time, the kind and the place of each.
    attack_alarms: list[tuple[str, str, str]] = field(default_factory=list)

    def count(self, replayed: Iterable[Replayed]) -> "Tally":
        for each in replayed:
            raised = [event for event in each.events if event["event"] == "alarm_raised"]
            self.samples += 1
            self.under_attack_alarm += any(c.kind in ATTACK_KINDS for c in each.finding.conditions)
            self.alarms += len(raised)
            self.attack_alarms += [
                (event["time"], event["kind"], event.get("gate") or event["pool"])
                for event in raised
                if event["kind"] in ATTACK_KINDS
            ]
        return self


def staged_delay(monitor: Observer, later: History, offsets_m: Floats) -> int | None:
    """In how many samples the gate is named, if its record says that it moved by `offsets_m` and it did not.

    None if it is not named within the `later` rows. The caller leaves out a gate under an alarm.
    """
    assert isinstance(monitor, PassiveMonitor)
    twin, gate = copy_of(monitor), int(np.abs(offsets_m).argmax())
    readings = later.readings_m(monitor.model.site)
    for row, (own, applied) in enumerate(zip(readings, later.applied_m, strict=True)):
        for condition in twin.observe_arrays(own, applied + offsets_m).conditions:
            if condition.kind in ATTACK_KINDS and condition.gate == monitor.model.gate_names[gate]:
                return row + 1
    return None
