"""The tuned constants of the competing explanations.

Chances are for one sample, and sigmas are of a pool's noise. The alarm threshold is not among these: it
follows from the site's `false_alarms_per_year`.
"""

# An offtake jumps about three times a day, by a normal step of this share of `offtake_step_m`.
JUMP_CHANCE = 0.02
JUMP_SHARE = 0.5
# Wind or a storm comes about every other day, and stays for hours.
SPELL_CHANCE = 0.004
SPELL_SAMPLES = 30
# Chop makes a sensor this many times as noisy.
CHOP_RATIO = 4.0
# In a storm, the rate at which the inflow swells changes by this many sigmas a sample.
RAMP_SIGMAS = 0.25
# Anything else: a wild reading, or a leap of the level and the offtake. Some such event must be able to
# explain any one sample, so that no gate is named on one.
MISHAP_CHANCE = 1e-3
MISHAP_SIGMAS = 12.0
# With this chance, a site's gains were never fitted, and are off by about this share and not by `gain_std`.
UNFITTED_CHANCE = 0.02
UNFITTED_GAIN_STD = 0.6
# A gain drifts by about 3% a day, with weed and silt.
GAIN_DRIFT = 0.003
# A gate that passes less than this share of each change is not following.
LEAST_GAIN = 0.25
# A gate takes time to travel, so the level is off by this share of one sample of each move.
MOVE_ERROR = 0.2
# The tracked noise changes by this share a sample: too slowly to take a spell of wind for the sensor's own.
NOISE_PACE = 0.02
# A model is as good as it should be up to this variance of the noise, over the site's.
USUAL_MISFIT = 1.4
# The log Bayes factor from which a gate is tested, over what it reaches between two steps of the probe. One
# missed step passes it.
DOUBT = 2.3
# The one from which feedback does without the gate. No one jump of an offtake passes that.
SUSPICION = 8.0
