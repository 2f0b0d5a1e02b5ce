"""The first stage of a slot: turn an action into each user's packets, power, rate and airtime.

Real-time (RT) users send whole packets, and non-real-time (NRT) users get the time that is left.
There are two kinds of action:

- A *set action* selects RT packets and one NRT user. `allocate_set` computes their optimal power
  and airtime.
- A *power action* gives each user a power level and a *claim*, which is a request for airtime. Both
  are from −1 to 1. `allocate_claims` computes the power and airtime that they give.

Either result is an *allocation*. `as_power_actions` turns allocations back into power actions.

A *contender* is a record of one or more equal RT packets that compete for the slot. Its "airtime"
is that of one packet. The slot's contenders are the first `count` records of a scratch array.

A user's *assumed gain* is its reported channel gain, lowered by a safety margin, the *back-off*.
Its *assumed rate*, or peak rate, is the highest rate that this gain supports at the power limit
Pmax. With a table of modulation and coding schemes (MCS), rates are rounded to the table's entries.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...numerics import Floats, Integers, Records
from ...numerics.compiler import numba_formula, numba_inlined, numba_kernel, numba_small_helper
from ...numerics.rows import claim_for_packets, values_at_indices
from .contenders import Contenders, add_contender, drop_until_fitting, working_space
from .link import LinkTables, power_and_rate, tables_of
from .power import peak_power_of, power_price_of, water_filling
from .records import (
    Constants,
    Outcomes,
    PowerActions,
    SetActions,
    SlotState,
    outcome_size,
    outcomes_of,
    power_action_size,
    power_actions_of,
    set_actions_of,
    slot_state_of,
)
from .time_price import fill_slot, fits_at_peak, time_at_price
from .waiting import count_waiting


@numba_small_helper
def _send_packets(contenders: Contenders, outcome: Outcomes) -> float:
    """Record the contenders' transmissions in `outcome`, and return their total airtime."""
    total_airtime = 0.0
    for contender in contenders:
        user = contender["user"]
        airtime = contender["packets"] * contender["airtime"]
        outcome.sent[user] += contender["packets"]
        outcome.power[user] = contender["power"]
        outcome.rate[user] = contender["rate"]
        outcome.airtime[user] += airtime
        total_airtime += airtime
    return total_airtime


@numba_small_helper
def send_data(
    constants: Constants, outcome: Outcomes, user: int, power: float, rate: float, airtime: float
) -> None:
    """Record an NRT user's transmission in `outcome`, unless its power or airtime is 0."""
    if power > 0 and airtime > 0:
        outcome.power[user] = power
        outcome.rate[user] = rate
        outcome.airtime[user] = airtime
        outcome.sent[user] = airtime * rate / constants.packet_size


@numba_small_helper
def _add_chosen_packets(
    constants: Constants, contenders: Contenders, action: SetActions, slot: SlotState
) -> int:
    """Add a contender for each selected RT user that has a waiting packet and a positive rate.

    Returns the number of contenders.
    """
    count = 0
    for user in range(constants.n_rt):
        packets = min(action.packets[user], count_waiting(constants, slot, user))
        add_contender(constants, contenders, count, slot, user)  # fills `contenders[count]`
        contenders[count]["packets"] = packets
        # Adding a bool avoids a branch. A record that is not kept is overwritten by the next one.
        is_kept = (packets > 0) & (slot.assumed_rates[user] > 0)
        count += is_kept
    return count


@numba_small_helper
def _drop_weakest_channels(constants: Constants, contenders: Contenders, count: int) -> int:
    """Drop packets, weakest channel first, until the rest fit at Pmax. Returns the new count."""
    for contender in contenders[:count]:
        contender["priority"] = contender["gain"]  # the lowest priority is dropped first
        contender["airtime"] = constants.packet_size / contender["peak_rate"]
    return drop_until_fitting(contenders, count, constants.slot_duration)


@numba_small_helper
def _round_rates_up(constants: Constants, link: LinkTables, contenders: Contenders) -> None:
    """Raise each contender's rate to an entry of the MCS table, with the power that it needs."""
    for contender in contenders:
        power, rate = power_and_rate(
            constants, link, contender["power"], contender["gain"], upwards=True
        )
        contender["power"] = power
        contender["rate"] = rate
        contender["airtime"] = constants.packet_size / rate


