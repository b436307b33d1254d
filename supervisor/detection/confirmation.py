"""The last checks before an attack alarm rises or clears, and the traces that go with it."""

import numpy as np
from scipy.special import chdtri

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Trace
from supervisor.detection.bank import DetectorBank
from supervisor.detection.layout import Layout
from supervisor.detection.likelihood import free_gain_fit, mode_fits
from supervisor.detection.model_check import FREE_GAIN_SPREAD, ModelCheck, degrees_of_freedom
from supervisor.detection.rerun import Rerun, rerun
from supervisor.graph import assignments

# A true mode fails the test of fit this often, and then passes a sample or two later.
MISFIT_CHANCE = 1e-4
# The same for the test that a gate, never yet seen healthy, has no gain at all rather than a small one.
SMALL_GAIN_CHANCE = 0.03


class Hearing:
    """One detector, run again on one gate's trusted subsystems. Other gates are as it sees them."""

    def __init__(
        self, bank: DetectorBank, layout: Layout, check: ModelCheck, gate: int, slot: int, blocked: Flags
    ) -> None:
        self._bank, self._layout, self._check, self._gate, self._blocked = bank, layout, check, gate, blocked
        self._reruns: dict[int, Rerun] = {
            member: rerun(bank, *layout.place[member], int(bank.started[slot]))
            for member in layout.subsystems_of_gate[gate]
            if not check.mismatch.up[member]
        }

    def _mode(self, blocked: bool) -> Flags:
        mode = self._blocked.copy()
        mode[self._gate] = blocked
        return mode

    def _fits(self, member: int) -> tuple[Floats, Floats]:
        filters = self._reruns[member].filters
        stack, row = self._layout.place[member]
        gain_std, gain_loss = (
            part[stack][row : row + 1] for part in (self._check.gain_std, self._check.gain_loss)
        )
        chi_square, log_likelihood = mode_fits(filters.gram, gain_std, gain_loss)
        ratio = self._check.noise_ratio[member]
        return chi_square[0] / ratio, log_likelihood[0] / ratio

    def upholds(self, new: Flags, old: Flags, least_log_factor: float) -> bool:
        """Whether mode `new` fits the data, and beats `old` whichever single reading is left out."""
        new_modes, old_modes = self._layout.local_modes(new), self._layout.local_modes(old)
        total, greatest_loss = 0.0, 0.0
        for member, again in self._reruns.items():
            chi_square, log_likelihood = self._fits(member)
            freedom = degrees_of_freedom(again.filters.readings[0, -1], self._bank.model.holds)
            if chi_square[new_modes[member], -1] > chdtri(max(freedom, 1.0), MISFIT_CHANCE):
                return False
            log_factor = log_likelihood[new_modes[member]] - log_likelihood[old_modes[member]]
            total += log_factor[-1]
            greatest_loss = max(greatest_loss, log_factor[-1] - log_factor.min())
        return total - greatest_loss > least_log_factor

    def confirms(self, *, blocked: bool, least_log_factor: float) -> bool:
        return self.upholds(self._mode(blocked), self._mode(not blocked), least_log_factor)

    def shows_a_small_gain(self) -> bool:
        """Whether the gate answers its commands a little, as under a model whose gain is far too high."""
        modes = self._layout.local_modes(self._mode(True))
        for member, again in self._reruns.items():
            gates = again.filters.stack.gates.shape[1]
            mode = assignments(gates)[modes[member]].astype(float)
            free = free_gain_fit(again.filters.gram[..., -1], mode[None], FREE_GAIN_SPREAD)[1][0]
            saved = self._fits(member)[0][modes[member], -1] - free / self._check.noise_ratio[member]
            if saved > chdtri(gates, SMALL_GAIN_CHANCE):
                return True
        return False

    def traces(self) -> tuple[Trace, ...]:
        names, traces = self._bank.model.sensor_names, []
        for again in self._reruns.values():
            stack = again.filters.stack
            healthy, blocked = (
                again.predictions @ np.append(1.0, self._mode(state)[stack.gates[0]])
                for state in (False, True)
            )
            for output, sensor in enumerate(stack.sensors[0]):
                measured = tuple(None if np.isnan(y) else float(y) for y in again.readings[:, output])
                predicted = tuple(healthy[:, output].tolist()), tuple(blocked[:, output].tolist())
                traces.append(Trace(names[sensor], again.first_sample, measured, *predicted))
        return tuple(traces)
