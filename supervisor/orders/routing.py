"""From orders to the flow that each gate must pass, and when.

A change of a pool's outflow is asked of its inflow earlier, by the pool's mean delay at that flow. The mean
delay is also the slope of its storage against its flow, so this sends just the water that fills it.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.orders.timed import TimedOrder, ordered_flows
from supervisor.site import Flow, Site
from supervisor.site.flow_schedule import SHARE_LIMITS, FlowSchedule, mean_share
from supervisor.site.gate_law import GateLaws, gains

# Orders use this share of a gate's step limit. The rest is for the probe and feedback.
STEP_SHARE = 0.6
LONGEST_RAMP = 24


@dataclass(frozen=True)
class Routed:
    """Rows are samples from `first` on. All are changes from the nominal flows."""

    first: int
    # (samples, gates), in the model's input units.
    inputs: Floats
    # (samples, sensors)
    offtakes_m3s: Floats


@dataclass(frozen=True)
class _Reach:
    row: int
    outflows: Ints
    outflow_gains: Floats
    # The fall of its level in one sample, for 1 m³/s at its offtake.
    offtake_gain: float
    inflows: Ints
    inflow_gains: Floats
    # Each inflow's input for a unit of the level's fall.
    supply: Floats
    # (2, inflows): samples, at the nominal flow and at the high one.
    leads: Floats


class Router:
    """A pool that several gates feed draws on them as their nominal flows do."""

    def __init__(self, site: Site, laws: GateLaws) -> None:
        self._laws, self._schedule = laws, FlowSchedule(site, laws)
        self._sensors = len(site.sensors)
        names = [sensor.name for sensor in site.sensors] + [gate.name for gate in site.gates]
        self.columns = {name: place for place, name in enumerate(names)}
        self._reaches = _downstream_first(_reaches(site, laws), laws)
        self.lowest, self.highest = laws.to_input(laws.lowest), laws.to_input(laws.highest)
        steps = np.array([gate.max_step for gate in site.gates])
        sizes = np.abs(laws.to_input(laws.nominal + np.minimum(steps, 1e6)) - laws.nominal_inputs)
        # Over gates: how far orders may change an input in one sample.
        self.pace = np.where(np.isfinite(steps) & (sizes > 0), STEP_SHARE * sizes, np.inf)
        # Over sensors: the flow that a pool's nominal flows leave over for its offtake.
        self.steady_m3s = np.zeros(self._sensors)
        ahead, self._leads = np.zeros(len(site.gates)), np.zeros((2, self._sensors))
        for reach in self._reaches:
            if reach.offtake_gain:
                spare = reach.inflow_gains @ laws.nominal_inputs[reach.inflows]
                spare -= reach.outflow_gains @ laws.nominal_inputs[reach.outflows]
                self.steady_m3s[reach.row] = spare / reach.offtake_gain
            self._leads[:, reach.row] = reach.leads.sum(axis=1) / max(reach.inflows.size, 1)
            longest = np.abs(reach.leads).max(axis=0, initial=0.0) * SHARE_LIMITS[1]
            ahead[reach.inflows] = ahead[reach.outflows].max(initial=0.0) + longest
        # No order moves a gate earlier than this before it starts.
        self.reach = math.ceil(ahead.max()) + LONGEST_RAMP

    def storage_slopes(self, shares: Floats) -> Floats:
        """Over sensors, at these shares of the high flow: how many samples of a change a pool stores."""
        slopes: Floats = self._leads[0] + (self._leads[1] - self._leads[0]) * shares
        return slopes

    def offtakes(self, flows_m3s: Floats) -> Floats:
        """The pools' part of the flows at the `columns`. A cut can stop an outlet, but not turn it round."""
        offtakes: Floats = np.maximum(flows_m3s[..., : self._sensors], -np.maximum(self.steady_m3s, 0.0))
        return offtakes

    def base_flows_m3s(self) -> dict[str, float]:
        """What leaves at each of the `columns` with no order."""
        flows = np.append(self.steady_m3s, self._laws.nominal_inputs * self._laws.m3s_per_input)
        return dict(zip(self.columns, flows.tolist(), strict=True))

    def steady(self, flows_m3s: Floats) -> Floats:
        """(rows, gates): the change of each input that carries each row of flows at the `columns`."""
        deliveries = flows_m3s[:, self._sensors :] / np.nan_to_num(self._laws.m3s_per_input, nan=1.0)
        return self._carrying(deliveries, flows_m3s[:, : self._sensors])

    def _carrying(self, deliveries: Floats, offtakes_m3s: Floats) -> Floats:
        inputs = deliveries.copy()
        for reach in self._reaches:
            demand = (
                inputs[:, reach.outflows] @ reach.outflow_gains
                + reach.offtake_gain * offtakes_m3s[:, reach.row]
            )
            inputs[:, reach.inflows] += np.outer(demand, reach.supply)
        return inputs

    def route(
        self, orders: Sequence[TimedOrder], first: int, samples: int, cut: Flags | None = None
    ) -> Routed:
        """No demand is passed on through the gates that are `cut`. Nor is more than a gate can pass."""
        laws, margin = self._laws, LONGEST_RAMP
        count = margin + samples + self.reach
        flows = ordered_flows(orders, self.columns, first - margin, count)
        offtakes = self.offtakes(flows)
        inputs = flows[:, self._sensors :] / np.nan_to_num(laws.m3s_per_input, nan=1.0)
        least, most = self.lowest - laws.nominal_inputs, self.highest - laws.nominal_inputs
        inputs = self._rationed(clamp(inputs, least, most), offtakes)
        for gate in np.flatnonzero(inputs.any(axis=0)):
            inputs[1:, gate] = inputs[0, gate] + np.cumsum(
                _spread(np.diff(inputs[:, gate]), self.pace[gate] / STEP_SHARE)
            )
        passes = np.ones(inputs.shape[1]) if cut is None else ~cut
        for reach in self._reaches if flows.any() else ():
            demand = inputs[:, reach.outflows] @ (reach.outflow_gains * passes[reach.outflows])
            demand += reach.offtake_gain * offtakes[:, reach.row]
            if not demand.any():
                continue
            relative = 1 + demand / self._schedule.nominal[reach.row]
            shares = mean_share(relative[:-1], relative[1:], self._schedule.ratio[reach.row])
            for gate, supply, (low, high) in zip(reach.inflows, reach.supply, reach.leads.T, strict=True):
                steps = _earlier(supply * np.diff(demand), np.maximum(low + (high - low) * shares, 0.0))
                inputs[:, gate] += supply * demand[0] + np.append(
                    0.0, np.cumsum(_spread(steps, self.pace[gate]))
                )
                inputs[:, gate] = clamp(inputs[:, gate], least[gate], most[gate])
        kept = slice(margin, margin + samples)
        return Routed(first, (inputs * passes)[kept], offtakes[kept])

    def behind(self, cut: Flags) -> tuple[Flags, Flags]:
        """The pools and the gates whose water all comes through gates that are `cut`."""
        pools, gates = np.zeros(self._sensors, dtype=bool), np.zeros(cut.size, dtype=bool)
        for reach in reversed(self._reaches):
            if reach.inflows.size and (cut | gates)[reach.inflows].all():
                pools[reach.row] = gates[reach.outflows] = True
        return pools, gates

    def ahead_of(self, pools: Flags) -> Flags:
        """The gates through which water comes to any of these pools."""
        gates = np.zeros(self.lowest.size, dtype=bool)
        for reach in self._reaches:
            gates[reach.inflows] |= pools[reach.row] or gates[reach.outflows].any()
        return gates

    def _rationed(self, deliveries: Floats, offtakes_m3s: Floats) -> Floats:
        """Offtakes draw what they will. Deliveries behind a gate that cannot pass it all share the rest."""
        room = self.highest - self._laws.nominal_inputs
        if not deliveries.any() or not (over := self._carrying(deliveries, offtakes_m3s) - room).max() > 0:
            return deliveries
        extra = np.maximum(deliveries, 0.0)
        shares = clamp(1 - over / np.maximum(self._carrying(extra, 0 * offtakes_m3s), 1e-12), 0.0, 1.0)
        for reach in reversed(self._reaches):
            least = shares[:, reach.inflows].min(axis=1, initial=1.0, keepdims=True)
            shares[:, reach.outflows] = np.minimum(shares[:, reach.outflows], least)
        return deliveries - extra * (1 - shares)


