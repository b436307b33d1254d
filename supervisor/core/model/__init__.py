"""From a site file to linear subsystems, priors, weights and limits."""

from supervisor.core.model.plant import Model
from supervisor.core.model.prior import PriorFactor
from supervisor.core.model.stack import Stack
from supervisor.core.model.subsystem import Subsystem

__all__ = ["Model", "PriorFactor", "Stack", "Subsystem"]
