"""Every number that steers PriceTracker (docs/price-tracker.md)."""

# Its start, where the optimum's prices are 0 or too low.
TYPICAL_RT_PRICE = 4.0  # in NRT packets; in light traffic all prices are 0, which ranks nothing
TYPICAL_POWER_WORTH = 0.3  # x·Pavg as a share of all traffic, about 1 over the rate in nats

# Steps are shares of a price's own size, so they hold in any units and for any number of users.
RT_STEP = 0.002  # for each packet owed
USUAL_MISSES = 0.1  # a user that may miss a smaller share of its packets takes larger steps
FEWEST_MISSES = 1e-4  # below this share, the steps grow no further
POWER_STEP = 0.01  # for each budget's worth of power overspent in a slot
NRT_STEP = 0.002  # for each full buffer's worth of backlog above AIMED_FILL in a slot
AIMED_FILL = 0.4  # of a buffer: it seldom runs empty or full from there
LOWEST_NRT_PRICE = 0.25  # of a packet's worth; lower would let packets wait in light traffic
EMPTY_DISCOUNT = 0.05  # how much less an empty buffer weighs than a full one
FAIR_WINDOW = 1000  # slots, of the running means of NRT rates, on a channel without memory

# Prices move too slowly to protect the start of an episode. So once an RT user has fallen behind by
# more than ALLOWANCE of the packets that it may miss, each further one raises its price.
ALLOWANCE = 0.03
SURCHARGE = 0.2  # of the price, for each such packet
SURCHARGE_SLOTS = 1000  # the surcharge lasts so long, and then fades over as many slots
ARREARS_SHARE = 0.02  # lasting arrears mean too low a price, so they pass into it by degrees

# The rehearsal, which finds the starting prices on a link or a channel with memory.
REHEARSAL_RUNS = 64
REHEARSAL_ROUNDS = 40
ROUND_SLOTS = 100
ROUNDS_A_PLAN = 8  # fitting the tables takes as long as several rounds
REHEARSAL_STEP = 0.4  # of a price's logarithm
STEADY_ROUNDS = 10  # after these, the step falls as 1/round
RT_ERRORS = (-1, 2)  # misses beyond the allowed, as a share of them, count only within this range
POWER_GAIN = 2  # power answers its price weakly, so its steps are larger
LARGEST_POWER_STEP = 0.5
LOWEST_POWER_PRICE = 0.1  # of the typical one; a price of 0 could not be scaled
LEAST_MISSES = 1e-5  # as a share of the packets, so that a target of 1 has a finite price

# The offset of each user's reports, which it learns from its NACKs on a user's own link.
OFFSET_STEP_DB = 0.25  # for each NACK more than it expected; also the step of its tables
MOST_OFFSETS = 128  # in those tables
LEAST_EXPECTED_LOSS = 0.005  # so that an offset that is too high falls again

# The trend of a user's reports, which the planner uses on a channel with memory.
LONGEST_TREND_STEP = 16  # slots between the reports that show it
RANGES_WITH_TREND = (14, 12)  # into which the report and its trend are sorted
RANGES_WITHOUT_TREND = (40, 1)
LEAST_EXPLAINED = 0.03  # of what the report leaves unknown, for a trend to count
DEEP_FADE = 0.1  # an amplitude, as a share of the usual one, below which a trend grows no larger
