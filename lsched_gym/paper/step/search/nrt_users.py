"""Choose the non-real-time (NRT) users that get the airtime left by the real-time (RT) users.

This is step 1 of docs/5-background/lambert-strict.md, "The policy". A user's worth Ψ = Q·R − c·P is
its objective per unit of airtime, where Q is its backlog, P its water-filling power, R = ln(1 + Pγ)
its rate on the gain γ, and c the price of power. γ is the *assumed* gain: the reported gain,
lowered by the link's safety margin. As R is a natural logarithm, data is counted in nats.

A slot's `weights` are its queues, or Lagrange multipliers in their place. In order, they are:

- one entry for each RT user, which is not used here;
- each NRT user's Q;
- the power's virtual queue, from which c is computed.
"""

import numpy as np

from ....numerics import Floats, Integers, Records
from ....numerics.compiler import numba_inlined, numba_kernel
from ..account import admitted_packets
from ..allocate import send_data
from ..link import power_and_rate, tables_of
from ..power import peak_power_of, power_price_of, rate_at, water_filling, water_filling_power
from ..records import Constants, SlotState, outcomes_of, slot_state_of

_TANGENT_MARGIN = 1e-9  # added to an upper bound, so that rounding cannot exclude the best user


@numba_inlined
def best_nrt_user(
    slot: SlotState, weights: Floats, power_price: float, constants: Constants
) -> tuple[int, float]:
    """The NRT user with the largest Ψ, counted from 1 (0 if no Ψ is positive), and that Ψ."""
    if constants.n_nrt == 0:
        return 0, 0.0
    gains = slot.assumed_gains[constants.n_rt :]
    peak_rates = slot.assumed_rates[constants.n_rt :]  # the highest that these gains support
    backlogs = weights[constants.n_rt : constants.n_rt + constants.n_nrt]

    # Start with the user with the largest Q·γ, the favourite, which is likely to be the best.
    favourite = 0
    largest_product = 0.0
    for user in range(len(backlogs)):
        product = backlogs[user] * gains[user]
        if product > largest_product:
            favourite = user
            largest_product = product
    gain = gains[favourite]
    # The peak power is Pmax or, with a table of rates (MCS), the power that the peak rate needs.
    peak_power = peak_power_of(constants, gain, peak_rates[favourite])
    power, best_worth = water_filling(backlogs[favourite], gain, power_price, peak_power)  # P and Ψ
    best_user = favourite

    # ln(1 + SNR) is concave, so it lies below its tangent at the favourite's SNR. Using the tangent
    # as another user's rate gives an upper bound on that user's Ψ, without computing a logarithm.
    # The exact Ψ is needed only for the few users whose bound reaches the best Ψ so far.
    snr = power * gain
    rate = rate_at(power, gain)
    slope = 1 / (1 + snr)
    intercept = rate + slope - 1  # rate − slope·snr, where slope·snr = snr/(1 + snr) = 1 − slope
    intercept += _TANGENT_MARGIN
    for user in range(len(backlogs)):
        backlog = backlogs[user]
        gain = gains[user]
        peak_power = peak_power_of(constants, gain, peak_rates[user])
        # The user's power is exact, as it needs no logarithm. Only its rate is replaced by a bound.
        power = water_filling_power(backlog, gain, power_price, peak_power)
        rate_bound = intercept + slope * power * gain
        worth_bound = backlog * rate_bound - power_price * power
        may_be_best = (worth_bound >= best_worth) & (user != favourite) & (power > 0)
        if may_be_best:
            _, worth = water_filling(backlog, gain, power_price, peak_power)
            if worth > best_worth or (worth == best_worth and user < best_user):
                best_user = user
                best_worth = worth

    choice = best_user + 1 if best_worth > 0 else 0
    return choice, best_worth


@numba_kernel
def _choose_nrt_users(
    constants: Constants, states: Floats, weights: Floats, choices: Integers
) -> None:
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        power_price = power_price_of(weights[row], constants)
        choice, _ = best_nrt_user(slot, weights[row], power_price, constants)
        choices[row] = choice


def best_nrt_users(constants: Constants, slots: SlotState, weights: Floats) -> Integers:
    """The choice of `best_nrt_user` in each slot. `weights` has the shape (slots, users + 1)."""
    choices = np.empty(len(weights), np.int64)
    _choose_nrt_users(constants, slots.values, np.ascontiguousarray(weights), choices)
    return choices


@numba_kernel
def share_time_left(
    constants: Constants,
    users: Records,
    link: Floats,
    states: Floats,
    weights: Floats,
    allocations: Floats,
) -> None:
    """Reallocate the NRT airtime to users in order of Ψ, each until its buffer is empty.

    `users` holds each user's parameters, and `link` holds the link's tables, one in each row.
    `states`, `weights` and `allocations` have a row for each slot.

    The allocations are changed in place. So are the weights: a user's weight is set to 0 once the
    user has been chosen, so that it is not chosen again.
    """
    tables = tables_of(constants, link)
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        allocation = outcomes_of(constants, allocations[row])  # named views of the row

        # Take back the NRT users' time.
        time_left = 0.0
        for user in range(constants.n_rt, constants.n_rt + constants.n_nrt):
            time_left += allocation.airtime[user]
            allocation.power[user] = 0
            allocation.airtime[user] = 0
            allocation.sent[user] = 0

        power_price = power_price_of(weights[row], constants)
        while time_left > 0:
            choice, _ = best_nrt_user(slot, weights[row], power_price, constants)
            if choice == 0:
                break
            user = constants.n_rt + choice - 1
            gain = slot.assumed_gains[user]
            power = water_filling_power(weights[row, user], gain, power_price, constants.max_power)
            # With a table of rates (MCS), round the rate up to the next entry, or down if Pmax
            # cannot reach that entry. The power becomes what the rounded rate needs.
            power, rate = power_and_rate(constants, tables, power, gain, upwards=True)
            new_packets = admitted_packets(constants, users, slot, user)  # those of this slot
            buffered_nats = slot.queues[user] + constants.packet_size * new_packets
            airtime = min(buffered_nats / rate, time_left)
            # Record the transmission in `allocation`. With a power of 0, its airtime stays 0.
            send_data(constants, allocation, user, power, rate, airtime)
            time_left -= allocation.airtime[user]
            weights[row, user] = 0
