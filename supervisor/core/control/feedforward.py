"""The timed orders, as the regulator previews them."""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.model import Model
from supervisor.orders.routing import LONGEST_RAMP, Routed
from supervisor.orders.timed import TimedOrder, ordered_flows

# Orders are routed anew at least this often.
ROUTED_SAMPLES = 48
# A gate is busy for so many samples on both sides of a move of this share of its nominal flow.
BUSY_SAMPLES = 6
BUSY_SHARE = 0.05
# Someone may well move a gate that is cut. So no pool behind it is drained or filled for a later change.
CUT_PREVIEW_S = 3 * 3600


@dataclass(frozen=True)
class Preview:
    """Rows are this sample and the later ones of the horizon."""

    # (samples, gates): what orders add to each input, and how far they move it from the last sample's.
    inputs: Floats
    moves: Floats
    # (1 + samples, sensors), starting with the last sample's.
    offtakes_m3s: Floats
    # Over gates: those that orders are moving, have just moved, or are about to.
    busy: Flags


class Feedforward:
    """`followed` is what orders had added to each input when an earlier controller stopped."""

    def __init__(self, model: Model, horizon: int, followed: Floats) -> None:
        self._model, self._horizon, self.followed = model, horizon, followed
        self.orders: tuple[TimedOrder, ...] = ()
        # The orders at the last sample. None before the first.
        self._earlier: tuple[TimedOrder, ...] | None = None
        # How far someone else has moved the gates since, and what they have yet to catch up.
        self.moved_meanwhile, self._behind = np.zeros((2, followed.size))
        self._routed: Routed | None = None
        self._cut, self._busy_for = b"", np.zeros(followed.size, dtype=int)

    def flows_m3s(self, sample: int) -> Floats:
        """Over the sensors and then the gates: what is ordered there in this sample."""
        flows: Floats = ordered_flows(self.orders, self._model.router.columns, sample, 1)[0]
        return flows

    def preview(self, sample: int, cut: Flags) -> Preview | None:
        """Once a sample. No demand passes through the gates that are `cut`. None with nothing ordered."""
        if not (self.orders or self._earlier or self.followed.any() or self._behind.any()):
            self._earlier = ()
            return None
        routed, earlier = self._routed, self._earlier
        if (
            self.orders != earlier
            or not routed
            or sample > routed.first + ROUTED_SAMPLES
            or cut.tobytes() != self._cut
        ):
            self.orders = tuple(order for order in self.orders if order.end > sample - 2 * LONGEST_RAMP)
            routed = self._routed = self._route(self.orders, sample - 1, cut)
            if earlier is None:
                due = routed.inputs[0] - self.followed
                self._behind = clamp(due - self.moved_meanwhile, np.minimum(due, 0.0), np.maximum(due, 0.0))
            elif self.orders != earlier:
                self._behind = (
                    self._behind + routed.inputs[0] - self._route(earlier, sample - 1, cut).inputs[0]
                )
            self._earlier, self._cut = self.orders, cut.tobytes()
        rows = slice(sample - 1 - routed.first, sample + self._horizon - routed.first)
        inputs = routed.inputs[rows]
        moves = inputs[1:] - inputs[0]
        if self._behind.any():
            # What a late order should have done already is done at the pace of any other.
            reach = np.outer(np.arange(1, len(moves) + 1), self._model.router.pace)
            caught_up = clamp(self._behind * ~cut, -reach, reach)
            moves, self._behind = moves + caught_up, self._behind * ~cut - caught_up[0]
        self.followed = inputs[1] - self._behind
        large = np.abs(moves[:BUSY_SAMPLES]) > BUSY_SHARE * self._model.nominal_inputs
        self._busy_for = np.where(large[0], BUSY_SAMPLES, self._busy_for - 1)
        inputs, offtakes = inputs[1:], routed.offtakes_m3s[rows]
        if cut.any():
            pools, gates = self._model.router.behind(cut)
            soon = np.minimum(np.arange(len(inputs)), round(CUT_PREVIEW_S / self._model.site.sample_time_s))
            inputs, moves = (np.where(gates, each[soon], each) for each in (inputs, moves))
            offtakes = np.where(pools, offtakes[np.append(0, 1 + soon)], offtakes)
        return Preview(inputs, moves, offtakes, large.any(axis=0) | (self._busy_for > 0))

    def _route(self, orders: tuple[TimedOrder, ...], first: int, cut: Flags) -> Routed:
        return self._model.router.route(orders, first, ROUTED_SAMPLES + self._horizon + 1, cut)
