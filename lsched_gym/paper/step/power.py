"""One user's optimal power, given the price of power c and the price of time ν.

These are the formulas of docs/5-background/lambert-strict.md, "The policy". A non-real-time (NRT)
user with the backlog Q gets its water-filling power. A real-time (RT) packet of size L gets the
power that minimises the cost of its energy and airtime, which involves the Lambert W function W0.

P is the power, Pmax its limit, γ the channel gain and R the rate. The price of power is c = X/T,
where X is the virtual queue of the power budget and T the slot duration. `peak_rate` is the
highest rate that the user can reach in this slot: ln(1 + Pmax·γ), or less if the link allows only
the rates in a table of modulation and coding schemes (MCS).
"""

import math

from ...numerics import Floats
from ...numerics.compiler import numba_formula, numba_small_helper
from .lambert import lambert_rate
from .records import Constants

_LOW_SNR = 0.125  # Below this SNR, log(1 + snr) loses precision, so log1p is used.


@numba_small_helper
def power_price_of(weights: Floats, constants: Constants) -> float:
    """The price of power c = X/T.

    `weights` are the coefficients of the objective that the scheduler maximises in a slot, such as
    the queue lengths: one for each user's service, and then X for the power.
    """
    n_users = constants.n_rt + constants.n_nrt
    power_queue = weights[n_users]
    return float(power_queue / constants.slot_duration)


@numba_formula
def rate_at(power: float, gain: float) -> float:
    """The rate R = ln(1 + Pγ), in nats."""
    snr = power * gain
    if snr > _LOW_SNR:
        return math.log(1 + snr)  # far quicker than log1p
    return math.log1p(snr)


@numba_small_helper
def peak_power_of(constants: Constants, gain: float, peak_rate: float) -> float:
    """The highest useful power: Pmax, unless the link has an MCS table.

    With a table it is the power that `peak_rate` needs, since more power cannot raise the rate.
    """
    if constants.n_mcs == 0:  # no table
        return constants.max_power
    if peak_rate > 0:
        needed_snr = math.expm1(peak_rate)  # the inverse of R = ln(1 + snr)
        return needed_snr / gain
    return 0.0


@numba_formula
def water_filling_power(backlog: float, gain: float, power_price: float, max_power: float) -> float:
    """An NRT user's power P = clip(Q/c − 1/γ, 0, Pmax)."""
    # Q/c − 1/γ = (Q·γ − c)/(c·γ). If c is 0, compiled division gives inf, and so P = Pmax.
    excess = backlog * gain - power_price
    if excess > 0:
        return min(excess / (power_price * gain), max_power)
    return 0.0


@numba_formula
def water_filling(
    backlog: float, gain: float, power_price: float, max_power: float
) -> tuple[float, float]:
    """An NRT user's power, and its worth Ψ = Q·R − c·P: its objective per unit of airtime."""
    power = water_filling_power(backlog, gain, power_price, max_power)
    worth = backlog * rate_at(power, gain) - power_price * power
    return power, max(worth, 0.0)  # P = 0 is worth 0, so only rounding can give less


@numba_formula
def lambert_power(
    price_ratio: float, gain: float, peak_rate: float, max_power: float
) -> tuple[float, float]:
    """An RT user's optimal power and rate, where `price_ratio` is ν/c.

    Without a limit on power, the rate is R = 1 + W0((νγ/c − 1)/e) and the SNR is Pγ = e^R − 1.
    The power and the rate are then capped at `max_power` and `peak_rate`.
    """
    if price_ratio == math.inf:
        return max_power, peak_rate
    uncapped_rate, uncapped_snr = lambert_rate(price_ratio * gain)
    return min(uncapped_snr / gain, max_power), min(uncapped_rate, peak_rate)


@numba_formula
def price_ratio_of(time_price: float, power_price: float) -> float:
    """ν/c, which is infinite when power is free, whatever ν."""
    return time_price / power_price if power_price > 0 else math.inf


@numba_formula
def packet_cost(time_price: float, power_price: float, power: float, airtime: float) -> float:
    """What an RT packet's time and energy cost: (ν + c·P)·μ, for the airtime μ = L/R."""
    return (time_price + power_price * power) * airtime
