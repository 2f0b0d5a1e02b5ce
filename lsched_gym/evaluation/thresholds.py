"""The constants that decide a verdict, a score or the length of a burn-in.

The constraints are a delivery target for each real-time (RT) user and a budget on the mean power.
Each has a virtual queue, which accumulates its shortfall. A run is one simulation with one seed,
and a pass is a burn-in followed by measured slots. Every `*_RISK` is the significance level of a
statistical test, that is, its probability of a false alarm. docs/5-background/score.md gives the
rules in full.
"""

# Tolerances. A constraint that is missed by less than its tolerance counts as met.
DELIVERY_TOLERANCE = 0.005  # as a share of a user's packets
# For strict targets, the delivery tolerance is capped at this share of the allowed misses.
MISSES_TOLERANCE = 0.2
POWER_TOLERANCE = 0.005  # as a share of the power budget
RUNS_TO_WIDEN = 5  # the fewest runs whose spread is reliable enough to widen a tolerance
MOST_WIDENING = 2  # the largest factor by which the spread between runs can widen a tolerance
VERDICT_RISK = 0.025  # the risk of failing an agent that is exactly on target
ENOUGH_MISSES = 10  # a note warns if a target allows fewer misses than this in all runs together

# A virtual queue is still climbing if its rise exceeds the noise and both of these shares.
CLIMB_OF_LEVEL = 0.03  # as a share of the queue's size
CLIMB_OF_TOLERANCE = 0.2  # as a share of the rise that would use up the constraint's tolerance
CLIMB_RISK = 0.01  # the risk of calling a steady queue climbing, split among the queues

# Deciding whether a shortfall is still shrinking, in which case the burn-in is extended.
LEAST_PROGRESS = 0.02  # the share by which the shortfall must shrink within the first pass
PROGRESS_RISK = 0.002  # the risk of mistaking noise for progress
NOISY_SHORTFALL = 0.25  # noise above this share of the shortfall could hide progress
NEAR_TOLERANCES = 2  # below this many tolerances, a shortfall's progress is too slow to detect
LATER_PROGRESS = 0.25  # the share by which the shortfall must shrink within two later passes
# A user whose delivery is below this may only be waiting for its virtual queue to grow.
UNSERVED_DELIVERY = 0.05

# Between passes, the virtual queues are repeatedly scaled towards their steady levels.
SCALINGS = 40  # the number of scalings between two passes
SCALING_PERIOD = 1000  # the number of slots between two scalings
SCALING_SLOTS = SCALINGS * SCALING_PERIOD
FIRST_SCALING_STEP = 0.1  # the largest relative change in the first scaling; later ones fall to 0
# A scaling follows the error (misses − allowed misses) / max(allowed misses, FEW_MISSES), so that
# a single miss never counts as a large error.
FEW_MISSES = 5
SLOTS_AFTER_SCALING = 2000  # a burn-in that lets the backlogs adjust to the scaled virtual queues

# A virtual queue's fall during the measured slots is treated as noise, unless it exceeds either
# of these limits. Then the agent was paying off a shortfall from the burn-in.
FALL_IN_DEVIATIONS = 12  # in multiples of the queue's median distance from its linear trend
FALL_OF_OPTIMUM = 0.02  # as a share of the optimum, with the fall valued at the optimum's prices

# Tests for two faults: virtual queues that were paid off in the measured slots, which adds a note,
# and an agent that beats the bound, which withholds the score. Limits are shares of the optimum.
FAULT_RISK = 0.001  # the risk of mistaking chance for a fault
LEAST_PAID_OFF = 0.0005  # a smaller payoff does not show in a printed score
LEAST_ABOVE_BOUND = 0.005  # a smaller excess may be the bound's own sampling error
FAULT_OF_ONE_RUN = 0.02  # the limit if there is only one run, and so no confidence interval

# A mismatch is the relative difference between the computed optimum and the optimum that the
# measured slots imply. A significant mismatch withholds the score.
MISMATCH_RISK = 0.0001  # the risk of mistaking chance for a mismatch
LEAST_MISMATCH = 0.05  # a smaller mismatch is ignored
# A few runs have a very wide interval. A mismatch counts whatever the interval if it is above the
# limit SURE_MISMATCH + MISMATCH_NOISE / √(the measured slots of all runs).
SURE_MISMATCH = 0.15  # the value of that limit for very many slots
MISMATCH_NOISE = 10  # the scale of its allowance for sampling error

# The fewest runs from which deliveries are regressed on arrivals. A line fits any two exactly.
RUNS_FOR_A_SLOPE = 3

# `probe` is a fast approximation of `evaluate`, with more runs and far fewer slots. It "hastens"
# the virtual queues by adding the growth that they would have had in the slots that it skips.
PROBE_RUNS = 32
PROBE_SLOTS = 1000  # the number of measured slots in each run
PROBE_BURN_IN_SHARE = 0.1  # the probe's burn-in, as a share of the default burn-in
LEAST_PROBE_BURN_IN = 1000  # the lower limit on the probe's burn-in, in slots
MOST_PROBE_BURN_IN = 2000  # the upper limit, unless PROBE_DEADLINES requires more
PROBE_DEADLINES = 8  # the burn-in and the measured slots each last at least this many deadlines
HASTENING_PERIOD = 10  # the number of slots between two additions to the virtual queues
LARGEST_HASTENING = 0.15  # the largest single addition, as a share of the virtual queue
PROBE_SCALING_PERIOD = 30  # replaces SCALING_PERIOD in a probe
PROBE_PASSES = 4  # the largest number of passes
# Replaces FALL_IN_DEVIATIONS in a probe. Hastened queues may overshoot and then fall back, which
# costs nothing in the long run.
PROBE_FALL_IN_DEVIATIONS = 100
