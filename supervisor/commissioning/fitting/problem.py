"""One pool's fit: which of its gates can be fitted, and their inputs."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.balance import Balance, balance
from supervisor.commissioning.fitting.data import PoolDrive, bridged
from supervisor.commissioning.fitting.pool import Estimate, GateEstimate, estimate_pool
from supervisor.commissioning.fitting.signals import PoolSignals
from supervisor.site import Pool, Site
from supervisor.site.gate_law import alpha

# Of a gate's variance, that must be its own and no copy of other gates' moves.
LEAST_OWN_SHARE = 1e-3
# A gain is taken when its standard error is at most this share of it.
LARGEST_GAIN_ERROR = 0.15
# With a weaker response than this, one of the many lags that were tried fits by luck.
LARGEST_RESPONSE_ERROR = 0.2


class PoolProblem:
    """Gates that cannot be fitted take their old values, and the rest are fitted again beside those."""

    def __init__(
        self, site: Site, pool: Pool, levels_m: Floats, signals: PoolSignals, *, rough: bool
    ) -> None:
        self.pool, self.flows, self._period_s = pool, pool.inflow + pool.outflow, site.sample_time_s
        self.free, self.warnings = list(range(len(self.flows))), list[str]()
        usual = self.usual_gains(site)
        while self.free:
            drive, spans = self.drive(site, signals), tuple(span(self._shares(g)) for g in self.free)
            self.estimate: Estimate = estimate_pool(levels_m, drive, spans, rough=rough)
            faults = {
                g: _fault(pool, self.flows[g].gate, gate, usual[g], copied=_is_a_copy(drive.inputs, column))
                for column, (g, gate) in enumerate(zip(self.free, self.estimate.gates, strict=True))
            }
            self.warnings += [f"{fault} It keeps its old values there." for fault in faults.values() if fault]
            self.free = [g for g, fault in faults.items() if not fault]
            if len(self.free) == len(faults):
                break

    @property
    def gates(self) -> dict[str, GateEstimate]:
        return {self.flows[g].gate: gate for g, gate in zip(self.free, self.estimate.gates, strict=False)}

    def _shares(self, g: int) -> Floats:
        return np.array(self.flows[g].shares(self._period_s))

    def usual_gains(self, site: Site) -> Floats:
        gates = {gate.name: gate for gate in site.gates}
        rates = [sign * alpha(self.pool, flow, gates[flow.gate]) for sign, flow in self.pool.signed_flows]
        return np.array(rates) * self._period_s / 60

    def drive(self, site: Site, signals: PoolSignals) -> PoolDrive:
        """The ordered offtake joins the outflow whose response it shares."""
        pool, gains = self.pool, self.usual_gains(site)
        inputs, drawn_m = (
            signals.inputs[:, :-1].copy(),
            signals.inputs[:, -1] * self._period_s / (pool.area_m2 or np.inf),
        )
        given_m = -drawn_m * (not pool.outflow)
        if pool.outflow:
            inputs[:, len(pool.inflow)] -= drawn_m / gains[len(pool.inflow)]
        for g in set(range(gains.size)) - set(self.free):
            since_start = np.pad(inputs[:, g], (self._shares(g).size - 1, 0), mode="edge")
            given_m = given_m + gains[g] * np.convolve(since_start, self._shares(g), "valid")
        high = None
        if pool.high_flow_ratio and len(self.free) == gains.size:
            filled = np.column_stack([bridged(column, np.isfinite(column)) for column in inputs.T])
            high = np.cumsum(signals.shares[:, :-1] * np.diff(filled, axis=0, prepend=filled[:1]), axis=0)
        return PoolDrive(inputs[:, self.free], high, given_m, signals.model_error[:, 0] * (high is not None))

    def balance(
        self,
        site: Site,
        signals: PoolSignals,
        nudged: Sequence[tuple[Site, PoolSignals]] = (),
        *,
        high_gain_is_free: bool = True,
    ) -> Balance:
        """Each of `nudged` has one coefficient of every gate changed. Unknowns go by nudge, then gate."""
        candidate, data = self.estimate.candidate, self.estimate.data.driven_by(self.drive(site, signals))
        # Only now: the search would choose waves that shrink this allowance.
        data = replace(data, drift=signals.drift * (1 - candidate.waves.sum()) / data.level_unit_m)
        usual, tied = self.usual_gains(site)[self.free], np.array([flow.alpha is None for flow in self.flows])
        area_is_free = bool(tied.any()) and int(tied.sum()) == int(tied[self.free].sum())

        def solve(slopes: Floats) -> Balance:
            return balance(
                candidate,
                data,
                usual,
                tied[self.free],
                slopes,
                area_is_free=area_is_free,
                high_gain_is_free=high_gain_is_free,
            )

        found = solve(np.empty((data.levels.size, 0)))
        if not nudged:
            return found
        columns = data.columns(candidate.spans)
        owner = np.tile(np.repeat(range(len(self.free)), [len(each) for each in candidate.spans]), data.sets)
        slopes, weights = [], found.weights[:, None] * (owner[:, None] == np.arange(len(self.free)))
        for other, moved in nudged:
            # A head gate's coefficient is in its gain, and not in its input.
            moved = replace(
                moved, inputs=moved.inputs * np.append(self.usual_gains(other) / self.usual_gains(site), 1.0)
            )
            slopes.append(
                (data.driven_by(self.drive(site, moved)).columns(candidate.spans) - columns) @ weights
            )
        return solve(np.hstack(slopes))

    def spare_m(self, site: Site, signals: PoolSignals, rows: Flags) -> Floats:
        """Over its gates: the mean rise in those rows. The orders go with the first."""
        gains = self.usual_gains(site)
        spare: Floats = gains * np.nanmean(signals.inputs[rows, :-1], axis=0)
        spare[0] -= signals.inputs[rows, -1].mean() * self._period_s / (self.pool.area_m2 or np.inf)
        return spare


def span(response: Floats) -> range:
    acting = np.flatnonzero(response)
    return range(int(acting[0]), int(acting[-1]) + 1)


def _is_a_copy(inputs: Floats, column: int) -> bool:
    """Whether it moved just as the others did. The fit may hide that, by giving them different lags."""
    # By their moves, since any two gates rise and fall together with the orders.
    moves = np.diff(inputs, axis=0)
    known = moves[np.isfinite(moves).all(axis=1)]
    own, others = known[:, column], np.column_stack([np.delete(known, column, axis=1), np.ones(len(known))])
    left = own - others @ np.linalg.lstsq(others, own, rcond=None)[0]
    return bool(np.ptp(own) > 0 and left.var() < LEAST_OWN_SHARE * own.var())


def _fault(pool: Pool, name: str, gate: GateEstimate, old_gain: float, *, copied: bool) -> str | None:
    """Why this gate's estimate cannot be taken."""
    others = " or ".join(other for other in pool.gate_names if other != name)
    together = f"{name} moved only together with {others}, too little alone to be fitted in {pool.name}."
    if copied:
        return together
    gain, error = gate.gain / old_gain, gate.gain_error / abs(old_gain)
    # Quick moves show a wave well and the settled gain poorly, and the detectors need the wave most.
    allowed = LARGEST_GAIN_ERROR * (3 if gate.response_error <= LARGEST_GAIN_ERROR else 1)
    if error <= allowed * gain and gate.response_error <= LARGEST_RESPONSE_ERROR:
        return None
    if error <= LARGEST_GAIN_ERROR * -gain:
        return f"{name} moves {pool.name} the wrong way: are two columns, or inflow and outflow, swapped?"
    # Before the next test, since the other gate may have been given all of this one's effect.
    if gate.gain_error_alone <= min(gate.gain_error / 3, LARGEST_GAIN_ERROR * abs(old_gain)):
        return together
    if error <= LARGEST_GAIN_ERROR and gain < 1 / 3:
        return f"{name} had almost no effect on {pool.name}: was it blocked, or under local control?"
    return f"{name} moved too little to be fitted in {pool.name}."
