"""The tuned constants of detection with no probe. The alarm threshold follows from the site file."""

# Innovations are Student's t with so many degrees of freedom, so that no single one decides.
DEGREES = 6.0
# The noise's variance is tracked over about so many hours, and down to this share of the site's.
NOISE_HOURS, LEAST_NOISE_RATIO = 8.0, 0.7
# The offtake drifts by this share of the noise in a sample, and by this share of its largest jump in an hour.
DRIFT_SHARES = 0.2, 0.06
# The error of a level's gains lasts for about so many hours, and is never more than this factor.
GAIN_HOURS, GAIN_FACTOR = 120.0, 2.0
# A reading that no hypothesis puts within so many standard deviations waits for the next to confirm it.
GATE_SIGMAS = 10.0
# What the threshold rises by, for each factor of e by which the noise's variance is over the usual.
MISFIT_COST = 2.0
# The log Bayes factor by which a gate must lead each other gate that could explain the same levels.
LEAD = 3.0
# If it has no such lead after so many hours, the alarm names them all.
UNDECIDED_HOURS = 6.0
# One of those is cleared by a level only if the gate that leads was told to move it by under this share.
ALONE_SHARE = 0.5
# The log Bayes factor from which a move counts as seen in the water.
PROOF = 7.0
