"""The price of time ν at which a given set of RT packets fits the slot, and their power at it."""

import math

from ...numerics.compiler import inlined, routine, small_routine
from .contenders import Contenders
from .power import lambert_power, packet_cost, price_ratio_of
from .records import Cell

# The root is sought this far inside the slot, so that Σμ ≤ T holds exactly.
_TOLERANCE = 1e-11


@routine
def fits_at_peak(users: Contenders, cell: Cell) -> bool:
    """Whether the served users fit the slot at Pmax."""
    total = 0.0
    for user in users:
        if user["served"]:
            total += user["packets"] * (cell.packet_size / user["peak_rate"])
    return total <= cell.slot_duration


@small_routine
def _time_at_ratio(users: Contenders, price_ratio: float, cell: Cell) -> tuple[float, float]:
    """Set each served user's power and airtime μ = L/R. Returns Σμ and −dΣμ/d(ln ν)."""
    total = slope = power = rate = 0.0
    last = -1
    for user in users:
        if user["served"]:
            gain, limit = user["gain"], user["peak_power"]
            if user["user"] != last:  # a long queue is many equal packets in a row
                power, rate = lambert_power(price_ratio, gain, user["peak_rate"], limit)
                last = user["user"]
            airtime = cell.packet_size / rate
            user["power"], user["rate"], user["airtime"] = power, rate, airtime
            airtime *= user["packets"]
            total += airtime
            falls = airtime * price_ratio * gain / (rate * rate * (1 + power * gain))
            slope += falls if power < limit else 0.0
    return total, slope


@routine
def time_at_price(users: Contenders, time_price: float, power_price: float, cell: Cell) -> float:
    """Give each served user its best power and airtime at the price ν. Returns Σμ."""
    return _time_at_ratio(users, price_ratio_of(time_price, power_price), cell)[0]


@inlined
def _guess_price_ratio(users: Contenders, cell: Cell) -> float:
    """Estimate the ν/c that fills the slot. It is exact for equal gains, and for very low rates."""
    count = spread = 0.0
    for user in users:
        if user["served"]:
            count += user["packets"]
            spread += user["packets"] / math.sqrt(user["gain"])
    rate = count * cell.packet_size / cell.slot_duration
    level = (rate - 1) * math.exp(rate) + 1 if rate > 1e-3 else rate * rate / 2
    return level * (spread / count) ** 2


@routine
def fill_slot(users: Contenders, floor: float, power_price: float, cell: Cell) -> float:
    """Raise ν from `floor` to the root of Σμ = T, for a set that fits at Pmax. Returns ν.

    1/Σμ is concave in √ν and nearly straight, so Newton's method on it needs few steps and
    never passes the root from below.
    """
    if power_price == 0:
        return floor
    target = cell.slot_duration * (1 - _TOLERANCE)
    low, high = floor / power_price, math.inf
    ratio = max(_guess_price_ratio(users, cell), low)
    for _ in range(200):
        total, slope = _time_at_ratio(users, ratio, cell)
        if abs(total - target) <= _TOLERANCE * target or (total > target and slope == 0):
            break
        if total > target:
            low = ratio
        else:
            high = ratio
        ratio *= max(1 + total * (total / target - 1) / (2 * slope), 0.0) ** 2
        if not low < ratio < high:
            ratio = math.sqrt(low * high) if low > high / 64 else high / 8
    return ratio * power_price


@inlined
def price_set(users: Contenders, floor: float, power_price: float, cell: Cell) -> float:
    """ν for a set that fits at Pmax: Ψ if the set fits at that price, else the root of Σμ = T."""
    if time_at_price(users, floor, power_price, cell) <= cell.slot_duration:
        return floor
    return fill_slot(users, floor, power_price, cell)


@routine
def worth_at_price(users: Contenders, time_price: float, power_price: float, cell: Cell) -> float:
    """The objective νT + Σ_served (Y − cost(ν)), once power and airtime have been set at ν."""
    worth = time_price * cell.slot_duration
    for user in users:
        if user["served"]:
            worth += user["debt"]
            worth -= packet_cost(time_price, power_price, user["power"], user["airtime"])
    return worth
