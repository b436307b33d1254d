"""The water that feedback and the probe have borrowed from each delivery, or lent to it."""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp

# What is owed is made good over about so many samples, by at most this share of the order.
REPAYMENT_SAMPLES = 12
MOST_SHARE = 0.06
# In samples of the order. A long shortfall that the levels forced is reported, and not made up.
MOST_OWED = 3.0


class DeliveryAccount:
    def __init__(self, delivery: Flags) -> None:
        self._delivery = delivery
        # Over gates: what is owed, in inputs times samples, and what to add to the order for that.
        self._owed, self.repayment = np.zeros((2, delivery.size))

    def enter(self, ordered: Floats, sent: Floats, excused: Flags) -> None:
        size = np.abs(ordered) * (self._delivery & ~excused)
        self._owed = clamp(self._owed + ordered - sent, -MOST_OWED * size, MOST_OWED * size)
        self.repayment = clamp(self._owed / REPAYMENT_SAMPLES, -MOST_SHARE * size, MOST_SHARE * size)
