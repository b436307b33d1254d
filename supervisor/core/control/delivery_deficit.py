"""The water that feedback and the probe have borrowed from each delivery, or lent to it."""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.model import Model
from supervisor.core.model.probe_pace import mean_interval

# What is owed is made good by at most this share of the order, and over about so many of the probe's steps:
# any sooner would only make each step larger.
REPAYMENT_STEPS = 6
MOST_SHARE = 0.15
# In samples of the order: a debt past this is more than the probe's own swing, and is repaid ever sooner.
USUAL_OWED = 0.5
# In samples of the order. A long shortfall that the levels forced is reported, and not made up.
MOST_OWED = 3.0


class DeliveryDeficit:
    def __init__(self, model: Model) -> None:
        self._delivery = delivery = model.delivery & bool(model.site.pools)
        self._samples = REPAYMENT_STEPS * mean_interval(model)
        # Over gates: what is owed, in inputs times samples, and what to add to the order for that.
        self._owed, self.repayment = np.zeros((2, delivery.size))

    def update(self, ordered: Floats, sent: Floats, excused: Flags) -> None:
        size = np.abs(ordered) * (self._delivery & ~excused)
        self._owed = clamp(self._owed + ordered - sent, -MOST_OWED * size, MOST_OWED * size)
        haste = np.minimum(1 + (self._owed / (USUAL_OWED * size + 1e-12)) ** 2, REPAYMENT_STEPS / 1.5)
        self.repayment = clamp(haste * self._owed / self._samples, -MOST_SHARE * size, MOST_SHARE * size)
