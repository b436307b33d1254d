"""When a gate is taken to follow only in part. From then on, its estimate stands between command and model.

So the detectors go on watching it and its neighbours, and control knows what a command will do.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core import tuning
from supervisor.core.diagnose.following_fit import FollowingFit, Step
from supervisor.core.model import Model
from supervisor.core.model.following import Following, Manner
from supervisor.core.model.layout import Layout
from supervisor.core.types.diagnosis import DegradedGate

DEGRADED = [manner for manner in Manner if Following(manner).is_degraded]
# A fit finds the level and the offtake from so many samples before the fault.
LEAD_IN = 6
# The detectors' evidence may lack this much for a weak gate; past the second figure, more lack costs nothing.
WEAK_LACKING, MOST_LACKING = 3.0, 5.5
# A suspicion that leads to nothing within so many windows is put down to the model.
PATIENCE_WINDOWS = 2


class Views(NamedTuple):
    """What the detectors make of each gate."""

    # In some doubt; surely at fault and not frozen; under a `gate_blocked` alarm; and probably frozen.
    suspected: Flags
    partial: Flags
    blocked: Flags
    frozen: Flags
    # Beside a pool that seems to answer none of its gates, or that the model cannot speak for.
    undecidable: Flags
    # How far the evidence is from an alarm, and for how many samples it has been building.
    lacking: Floats
    ages: Ints


@dataclass
class Inquiry:
    fit: FollowingFit
    onset_sample: int
    # The candidate that the alarm reports, if one stands.
    adopted: int | None = None
    # For how many samples the detectors have been waiting for a verdict, and have had no suspicion.
    pending: int = 0
    unasked: int = 0


class Degradation:
    """At each sample call `advance`, `take`, and then `update`."""

    def __init__(self, model: Model, layout: Layout) -> None:
        self._model, self._layout = model, layout
        self._steps: deque[Step] = deque(maxlen=model.window + 1 + LEAD_IN)
        self._inquiries: dict[int, Inquiry] = {}
        self._frozen, self._blocked = np.zeros((2, len(model.gate_names)), dtype=bool)

    @property
    def alarms(self) -> dict[int, DegradedGate]:
        return {
            gate: DegradedGate(each.fit.candidates[place], each.fit.followers, place, each.onset_sample)
            for gate, each in self._inquiries.items()
            if (place := each.adopted) is not None
        }

    @property
    def undecided(self) -> list[int]:
        """The gates that look degraded, but not yet surely enough."""
        return [
            gate
            for gate, each in self._inquiries.items()
            if each.adopted is None
            and each.fit.best(DEGRADED)[1]
            > each.fit.best([Manner.SOUND, Manner.FROZEN])[1] + tuning.DOUBT / 3
        ]

    def advance(self, commanded: Floats) -> None:
        for gate, inquiry in self._inquiries.items():
            inquiry.fit.advance(float(commanded[gate]))

    def take(self, step: Step) -> None:
        self._steps.append(step)
        for inquiry in self._inquiries.values():
            inquiry.fit.take(step, self._frozen)

    def update(self, sample: int, views: Views) -> tuple[list[int], bool]:
        """Returns the gates whose detectors are to start over, and whether any estimate has changed."""
        layout, asked = self._layout, views.suspected | views.partial | views.blocked
        if not (self._inquiries or asked.any()) or not self._steps:
            return [], False
        # A fit is void if it took a neighbour wrongly, or if the gate has come back.
        turned, self._frozen = self._frozen != views.frozen, views.frozen
        for gate in list(self._inquiries):
            back = self._blocked[gate] and not views.blocked[gate]
            if self._inquiries[gate].adopted is None and (back or layout.others_beside(gate, turned)):
                del self._inquiries[gate]
        self._blocked = views.blocked
        for gate in asked.nonzero()[0].tolist():
            if gate not in self._inquiries:
                self._inquiries[gate] = self._open(gate, sample, views.ages)

        settled, changed = [], False
        for gate, inquiry in list(self._inquiries.items()):
            before, blocked = inquiry.adopted, bool(views.blocked[gate])
            # It runs out sooner once the detectors are sure.
            pace = (4 if views.partial[gate] else 1) * (not views.frozen[gate] and asked[gate])
            inquiry.pending = (inquiry.pending + pace) * (not blocked)
            inquiry.unasked = (inquiry.unasked + 1) * (not asked[gate])
            overdue = inquiry.pending > PATIENCE_WINDOWS * self._model.window
            rivals = views.suspected & (views.lacking < views.lacking[gate])
            if not views.undecidable[gate] and (overdue or not layout.others_beside(gate, rivals)):
                inquiry.adopted = self._verdict(inquiry, views, gate, overdue=overdue)
            changed |= inquiry.adopted != before
            # A gate that has gone on to freeze keeps the evidence of that.
            has_frozen = inquiry.adopted is None and blocked
            if overdue or (inquiry.adopted != before and not has_frozen):
                settled.append(gate)
                inquiry.pending = 0
            if inquiry.adopted is None and (gate in settled or inquiry.unasked > self._model.window // 2):
                del self._inquiries[gate]
        return settled, changed

    @staticmethod
    def _verdict(inquiry: Inquiry, views: Views, gate: int, *, overdue: bool) -> int | None:
        fit, adopted = inquiry.fit, inquiry.adopted
        best, score = fit.best(DEGRADED)
        sound, frozen = fit.best([Manner.SOUND])[1], fit.best([Manner.FROZEN])[1]
        if views.blocked[gate] and adopted is not None:
            return None
        if adopted is None:
            # The fit must make up for what the detectors' evidence lacks, or holds against it.
            lacking = MOST_LACKING if views.frozen[gate] else min(max(views.lacking[gate], 0.0), MOST_LACKING)
            # Only the detectors can tell a gate that has become weak from a gain that was always wrong.
            if views.lacking[gate] > WEAK_LACKING and not views.blocked[gate]:
                sound = max(sound, fit.best([Manner.WEAK])[1])
            if overdue:
                return best if score > sound + tuning.DOUBT else None
            return best if score > max(sound, frozen) + tuning.SUSPICION / 2 + 1.5 * lacking else None
        if sound > max(score, fit.scores[adopted] + tuning.SUSPICION):
            return None
        return best if score > max(sound, fit.scores[adopted]) + tuning.DOUBT else adopted

    def _open(self, gate: int, sample: int, ages: Ints) -> Inquiry:
        steps, age = list(self._steps), int(ages[gate])
        first = max(len(steps) - max(age, 1), 1)
        start = float(steps[first - 1].commanded[gate])
        usual = float(np.mean([step.commanded[gate] for step in steps[:first]]))
        gains = steps[max(first - LEAD_IN, 0)].gains
        fit = FollowingFit(self._model, self._layout, gate, gains, start, usual)
        for place in range(max(first - LEAD_IN, 0), len(steps)):
            if place >= first:
                fit.advance(float(steps[place].commanded[gate]))
            fit.take(steps[place], self._frozen & (len(steps) - place <= ages), at_fault=place >= first)
        return Inquiry(fit, sample - age)

    def pack(self, first_sample: int, by_levels: Floats) -> dict[str, Any]:
        """As JSON types. `by_levels` is what the levels have added to each input since the first sample."""
        return {
            self._model.gate_names[gate]: {
                "manner": each.following.manner.value,
                "share": each.following.share,
                "lag": each.following.lag,
                "bound": each.following.bound + float(by_levels[gate]),
                "start": each.followers.start + float(by_levels[gate]),
                "reached": each.reached + float(by_levels[gate]),
                "onset_sample": first_sample + each.onset_sample,
            }
            for gate, each in self.alarms.items()
        }

    def restore(self, stored: Mapping[str, Any], first_sample: int, gains: list[Floats]) -> None:
        """Without the gates that the site no longer has."""
        self._inquiries = {}
        for name, each in stored.items():
            if (gate := self._model.gate_index.get(name)) is not None:
                following = Following(Manner(each["manner"]), each["share"], each["lag"], each["bound"])
                bounded = following.manner in (Manner.CAPPED, Manner.FLOORED)
                start = each["start" if following.manner is Manner.WEAK else "reached"]
                usual = following.bound if bounded else start
                fit = FollowingFit(self._model, self._layout, gate, gains, start, usual)
                self._inquiries[gate] = Inquiry(
                    fit, each["onset_sample"] - first_sample, fit.assume(following)
                )
