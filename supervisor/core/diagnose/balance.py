"""Each pool's water balance against its orders. Theft, a leak and a drifting sensor all show in it alike."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.conditions import Balance, Condition, Kind
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.site.display import Unit

# The balance is a mean over this share of a day. Errors of storage cancel in it.
SPAN_DAYS = 0.5
# With no tolerance given, a pool has its largest unannounced offtake, and this share of its flow.
TOLERANCE_SHARE = 0.05
# A gate's flow is known no better than this. Its gain is learnt from steps, which waves can mislead,
# so this share of what was learnt stays in doubt.
LEAST_FLOW_ERROR, LEARNT_ERROR = 0.01, 0.5
# The uncertainty that is shown, and that the tolerance must be passed by.
SIGMAS = 2.0


class Balances:
    """A pool is watched if it has a tolerance, or has an area and the site has had an order."""

    def __init__(self, model: Model) -> None:
        self._unit = model.site.display.flow
        self._model, pools, schedule = model, model.site.pools, model.schedule
        self._names, self.has_orders = [pool.name for pool in pools], False
        self._given = np.array([pool.unordered_tolerance_m3s or np.nan for pool in pools])
        self._has_area = np.array(
            [bool(pool.area_m2) and pool.keeps_a_balance and model.holds for pool in pools], dtype=bool
        )
        self._m3s = np.array([(pool.area_m2 or 0.0) / model.site.sample_time_s for pool in pools])
        steps = np.array([pool.offtake_step_m for pool in pools])
        usual = (steps + TOLERANCE_SHARE * schedule.nominal) * self._m3s if pools else steps
        self._tolerance = np.where(np.isnan(self._given), usual, self._given)
        self._span = max(round(SPAN_DAYS * model.samples_a_day), 4)
        # Running means, which forget over about half the span: of the weight, the loss, and its doubt.
        self._means = np.zeros((3, len(pools)))
        self._noise = np.array([[pool.process_std_m, pool.sensor_std_m] for pool in pools]).reshape(-1, 2).T
        self.alarm = Latch(self._names, model.window // 2 + 1, model.window // 2 + 1)
        self.latest: dict[str, Balance] = {}

    @property
    def is_on(self) -> bool:
        return bool((self._has_area & (self.has_orders | ~np.isnan(self._given))).any())

    def update(
        self, unordered_m3s: Floats, inputs: Floats, gains: list[Floats], variances: list[Floats]
    ) -> None:
        """`unordered_m3s` is one sample's, by the site's gate laws, and NaN where it cannot be known."""
        by_gains, variance = np.zeros((2, self._m3s.size))
        for stack, gain, own in zip(self._model.stacks, gains, variances, strict=True):
            flows = stack.gains * inputs[stack.gates]
            by_gains[stack.members] = (flows * (gain - 1)).sum(axis=1)
            errors = own + LEAST_FLOW_ERROR**2 + (LEARNT_ERROR * (gain - 1)) ** 2
            variance[stack.members] = (flows**2 * errors).sum(axis=1)
        known, memory = ~np.isnan(unordered_m3s), self._span / 2
        now = np.array([known, unordered_m3s + by_gains * self._m3s, np.sqrt(variance) * self._m3s])
        self._means += (np.where(known, now, 0.0) - self._means) / memory
        weight = self._means[0]
        loss, doubt = self._means[1:] / np.maximum(weight, 1e-9)
        noise = np.hypot(self._noise[0] / np.sqrt(self._span), self._noise[1] / memory) * self._m3s
        doubt = SIGMAS * np.hypot(doubt, noise / np.maximum(weight, 1e-9))
        shown = self._has_area & (self.has_orders | ~np.isnan(self._given)) & (weight > 0.5)
        self.alarm.update(
            np.abs(loss) > self._tolerance + doubt, np.abs(loss) < self._tolerance + doubt / 2, shown
        )
        self.latest = {
            self._names[pool]: Balance(float(loss[pool]), float(doubt[pool]), float(self._tolerance[pool]))
            for pool in shown.nonzero()[0].tolist()
        }

    def conditions(self) -> list[Condition]:
        found = []
        for name in self.alarm.raised() if self.is_on else ():
            balance = self.latest.get(name)
            more = "More water leaves or enters" if balance is None else _size(balance, self._unit)
            message = (
                f"{more} {name} than its orders explain. It may be theft, a leak, rain or a drifting sensor: "
                "levels alone cannot tell."
            )
            found.append(Condition(Kind.UNORDERED_FLOW, message, pool=name))
        return found


def _size(balance: Balance, unit: Unit) -> str:
    """To one figure, so that the message holds still."""
    flow = np.format_float_positional(abs(balance.unordered_m3s) / unit.size, 1, fractional=False, trim="-")
    return f"About {flow} {unit.name} more {'leaves' if balance.unordered_m3s > 0 else 'enters'}"
