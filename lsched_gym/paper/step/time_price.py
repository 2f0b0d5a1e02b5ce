"""Find the power and airtime with which a given set of real-time (RT) packets fits in a slot.

This is step 2 of docs/5-background/lambert-strict.md, "The policy". Airtime has a price ν, the
Lagrange multiplier of the constraint Σμ ≤ T on the packets' airtimes μ, and power has a price c.
The higher ν/c is, the higher each packet's power P and rate R = ln(1 + Pγ) on its gain γ, and the
shorter its airtime μ = L/R. The functions here find the lowest ν at which the set fits.

Below its peak power, a packet's best rate minimises its cost (ν + c·P)·μ, and so satisfies

    (ν/c)·γ = (R − 1)·e^R + 1.                                                  (the rate equation)

The set consists of the `contenders` (candidate packets) that are marked `served`. A contender may
stand for several equal packets, which its field `packets` counts. L is a packet's size, and T the
slot's duration. Airtime that the set leaves goes to a non-real-time user. What that user earns per
unit of time is `floor`, the lower limit of ν.
"""

import math

from ...numerics.compiler import numba_helper, numba_inlined, numba_small_helper
from .contenders import Contenders
from .power import lambert_power, packet_cost, price_ratio_of
from .records import Constants

# The search aims at Σμ = T·(1 − _TOLERANCE), so that its error cannot make Σμ exceed T.
_TOLERANCE = 1e-11
_MAX_STEPS = 200
_WIDE_RATIO = 64  # A search bracket is wide if its ends differ by at least this factor.
_COARSE_DIVISOR = 8  # In a wide bracket, the fallback step tries the upper end divided by this.
_LOW_RATE = 1e-3  # Below this rate, (R − 1)·e^R + 1 loses precision and is approximated by R²/2.


@numba_helper
def fits_at_peak(contenders: Contenders, constants: Constants) -> bool:
    """Whether the served packets fit the slot at Pmax."""
    total_airtime = 0.0
    for contender in contenders:
        if contender["served"]:
            total_airtime += contender["packets"] * (constants.packet_size / contender["peak_rate"])
    return total_airtime <= constants.slot_duration


