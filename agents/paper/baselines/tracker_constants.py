"""The tuning constants of the PriceTracker scheduler (docs/5-background/price-tracker.md).

PriceTracker schedules by *prices* (Lagrange multipliers), measured in packets of throughput. Each
real-time (RT) user and each non-real-time (NRT) user has a price for its packets, and power has a
price too. The prices start at those of the throughput bound, and are adjusted in every slot.

An RT user with a delivery target of 0.9 has *allowed misses* of 0.1: that fraction of its packets
may miss their deadline. If only 87 of its 100 packets were delivered, it is *owed* 3 packets.
"""

# Initial prices, for when the bound's prices are 0 or too low. In light traffic they are all 0,
# which would not rank the users.
TYPICAL_RT_PRICE = 4.0  # the price of an RT packet, in NRT packets
# The power price is the packets gained from one more unit of power. Power has diminishing returns,
# so the typical price is only this fraction of the average, (packets per slot) / (power budget).
# For a rate of r = log(power × gain) nats, the fraction would be 1 / r.
TYPICAL_POWER_PRICE_FACTOR = 0.3

# Step sizes are fractions of a price's typical size, so they work in any units and for any number
# of users.
RT_STEP = 0.002  # the step of an RT price, per packet owed
USUAL_MISSES = 0.1  # users with fewer allowed misses than this take larger steps
FEWEST_MISSES = 1e-4  # the steps stop growing once the allowed misses fall below this
POWER_STEP = 0.01  # the step of the power price, per unit of (power / budget − 1)
NRT_STEP = 0.002  # the step of an NRT price, per unit of (buffer fill − AIMED_FILL)
AIMED_FILL = 0.4  # the target buffer fill, from which a buffer seldom runs empty or full
# The floor of an NRT price, as a fraction of min(the user's weight in the objective, 1). A lower
# floor would let packets wait in light traffic.
LOWEST_NRT_PRICE = 0.25
EMPTY_DISCOUNT = 0.05  # the fraction by which an empty buffer lowers an NRT packet's value
FAIR_WINDOW = 1000  # the averaging window of NRT rates, in slots, on a memoryless channel

# Prices move too slowly to protect the start of an episode, so RT users that fall behind get a
# temporary surcharge on their price. A user's *arrears* are the packets that it is owed, beyond a
# tolerance.
ALLOWANCE = 0.03  # that tolerance, as a fraction of the allowed misses
SURCHARGE = 0.2  # the relative increase of the price, per packet of arrears
SURCHARGE_SLOTS = 1000  # the surcharge lasts this many slots, then fades over as many again
# Persistent arrears mean that the price itself is too low. So while the surcharge lasts, each
# slot's price update also counts a share of the arrears as owed. This raises the price for good.
ARREARS_SHARE = 0.02  # that share; it is divided by the channel's correlation time in slots

# If the link can lose transmissions or the channel has memory, a simulation called the *rehearsal*
# tunes the initial prices. It plays rounds at fixed prices, and updates them after each round.
REHEARSAL_RUNS = 64  # the number of parallel environments
REHEARSAL_ROUNDS = 40
ROUND_SLOTS = 100  # the number of slots in a round
# The *planner* tabulates the value of keeping an RT packet for a later slot. That is expensive, so
# its tables are refitted only once in this many rounds.
ROUNDS_PER_PLAN = 8
REHEARSAL_STEP = 0.4  # the step of a price's logarithm, per unit of relative error
STEADY_ROUNDS = 10  # the step is constant for this many rounds, and then falls as 1/round
RT_ERRORS = (-1, 2)  # the range to which (excess misses / allowed misses) is clipped
POWER_GAIN = 2  # a factor on the power price's step, as power responds weakly to its price
LARGEST_POWER_STEP = 0.5  # the largest change of the power price's logarithm in a round
# The floor of the initial power price, as a fraction of the typical price. Updates are
# multiplicative, so a price of 0 would never change.
POWER_PRICE_FLOOR_FRACTION = 0.1
# The rehearsal's floor on allowed misses, which keeps prices finite at a delivery target of 1.
REHEARSAL_LEAST_MISSES = 1e-5

# A *report* is a user's channel gain as the scheduler is told it. On a custom link, reports may be
# too high by a constant offset in dB. The agent raises its estimate of the offset after more NACKs
# (lost transmissions) than it expected, and lowers it after fewer.
OFFSET_STEP_DB = 0.25  # the step per unexpected NACK; also the spacing of tabulated offsets
MOST_OFFSETS = 128  # the maximum number of tabulated offsets
# A floor on the expected loss rate. If no NACKs were expected, the estimate could never fall.
LEAST_EXPECTED_LOSS = 0.005

# On a channel with memory, the planner predicts a user's gain from its current report and its
# *trend*: the expected relative change of the amplitude. The trend is extrapolated from the current
# report and two earlier ones. The planner's tables divide report and trend into ranges of values.
LONGEST_TREND_STEP = 16  # the maximum spacing of those three reports, in slots
BINS_WITH_TREND = (14, 12)  # the numbers of ranges of the report and of its trend
BINS_WITHOUT_TREND = (40, 1)  # the same numbers if the trend is not used
# The trend is used only if it reduces the variance of the prediction error by this fraction.
LEAST_EXPLAINED = 0.03
# The trend is a relative change, so it has the amplitude, √(gain / mean gain), as its denominator.
# This constant is added to the denominator, to keep the trend bounded in a deep fade.
DEEP_FADE = 0.1
