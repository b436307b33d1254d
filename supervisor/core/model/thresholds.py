"""The evidence that an alarm needs, from the site's allowance of false ones."""

import math

import numpy as np

from supervisor.core import tuning
from supervisor.core.model.plant import Model

SECONDS_PER_YEAR = 365.25 * 86_400
# Before any gate moves, each detector's Bayes factor is 1. The threshold is this much over their sum.
LEAST_MARGIN = 3.0
# Of the false alarms, the sensors get this share. A test gives ample evidence against a forged one.
FORGERY_SHARE = 0.05


def alarm_threshold(model: Model) -> float:
    """The log of the summed Bayes factors at which alarms rise and clear.

    In health that sum, less the number of samples, is a martingale. So it passes e^h at most once in e^h
    samples on average, for each gate.
    """
    site = model.site
    tests_per_year = len(site.gates) * SECONDS_PER_YEAR / site.sample_time_s
    least = math.log(site.window + 1) + LEAST_MARGIN
    share = 1 - FORGERY_SHARE * model.is_working_channel
    return max(math.log(tests_per_year / (share * site.detector.false_alarms_per_year)), least)


def forgery_threshold(model: Model) -> float:
    """The same for each pool's sensor."""
    odds = (1 - FORGERY_SHARE) / FORGERY_SHARE * len(model.subsystems) / len(model.gate_names)
    return alarm_threshold(model) + max(math.log(odds), 0.0)


def creep_prior(model: Model) -> float:
    """A reading that creeps looks as if all its pool's gates were frozen.

    That explanation is as likely as it can be while such gates are still named, once another pool has shown
    that one of them is.
    """
    return float((model.window + 1) * np.exp(-alarm_threshold(model) - tuning.DOUBT / 2))