@numba_inlined
def allocate_set(
    constants: Constants,
    link: LinkTables,
    contenders: Contenders,
    action: SetActions,
    slot: SlotState,
    weights: Floats,
    outcome: Outcomes,
) -> None:
    """Write the optimal power and airtime of the chosen RT packets and NRT user into `outcome`.

    These are steps 1 and 2 of docs/5-background/lambert-strict.md, "The policy". `weights`, of the
    shape (users + 1,), has the objective's weight for each user and then for the power. In the
    environment these are the queues: the RT virtual queues Y, the NRT backlogs Q, and the power's
    virtual queue X.
    """
    power_price = power_price_of(weights, constants)

    # `nrt_choice` counts from 1, and 0 means no user. The `min` keeps the index in bounds even if
    # the action was modified after validation.
    nrt_choice = min(action.nrt_user[0], constants.n_nrt)
    nrt_user = constants.n_rt + nrt_choice - 1  # the index among all users; unused for choice 0

    # Per unit of airtime, the NRT user adds Ψ = weight × rate − power price × power to the
    # objective. This is `nrt_worth`. Any time that an RT packet uses is taken from that user, so
    # RT packets are charged a price of at least Ψ per unit of airtime.
    nrt_power = 0.0
    nrt_worth = 0.0
    if nrt_choice > 0:
        gain = slot.assumed_gains[nrt_user]
        # The highest useful power: Pmax or, with an MCS table, just enough for the peak rate.
        peak_power = peak_power_of(constants, gain, slot.assumed_rates[nrt_user])
        nrt_power, nrt_worth = water_filling(weights[nrt_user], gain, power_price, peak_power)

    count = _add_chosen_packets(constants, contenders, action, slot)
    if not fits_at_peak(contenders[:count], constants):
        count = _drop_weakest_channels(constants, contenders, count)
    served = contenders[:count]

    # `time_at_price` writes the served packets' power, rate and airtime at the time price Ψ. If
    # they overrun the slot, `fill_slot` rewrites them at a higher price, at which they fit.
    rt_airtime = time_at_price(served, nrt_worth, power_price, constants)
    has_mcs_table = constants.n_mcs > 0
    if rt_airtime > constants.slot_duration:
        fill_slot(served, nrt_worth, power_price, constants)
        # The RT packets fill the slot, so the NRT user is not served. With an MCS table it still
        # can be, because rounding the rates up frees some time.
        if not has_mcs_table:
            nrt_power = 0.0
    if has_mcs_table:
        _round_rates_up(constants, link, served)

    time_used = _send_packets(served, outcome)
    time_left = constants.slot_duration - time_used
    if nrt_power > 0:
        gain = slot.assumed_gains[nrt_user]
        power, rate = power_and_rate(constants, link, nrt_power, gain, upwards=True)
        send_data(constants, outcome, nrt_user, power, rate, time_left)