def _earlier(steps: Floats, leads: Floats) -> Floats:
    """Each step is shared between the two samples around its new time."""
    times = clamp(np.arange(steps.size) - leads, 0, steps.size - 1)
    whole = times.astype(int)
    late = steps * (times - whole)
    moved = np.bincount(whole, steps - late, steps.size + 1) + np.bincount(whole + 1, late, steps.size + 1)
    return np.asarray(moved[:-1])


def _spread(steps: Floats, pace: float) -> Floats:
    """What a gate cannot do in one sample goes to those on both sides, which passes the same volume."""
    for _ in range(LONGEST_RAMP**2):
        excess = steps - clamp(steps, -pace, pace)
        excess[[0, -1]] = 0.0
        if np.abs(excess).max() <= 0.02 * pace:
            break
        steps = steps + np.convolve(excess, [0.5, -1.0, 0.5], "same")
    return steps


def _reaches(site: Site, laws: GateLaws) -> list[_Reach]:
    index, period = {gate.name: place for place, gate in enumerate(site.gates)}, site.sample_time_s

    def delays(flow: Flow) -> Floats:
        both = (flow.shares(period, high_flow=high) for high in (False, True))
        return np.array([np.arange(len(shares)) @ shares for shares in both])

    reaches = []
    for row, (pool, own) in enumerate(zip(site.pools, gains(site), strict=True)):
        inflows, outflows = (
            np.array([index[f.gate] for f in side], dtype=np.intp) for side in (pool.inflow, pool.outflow)
        )
        usual = laws.nominal_inputs[inflows] + 1e-9
        reaches.append(
            _Reach(
                row=row,
                outflows=outflows,
                outflow_gains=-own[inflows.size :],
                offtake_gain=period / pool.area_m2 if pool.area_m2 else 0.0,
                inflows=inflows,
                inflow_gains=own[: inflows.size],
                supply=usual / (own[: inflows.size] @ usual or 1.0),
                leads=np.reshape([delays(flow) - delays(pool.offtake) for flow in pool.inflow], (-1, 2)).T,
            )
        )
    return reaches


def _downstream_first(reaches: list[_Reach], laws: GateLaws) -> list[_Reach]:
    feeds = {reach.row: set(laws.downstream[reach.outflows].tolist()) - {-1} for reach in reaches}
    try:
        return [reaches[row] for row in TopologicalSorter(feeds).static_order()]
    except CycleError:
        # Where water is pumped round a loop, feedback makes up for what this order misses.
        return reaches[::-1]
