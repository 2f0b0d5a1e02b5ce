"""One user's best power, given the price of power c = X/T and the price of time ν."""

import math

from ...numerics import Floats
from ...numerics.compiler import formula, small_routine
from .lambert import lambert_rate
from .records import Cell


@small_routine
def power_price_of(weights: Floats, cell: Cell) -> float:
    """c = X/T. `weights` are ordered like the queues, so X is the last of them."""
    return float(weights[cell.n_rt + cell.n_nrt] / cell.slot_duration)


@formula
def rate_at(power: float, gain: float) -> float:
    """R = ln(1 + Pγ)."""
    snr = power * gain
    return math.log(1 + snr) if snr > 0.125 else math.log1p(snr)  # log is far quicker


@small_routine
def peak_power_of(cell: Cell, gain: float, peak_rate: float) -> float:
    """Pmax; or, with an MCS table, the power that the peak rate needs, since more buys nothing."""
    if cell.n_mcs:
        return math.expm1(peak_rate) / gain if peak_rate > 0 else 0.0
    return cell.max_power


@formula
def water_filling_power(backlog: float, gain: float, power_price: float, max_power: float) -> float:
    """An NRT user's power P = clip(Q/c − 1/γ, 0, Pmax)."""
    excess = backlog * gain - power_price
    return min(excess / (power_price * gain), max_power) if excess > 0 else 0.0


@formula
def water_filling(
    backlog: float, gain: float, power_price: float, max_power: float
) -> tuple[float, float]:
    """An NRT user's power, and its worth Ψ = Q·R − c·P."""
    power = water_filling_power(backlog, gain, power_price, max_power)
    return power, max(backlog * rate_at(power, gain) - power_price * power, 0.0)


@formula
def lambert_power(
    price_ratio: float, gain: float, peak_rate: float, max_power: float
) -> tuple[float, float]:
    """An RT user's power and rate R = min(1 + W0((νγ/c − 1)/e), ln(1 + Pmax·γ)), given ν/c."""
    if price_ratio == math.inf:
        return max_power, peak_rate
    rate, snr = lambert_rate(price_ratio * gain)
    return min(snr / gain, max_power), min(rate, peak_rate)


@formula
def price_ratio_of(time_price: float, power_price: float) -> float:
    """ν/c, which is infinite when power is free, whatever ν."""
    return time_price / power_price if power_price > 0 else math.inf


@formula
def packet_cost(time_price: float, power_price: float, power: float, airtime: float) -> float:
    """cost = (ν + c·P)·L/R."""
    return (time_price + power_price * power) * airtime
