"""The constants that decide a verdict, a score or the length of a burn-in.

An agent has constraints: a delivery target for each real-time (RT) user, and a budget on the mean
power. Each constraint has a virtual queue, which accumulates the agent's shortfall. The verdict
says whether the agent met the constraints. The score is its throughput as a share of the optimum,
which is the most that any policy can deliver, or an upper bound on that.

A run is one simulation with one seed. It consists of one or more passes, each a burn-in followed
by measured slots. Every `*_RISK` is the significance level of a statistical test, that is, its
probability of a false alarm. docs/5-background/score.md gives the rules in full.
"""

# Tolerances. A constraint that is missed by less than its tolerance counts as met.
# For a delivery target q, the tolerance is min(DELIVERY_TOLERANCE, MISSES_TOLERANCE × (1 − q)).
DELIVERY_TOLERANCE = 0.005  # as a share of a user's packets
MISSES_TOLERANCE = 0.2  # as a share of the deadline misses that the target allows
POWER_TOLERANCE = 0.005  # as a share of the power budget
# If the runs differ widely, a delivery tolerance is raised to the half-width of the delivery
# ratio's 95% confidence interval.
RUNS_TO_WIDEN = 5  # the fewest runs for which that interval is reliable enough
MAX_TOLERANCE_FACTOR = 2  # the largest factor by which this can raise the tolerance
VERDICT_RISK = 0.025  # the risk of failing an agent that is exactly on target
ENOUGH_MISSES = 10  # a note warns if a target allows fewer misses than this in all runs together

# A virtual queue is still climbing if its rise exceeds the noise and both of these shares.
CLIMB_OF_LEVEL = 0.03  # as a share of the queue's size
CLIMB_OF_TOLERANCE = 0.2  # as a share of the shortfall tolerated over the measured slots
CLIMB_RISK = 0.01  # the risk of calling a steady queue climbing, split among the queues

# Deciding whether a shortfall is still shrinking, in which case the burn-in is extended.
LEAST_PROGRESS = 0.02  # the share by which the shortfall must shrink within the first pass
PROGRESS_RISK = 0.002  # the risk of mistaking noise for progress
# A second pass is also played in two cases in which the first could have hidden progress.
NOISY_SHORTFALL = 0.25  # case 1: the noise is above this share of the shortfall
# Case 2: the verdict is a miss, but the mean shortfall is below this many tolerances. So small a
# shortfall shrinks too slowly for progress to show.
NEAR_TOLERANCES = 2

# After the second pass, progress is judged between passes. The better of the last two (at first,
# the second alone) must have a shortfall that is this share below that of the best earlier pass.
LATER_PROGRESS = 0.25
# A user that gets less than this share of its packets counts as unserved. The agent may begin to
# serve it once its virtual queue has grown.
UNSERVED_DELIVERY = 0.05

# Between passes, the virtual queues are repeatedly scaled towards their steady levels.
SCALINGS = 40  # the number of scalings between two passes
SCALING_PERIOD = 1000  # the number of slots between two scalings
SCALING_SLOTS = SCALINGS * SCALING_PERIOD
# A scaling multiplies each RT user's virtual queue by 1 + step × error, where
#     error = (misses − allowed misses) / max(allowed misses, FEW_MISSES), clipped to ±1.
FIRST_SCALING_STEP = 0.1  # the step of the first scaling; later steps fall linearly to 0
FEW_MISSES = 5  # keeps a single miss from counting as a large error
SLOTS_AFTER_SCALING = 2000  # a burn-in that lets the backlogs adjust to the scaled virtual queues

# A virtual queue's fall during the measured slots is treated as noise, unless it exceeds either
# of these limits. Then the agent was paying off a shortfall from the burn-in.
FALL_IN_DEVIATIONS = 12  # in multiples of the queue's median distance from its linear trend
# The second limit is on the throughput that the fall is worth, which is the queue's fall per slot
# times the constraint's Lagrange multiplier (its price in throughput).
MAX_FALL_WORTH = 0.02  # as a share of the optimum

# Tests for two faults. Their limits are shares of the optimum.
# 1. The virtual queues fell in the measured slots, over all runs together. This adds a note.
# 2. The agent beat the upper bound. Then no score is given.
FAULT_RISK = 0.001  # the risk of mistaking chance for a fault
LEAST_PAID_OFF = 0.0005  # fault 1: a smaller fall does not show in a printed score
LEAST_ABOVE_BOUND = 0.005  # fault 2: a smaller excess may be the bound's own sampling error
# The noise of a single run is unknown, so this limit replaces LEAST_PAID_OFF and LEAST_ABOVE_BOUND.
SINGLE_RUN_LIMIT = 0.02

# The evaluation also measures an agent's losses: the throughput that its decisions gave up, valued
# at the optimum's prices. Throughput plus losses should equal the optimum, and the relative error
# of that sum is the mismatch. If the mismatch is significant, no score is given.
MISMATCH_RISK = 0.0001  # the risk of mistaking chance for a mismatch
LEAST_MISMATCH = 0.05  # a smaller mismatch is ignored
# With few runs the confidence interval is very wide. So a mismatch is always significant above the
# limit SURE_MISMATCH + MISMATCH_NOISE / √(the measured slots of all runs).
SURE_MISMATCH = 0.15  # the value of that limit for very many slots
MISMATCH_NOISE = 10  # the scale of its allowance for sampling error

# A scenario may ask for α-fair throughput, which rewards even rates among the non-real-time users.
# A user that happened to get little traffic in a run must not look unfairly treated. So its rate is
# corrected by regressing its deliveries on its arrivals, over the runs. That needs at least this
# many runs: a line fits any two exactly.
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
# A later pass measures this many times as long as the first. Its agent is near its targets, where
# a miss by chance would cut the score.
PROBE_LATER_SLOTS_FACTOR = 3
PROBE_PASSES = 4  # the largest number of passes
# Replaces NOISY_SHORTFALL in a probe, whose fewer slots give about twice the noise.
PROBE_NOISY_SHORTFALL = 2 * NOISY_SHORTFALL
# Replaces FALL_IN_DEVIATIONS in a probe. Hastened queues may overshoot and then fall back, which
# costs nothing in the long run.
PROBE_FALL_IN_DEVIATIONS = 100
