"""From a site file to linear subsystems, priors, weights and limits."""

from supervisor.model.plant import Model
from supervisor.model.prior import PriorFactor
from supervisor.model.stack import Stack
from supervisor.model.subsystem import Subsystem

__all__ = ["Model", "PriorFactor", "Stack", "Subsystem"]