@numba_small_helper
def _set_airtimes_at_ratio(
    contenders: Contenders, price_ratio: float, constants: Constants
) -> tuple[float, float]:
    """Set each served packet's power, rate and airtime μ = L/R, at the ratio of prices ν/c.

    Returns Σμ, and its slope −dΣμ/d(ln ν). A packet at its peak power adds nothing to the slope.
    For any other, the rate equation gives dR/d(ln ν) = (ν/c)·γ/(R·e^R), where e^R = 1 + Pγ. Since
    −dμ/dR = μ/R, the packet adds μ·(ν/c)·γ/(R²·(1 + Pγ)).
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
            # A user's consecutive packets share one power and rate.
            if contender["user"] != previous_user:
                power, rate = lambert_power(price_ratio, gain, contender["peak_rate"], peak_power)
                previous_user = contender["user"]
            packet_airtime = constants.packet_size / rate
            contender["power"] = power
            contender["rate"] = rate
            contender["airtime"] = packet_airtime

            contender_airtime = packet_airtime * contender["packets"]
            total_airtime += contender_airtime
            slope = contender_airtime * price_ratio * gain / (rate * rate * (1 + power * gain))
            total_slope += slope if power < peak_power else 0.0
    return total_airtime, total_slope


@numba_helper
def time_at_price(
    contenders: Contenders, time_price: float, power_price: float, constants: Constants
) -> float:
    """Give each served packet its best power and airtime at the price ν. Returns Σμ."""
    price_ratio = price_ratio_of(time_price, power_price)
    total_airtime, _ = _set_airtimes_at_ratio(contenders, price_ratio, constants)
    return total_airtime


@numba_inlined
def _guess_price_ratio(contenders: Contenders, constants: Constants) -> float:
    """Estimate the ν/c that fills the slot. It is exact for equal gains, and for very low rates.

    The n packets fill the slot at the common rate R = n·L/T, so by the rate equation
    ν/c = ((R − 1)·e^R + 1)·(1/γ). For unequal gains, 1/γ is approximated by mean(1/√γ)².
    """
    n_packets = 0.0
    sum_of_inverse_roots = 0.0
    for contender in contenders:
        if contender["served"]:
            n_packets += contender["packets"]
            sum_of_inverse_roots += contender["packets"] / math.sqrt(contender["gain"])

    rate = n_packets * constants.packet_size / constants.slot_duration
    # At very low rates, the Taylor approximation R²/2 avoids a loss of precision.
    ratio_at_unit_gain = (rate - 1) * math.exp(rate) + 1 if rate > _LOW_RATE else rate * rate / 2
    inverse_gain = (sum_of_inverse_roots / n_packets) ** 2
    return ratio_at_unit_gain * inverse_gain


@numba_helper
def fill_slot(
    contenders: Contenders, floor: float, power_price: float, constants: Constants
) -> float:
    """Raise ν from `floor` to the root of Σμ = T, for a set that fits at Pmax.

    Returns ν, and leaves the served packets with their power and airtime at that price.
    1/Σμ is concave in √ν and nearly straight, so Newton's method on it needs few steps, and
    a step that starts below the root never overshoots it.
    """
    if power_price == 0:
        return floor  # Power is free, so every packet is at its peak power whatever ν is.

    # The search is over the ratio ν/c, whose root stays between `low` and `high`.
    target = constants.slot_duration * (1 - _TOLERANCE)
    low = floor / power_price
    high = math.inf
    ratio = max(_guess_price_ratio(contenders, constants), low)
    for _ in range(_MAX_STEPS):
        total_airtime, slope = _set_airtimes_at_ratio(contenders, ratio, constants)
        if abs(total_airtime - target) <= _TOLERANCE * target:
            break
        if total_airtime > target and slope == 0:
            break  # Every packet is at its peak power, so none can be sent faster.
        if total_airtime > target:
            low = ratio
        else:
            high = ratio

        # Newton's step for 1/Σμ = 1/target, in the variable √ν, is
        #     Δ√ν / √ν = Σμ · (Σμ/target − 1) / (−dΣμ/d(ln √ν)).
        # The slope can still be 0 if Σμ is below the target. Compiled division then gives −∞ with
        # no error, so `ratio` becomes 0, and the fallback below replaces it.
        relative_excess = total_airtime / target - 1
        slope_in_sqrt_price = 2 * slope  # −dΣμ/d(ln √ν)
        sqrt_price_factor = 1 + total_airtime * relative_excess / slope_in_sqrt_price
        ratio *= max(sqrt_price_factor, 0.0) ** 2
        if not low < ratio < high:
            # The Newton step left the bracket, so fall back on the geometric midpoint. In a wide
            # bracket `low` may be 0, which would make the midpoint 0, so step down from `high`.
            is_narrow = low > high / _WIDE_RATIO
            ratio = math.sqrt(low * high) if is_narrow else high / _COARSE_DIVISOR
    return ratio * power_price


@numba_inlined
def time_price_of_set(
    contenders: Contenders, floor: float, power_price: float, constants: Constants
) -> float:
    """The price of time ν for a set that fits at peak power.

    It is `floor` if the set fits at that price, and otherwise the root of Σμ = T. The served
    packets are left with their power and airtime at ν.
    """
    if time_at_price(contenders, floor, power_price, constants) <= constants.slot_duration:
        return floor
    return fill_slot(contenders, floor, power_price, constants)


@numba_helper
def worth_at_price(
    contenders: Contenders, time_price: float, power_price: float, constants: Constants
) -> float:
    """The slot's objective νT + Σ_served (Y − (ν + c·P)·μ).

    Y, the field `debt`, is the value of serving a packet, and comes from its user's virtual queue.
    The packets' power and airtime must already have been set at the price ν. Each contender must
    stand for a single packet, as it does in the search for the best set.
    """
    worth = time_price * constants.slot_duration
    for contender in contenders:
        if contender["served"]:
            worth += contender["debt"]
            worth -= packet_cost(time_price, power_price, contender["power"], contender["airtime"])
    return worth
