"""The last checks before an attack alarm rises or clears."""

import numpy as np
from scipy.special import chdtri

from supervisor.arrays import Flags, Floats
from supervisor.core.detection.bank import DetectorBank
from supervisor.core.detection.layout import Layout
from supervisor.core.detection.likelihood import free_gain_fit, mode_fits
from supervisor.core.detection.model_check import (
    FREE_GAIN_SPREAD,
    GAIN_MISFIT_LIMITS,
    ModelCheck,
    degrees_of_freedom,
)
from supervisor.core.detection.rerun import Rerun, rerun

# A true mode fails the test of fit this often, and then passes a sample or two later.
MISFIT_CHANCE = 1e-4
# A blocked gate sets off changes that no linear model follows exactly. So an accusation may also leave this
# share of what it explains, while the level is within its limits.
UNEXPLAINED_SHARE = 0.15
# The chance for the stricter test, where the model has not been seen to be sound.
STRICT_MISFIT_CHANCE = 1e-2
# A gate that was never seen healthy is accused only if no gain beats this share of it, by so much.
SMALL_GAIN = 0.4
SMALL_GAIN_LOG_FACTOR = 2.5


class ConfirmationTest:
    """One detector, run again on one gate's subsystems, for the mode `blocked` that it sees.

    A subsystem whose model is wrong may speak for the gate, but not against it.
    """

    def __init__(
        self, bank: DetectorBank, layout: Layout, check: ModelCheck, gate: int, slot: int, blocked: Flags
    ) -> None:
        self._bank, self._layout, self._check, self._gate, self._blocked = bank, layout, check, gate, blocked
        self._reruns: dict[int, Rerun] = {
            member: rerun(bank, *layout.place[member], int(bank.started[slot]))
            for member in layout.subsystems_of_gate[gate]
            if not (blocked[gate] and check.silenced[member])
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

    def prefers(self, new: Flags, old: Flags, least_log_factor: float) -> bool:
        """Whether mode `new` fits the data, and beats `old` whichever single mishap is allowed for."""
        new_modes, old_modes = self._layout.local_modes(new), self._layout.local_modes(old)
        total, greatest_loss = 0.0, 0.0
        for member, again in self._reruns.items():
            chi_square, log_likelihood = self._fits(member)
            freedom = degrees_of_freedom(again.filters.readings[0, -1], self._bank.model.holds)
            leeway = UNEXPLAINED_SHARE * (new[self._gate] and not self._check.excursions.outside[member])
            left, at_stake = chi_square[[new_modes[member], old_modes[member]], -1]
            misfit = left > chdtri(max(freedom, 1.0), MISFIT_CHANCE) + leeway * max(at_stake - left, 0.0)
            if misfit and not self._check.silenced[member]:
                return False
            log_factor = log_likelihood[new_modes[member]] - log_likelihood[old_modes[member]]
            total += log_factor[-1]
            greatest_loss = max(greatest_loss, log_factor[-1] - log_factor.min())
        return total - greatest_loss > least_log_factor

    def confirms(self, believed: Flags, least_log_factor: float, *, blocked: bool) -> bool:
        """Whether the gate's new state beats both its old one, and the belief that nothing has changed."""
        unchanged = believed.copy()
        unchanged[self._gate] = not blocked
        rivals = self._mode(not blocked), unchanged
        return all(self.prefers(self._mode(blocked), rival, least_log_factor) for rival in rivals)

    def rules_out_a_wrong_model(self, least_samples: int, *, proven: bool) -> bool:
        """Whether "blocked" fits closely and for long, as it must where the model is not known to be sound.

        Over a few samples, waves that the model lacks can look just like a blocked gate. A gate that
        is not `proven`, since it was never seen healthy, always needs the close fit.
        """
        mode, holds = self._mode(True), self._bank.model.holds
        for member, again in self._reruns.items():
            sound = self._check.sound[member]
            if sound and proven:
                continue
            stack, gram = again.filters.stack, again.filters.gram[..., -1:]
            modes = [self._layout.local_modes(each)[member] for each in (mode, self._mode(False))]
            chi_square, healthy = mode_fits(gram, stack.gain_std)[0][0, modes, 0]
            chi_square -= proven * UNEXPLAINED_SHARE * max(healthy - chi_square, 0.0)
            free = free_gain_fit(gram[..., 0], mode[stack.gates].astype(float), FREE_GAIN_SPREAD)[1][0]
            freedom = max(degrees_of_freedom(again.filters.readings[0, -1], holds), 1.0)
            close = chi_square < min(chdtri(freedom, STRICT_MISFIT_CHANCE), free + GAIN_MISFIT_LIMITS[0])
            if not close or (not sound and len(again.readings) < least_samples):
                return False
        return True

    def rules_out_a_small_gain(self) -> bool:
        """Whether no gain at all fits clearly better than a small one, as under a model that is far off."""
        modes, margin = self._layout.local_modes(self._mode(True)), 0.0
        for member, again in self._reruns.items():
            stack, gram = again.filters.stack, again.filters.gram[..., -1:]
            # Shrinking the gate's signature makes "blocked" stand for "lost all but a small gain".
            shrink = np.append(1.0, np.where(stack.gates[0] == self._gate, 1 - SMALL_GAIN, 1.0))
            both = np.concatenate([gram, gram * np.outer(shrink, shrink)[..., None]], axis=-1)
            none, small = mode_fits(both, stack.gain_std)[1][0, modes[member]]
            margin += (none - small) / self._check.noise_ratio[member]
        return margin > SMALL_GAIN_LOG_FACTOR
