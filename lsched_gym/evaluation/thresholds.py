"""Every number that decides a verdict, a score or the length of a burn-in."""

# Tolerances. A constraint that is missed by less counts as met.
DELIVERY_TOLERANCE = 0.005  # of a user's packets
MISSES_TOLERANCE = 0.2  # of the misses that a target allows, so that strict targets stay strict
POWER_TOLERANCE = 0.005  # of the budget
RUNS_TO_WIDEN = 5  # the spread of fewer runs is too uncertain to widen a tolerance
MOST_WIDENING = 2  # times the tolerance, so that an erratic agent cannot widen it at will
VERDICT_RISK = 0.025  # that chance alone fails an agent that is on target
ENOUGH_MISSES = 10  # a pass means little if the target allowed fewer

# A virtual queue is climbing if it rose beyond noise, and by both of these shares.
CLIMB_OF_LEVEL = 0.03  # of its own size
CLIMB_OF_TOLERANCE = 0.2  # of the growth that would use up its tolerance
CLIMB_RISK = 0.01  # of a false alarm, shared among the queues

# Whether a shortfall is still shrinking, so that the burn-in should go on.
LEAST_PROGRESS = 0.02  # the share of it that must go within the first pass
PROGRESS_RISK = 0.002  # of taking noise for progress
NOISY_SHORTFALL = 0.25  # noise above this share of the shortfall could hide progress
NEAR_TOLERANCES = 2  # a shortfall within so many tolerances shrinks too slowly to show it
LATER_PROGRESS = 0.25  # the share of it that must go within two later passes
UNSERVED_DELIVERY = 0.05  # a user below this may only be waiting for its virtual queue to grow

# Settling: the virtual queues are scaled towards their levels between passes.
SCALINGS = 40  # between two passes
SCALING_PERIOD = 1000  # slots between two scalings
SCALING_SLOTS = SCALINGS * SCALING_PERIOD
FIRST_SCALING_STEP = 0.1  # the largest change of a queue; the steps fall to 0
FEW_MISSES = 5  # where a period allows fewer, one miss must not count as a large error
SLOTS_AFTER_SCALING = 2000  # for the backlogs to follow the virtual queues

# A virtual queue that ends lower than it began was paid off, and did not merely wander, if it fell
# by more than either of these.
FALL_IN_DEVIATIONS = 12  # times its median distance from its trend
FALL_OF_OPTIMUM = 0.02  # at the optimum's prices

# Faults that withhold a score or add a note. All but the risks are shares of the optimum.
FAULT_RISK = 0.001  # of taking chance for a fault
LEAST_PAID_OFF = 0.0005  # less does not show in a printed score
LEAST_ABOVE_BOUND = 0.005  # less may be the bound's own sampling error
FAULT_OF_ONE_RUN = 0.02  # a single run has no interval, so this stands in for one
MISMATCH_RISK = 0.0001
LEAST_MISMATCH = 0.05  # between the optimum and the one that the measured slots imply
# A few runs have a very wide interval. A mismatch counts whatever the interval if it is above the
# limit SURE_MISMATCH + MISMATCH_NOISE / √(the measured slots of all runs).
SURE_MISMATCH = 0.15
MISMATCH_NOISE = 10

RUNS_FOR_A_SLOPE = 3  # of deliveries against arrivals; a line fits any two

# The probe: more runs than `evaluate` makes, and far fewer slots.
PROBE_RUNS = 32
PROBE_SLOTS = 1000  # measured in each run
PROBE_BURN_IN_SHARE = 0.1  # of the usual burn-in, kept between the next two
LEAST_PROBE_BURN_IN = 1000
MOST_PROBE_BURN_IN = 2000
PROBE_DEADLINES = 8  # the burn-in and the measured slots each last at least so many deadlines
HASTENING_PERIOD = 10  # slots between two additions to the virtual queues
LARGEST_HASTENING = 0.15  # of a virtual queue, in one addition
PROBE_SCALING_PERIOD = 30
PROBE_PASSES = 4  # at most
# A probe's hastened queues may overshoot and then fall back, which costs nothing in the long run.
PROBE_FALL_IN_DEVIATIONS = 100
