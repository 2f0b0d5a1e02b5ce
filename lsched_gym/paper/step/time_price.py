"""The price of time ν at which a given set of RT packets fits the slot, and their power at it.

This is step 2 of docs/model.md, "Lambert-Strict". The dearer time is against power, whose price
is c, the faster each packet is sent, and the less airtime μ it takes. The set is the contenders
that are marked `served`. `floor` is the lowest price of time: Ψ, what the NRT user earns with it.
"""

import math

from ...numerics.compiler import inlined, routine, small_routine
from .contenders import Contenders
from .power import lambert_power, packet_cost, price_ratio_of
from .records import Constants

# The root is sought this far inside the slot, so that Σμ ≤ T holds exactly.
_TOLERANCE = 1e-11
_MAX_STEPS = 200
_LOW_RATE = 1e-3  # Below it, (R − 1)·e^R + 1 cancels, and R²/2 stands in.


@routine
def fits_at_peak(contenders: Contenders, constants: Constants) -> bool:
    """Whether the served packets fit the slot at Pmax."""
    total_airtime = 0.0
    for contender in contenders:
        if contender["served"]:
            total_airtime += contender["packets"] * (constants.packet_size / contender["peak_rate"])
    return total_airtime <= constants.slot_duration


@small_routine
def _time_at_ratio(
    contenders: Contenders, price_ratio: float, constants: Constants
) -> tuple[float, float]:
    """Set each served packet's power, rate and airtime μ = L/R, at the ratio of prices ν/c.

    Returns Σμ, and its slope −dΣμ/d(ln ν). A packet below its peak power adds
    μ·(ν/c)·γ/(R²·(1 + Pγ)) to the slope.
    """
    total_airtime = 0.0
    total_slope = 0.0
    power = 0.0
    rate = 0.0
    previous_user = -1
    for contender in contenders:
        if contender["served"]:
            gain = contender["gain"]
            peak_power = contender["peak_power"]
            if contender["user"] != previous_user:  # a long queue is many equal packets in a row
                power, rate = lambert_power(price_ratio, gain, contender["peak_rate"], peak_power)
                previous_user = contender["user"]
            packet_airtime = constants.packet_size / rate
            contender["power"] = power
            contender["rate"] = rate
            contender["airtime"] = packet_airtime

            airtime = packet_airtime * contender["packets"]
            total_airtime += airtime
            slope = airtime * price_ratio * gain / (rate * rate * (1 + power * gain))
            total_slope += slope if power < peak_power else 0.0
    return total_airtime, total_slope


@routine
def time_at_price(
    contenders: Contenders, time_price: float, power_price: float, constants: Constants
) -> float:
    """Give each served packet its best power and airtime at the price ν. Returns Σμ."""
    price_ratio = price_ratio_of(time_price, power_price)
    total_airtime, _ = _time_at_ratio(contenders, price_ratio, constants)
    return total_airtime


@inlined
def _guess_price_ratio(contenders: Contenders, constants: Constants) -> float:
    """Estimate the ν/c that fills the slot. It is exact for equal gains, and for very low rates.

    The n packets fill the slot at the common rate R = n·L/T, for which νγ/c = (R − 1)·e^R + 1.
    The square of the mean of 1/√γ stands in for 1/γ.
    """
    n_packets = 0.0
    sum_of_inverse_roots = 0.0
    for contender in contenders:
        if contender["served"]:
            n_packets += contender["packets"]
            sum_of_inverse_roots += contender["packets"] / math.sqrt(contender["gain"])

    rate = n_packets * constants.packet_size / constants.slot_duration
    level = (rate - 1) * math.exp(rate) + 1 if rate > _LOW_RATE else rate * rate / 2
    inverse_gain = (sum_of_inverse_roots / n_packets) ** 2
    return level * inverse_gain


@routine
def fill_slot(
    contenders: Contenders, floor: float, power_price: float, constants: Constants
) -> float:
    """Raise ν from `floor` to the root of Σμ = T, for a set that fits at Pmax.

    Returns ν, and leaves the served packets with their power and airtime at that price.
    1/Σμ is concave in √ν and nearly straight, so Newton's method on it needs few steps and
    never passes the root from below.
    """
    if power_price == 0:
        return floor  # Power is free, so every packet is at its peak power whatever ν is.

    # The search is over the ratio ν/c, whose root stays between `low` and `high`.
    target = constants.slot_duration * (1 - _TOLERANCE)
    low = floor / power_price
    high = math.inf
    ratio = max(_guess_price_ratio(contenders, constants), low)
    for _ in range(_MAX_STEPS):
        airtime, slope = _time_at_ratio(contenders, ratio, constants)
        if abs(airtime - target) <= _TOLERANCE * target:
            break
        if airtime > target and slope == 0:
            break  # All are at their peak power, so none can go faster.
        if airtime > target:
            low = ratio
        else:
            high = ratio

        newton_factor = 1 + airtime * (airtime / target - 1) / (2 * slope)  # multiplies √ν
        ratio *= max(newton_factor, 0.0) ** 2
        if not low < ratio < high:
            # Bisect ln ν instead, but go down by no more than a factor of 8, as `low` may be 0.
            ratio = math.sqrt(low * high) if low > high / 64 else high / 8
    return ratio * power_price


@inlined
def price_set(
    contenders: Contenders, floor: float, power_price: float, constants: Constants
) -> float:
    """ν for a set that fits at Pmax: Ψ if the set fits at that price, else the root of Σμ = T."""
    if time_at_price(contenders, floor, power_price, constants) <= constants.slot_duration:
        return floor
    return fill_slot(contenders, floor, power_price, constants)


@routine
def worth_at_price(
    contenders: Contenders, time_price: float, power_price: float, constants: Constants
) -> float:
    """The objective νT + Σ_served (Y − cost(ν)), once power and airtime have been set at ν."""
    worth = time_price * constants.slot_duration
    for contender in contenders:
        if contender["served"]:
            worth += contender["debt"]
            worth -= packet_cost(time_price, power_price, contender["power"], contender["airtime"])
    return worth
