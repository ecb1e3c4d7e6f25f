"""Every tuned constant of the null rule.

benchmarks/audit.py searches for settings in which the rule does not hold the level, and
tests/inference/test_null_rule.py has a setting that fails without each of these.
"""

# A margin is thin under this many people, when a multinomial table could leave it empty.
THIN_PEOPLE = 10.0
# A count is near something if it is within so many standard deviations of it: a margin near 0,
# beside its noise, or a cell near the bound that hides it. Rounding is coarse in the same measure.
THIN_DEVIATIONS = 4.0
# The replicates' root is raised by this multiple of the drift. Refits show only part of the drift,
# since the fit that they start from has drifted already.
DRIFT_FACTOR = 3.0
# How far a noisy margin is moved, in standard deviations of its noise. The drift is a mean, and
# misses the heavier tail that a statistic has at uneven margins.
MOVING = 2.0
# Where most of a category is hidden, what shows turns on the sizes of the rows that cross it, which
# no refit learns. The root is raised by this share of itself, if every category is wholly hidden.
HIDING_FACTOR = 0.25