@numba_formula
def _clipped(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@numba_formula
def _power_at(level: float, max_power: float) -> float:
    """The power that a level from −1 to 1 stands for: P = Pmax·(level + 1)/2."""
    return max_power * (_clipped(level) + 1) / 2


@numba_small_helper
def _add_claimed_packets(
    constants: Constants,
    users: Records,
    link: LinkTables,
    contenders: Contenders,
    action: PowerActions,
    slot: SlotState,
) -> int:
    """Add a contender for each RT packet that has a positive priority and fits in the slot alone.

    The priority of a user's oldest packet is the user's claim × its deadline in slots, and each
    younger packet has 1 less. For example, a claim of 0.5 with a deadline of 4 gives the priorities
    2, 1, 0 and −1, so it requests the two oldest packets. Returns the number of contenders.
    """
    count = 0
    for user in range(constants.n_rt):
        power = _power_at(action.levels[user], constants.max_power)
        power, rate = power_and_rate(
            constants, link, power, slot.assumed_gains[user], upwards=False
        )
        airtime = constants.packet_size / rate  # infinite if the rate is 0
        oldest_priority = _clipped(action.claims[user]) * users[user]["deadline"]
        for n_older in range(count_waiting(constants, slot, user)):
            add_contender(constants, contenders, count, slot, user)  # fills `contenders[count]`
            contender = contenders[count]
            contender["power"] = power
            contender["rate"] = rate
            contender["airtime"] = airtime
            contender["priority"] = oldest_priority - n_older
            # Adding a bool avoids a branch. A record that is not kept is overwritten by the next.
            is_kept = (oldest_priority > n_older) & (airtime <= constants.slot_duration)
            count += is_kept
    return count


@numba_small_helper
def _share_by_claims(
    constants: Constants,
    link: LinkTables,
    action: PowerActions,
    slot: SlotState,
    time_left: float,
    outcome: Outcomes,
) -> None:
    """Give each NRT user its claimed share of `time_left`, normalised if the shares exceed 1."""
    n_users = constants.n_rt + constants.n_nrt
    total_share = 0.0
    for user in range(constants.n_rt, n_users):
        total_share += max(_clipped(action.claims[user]), 0.0)

    for user in range(constants.n_rt, n_users):
        share = max(_clipped(action.claims[user]), 0.0)
        airtime = time_left * share / max(total_share, 1.0)
        if airtime > 0:
            power = _power_at(action.levels[user], constants.max_power)
            power, rate = power_and_rate(
                constants, link, power, slot.assumed_gains[user], upwards=False
            )
            send_data(constants, outcome, user, power, rate, airtime)


@numba_inlined
def allocate_claims(
    constants: Constants,
    users: Records,
    link: LinkTables,
    contenders: Contenders,
    action: PowerActions,
    slot: SlotState,
    outcome: Outcomes,
) -> None:
    """Give RT packets their airtime in order of claim, and NRT users shares of the time left."""
    count = _add_claimed_packets(constants, users, link, contenders, action, slot)
    count = drop_until_fitting(contenders, count, constants.slot_duration)
    time_used = _send_packets(contenders[:count], outcome)
    time_left = constants.slot_duration - time_used
    _share_by_claims(constants, link, action, slot, time_left, outcome)


@numba_kernel
def _allocate_sets(
    constants: Constants,
    link_array: Floats,
    contenders: Contenders,
    actions: Integers,
    states: Floats,
    weights: Floats,
    outcomes: Floats,
) -> None:
    """Run `allocate_set` on each row. The `..._of` functions give named views of flat arrays."""
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        outcome = outcomes_of(constants, outcomes[row])
        action = set_actions_of(constants, actions[row])
        allocate_set(
            constants,
            tables_of(constants, link_array),
            contenders,
            action,
            slot,
            weights[row],
            outcome,
        )


def allocation_of(
    constants: Constants, link_array: Floats, slots: SlotState, weights: Floats, actions: Integers
) -> Outcomes:
    """The allocations that valid set actions give in a batch of slots, without playing them.

    `weights` has one row per slot, as described in `allocate_set`.
    """
    outcomes = np.zeros((len(actions), outcome_size(constants)))
    weights = np.ascontiguousarray(weights)
    flat_states = slots.values  # (slots, entries)
    contenders = working_space(constants)
    _allocate_sets(constants, link_array, contenders, actions, flat_states, weights, outcomes)
    return outcomes_of(constants, outcomes)


@numba_kernel
def _write_claims(
    constants: Constants, users: Records, allocations: Floats, actions: NDArray[np.float32]
) -> None:
    """Write the levels and claims of the power action that carries out each allocation."""
    for row in range(len(actions)):
        # The action's third part, its choice of back-offs, is written by `as_power_actions`.
        levels, claims, _backoffs = power_actions_of(constants, actions[row])
        allocation = outcomes_of(constants, allocations[row])
        time_left = constants.slot_duration
        for user in range(len(levels)):
            # Invert `_power_at`. If rounding to float32 lowered the power, take the next float32
            # up, so that the packet's airtime does not grow.
            level = np.float32(2 * allocation.power[user] / constants.max_power - 1)
            if _power_at(np.float64(level), constants.max_power) < allocation.power[user]:
                level = np.nextafter(level, np.float32(1))
            levels[user] = level

            # An RT user claims its number of packets, and an NRT user a share of `time_left`. RT
            # users come first, so `time_left` is final by the first NRT user.
            airtime = allocation.airtime[user]
            if user < constants.n_rt:
                claims[user] = claim_for_packets(allocation.sent[user], users[user]["deadline"])
                time_left -= airtime
            elif airtime > 0:
                claims[user] = min(airtime / time_left, 1.0)
            else:
                claims[user] = -1.0


def as_power_actions(
    constants: Constants, users: Records, allocation: Outcomes, backoffs: Any
) -> Any:
    """The power actions, of the shape (slots, entries), that carry out a batch of allocations.

    Levels are rounded up to float32, so that no packet takes longer. `backoffs` has the index of a
    back-off for each slot and user, and is ignored unless the link has two back-offs or more.
    """
    actions = np.empty((len(allocation.values), power_action_size(constants)), np.float32)
    _write_claims(constants, users, allocation.values, actions)
    backoff_entries = power_actions_of(constants, actions).backoffs
    if backoff_entries.size:
        # An action encodes each index as a number from −1 to 1.
        backoff_entries[:] = values_at_indices(backoffs, constants.n_backoffs)
    return actions
