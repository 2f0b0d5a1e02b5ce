"""Compiled building blocks of the textbook schedulers and their link adaptation.

`fit_in_order` selects real-time (RT) packets by priority, and `compare_with_means` is the
proportional fair rule, which also selects a non-real-time (NRT) user. `outer_loop` and
`raise_free_backoffs` choose each user's back-off: the safety margin, in dB, by which its reported
gain is lowered before a rate is chosen. A user's "assumed rate" is the rate that this lowered gain
supports at peak power.

Each function handles a batch of slots. The kernels receive the batch as `states`, an array with one
row per slot, and `slot_state_of` splits a row into named views.
"""

import numpy as np

from ....numerics import Floats, Integers
from ....numerics.compiler import numba_kernel
from ..contenders import Contenders, add_contender, drop_until_fitting, working_space
from ..link import count_below, peak_of, tables_of
from ..power import power_price_of
from ..records import Constants, SlotState, slot_state_of
from ..waiting import older_packets

_WINDOW = 100  # the time constant, in slots, of proportional fair's running mean rates
_LEAST_MEAN = 1e-9  # a lower limit on a mean rate, to avoid division by zero

OUTER_LOOP_STEP_DB = 0.5  # the increase of the margin after a lost block (a NACK)
ERROR_TARGET = 0.1  # the usual target for the block error rate (BLER)
_NEGLIGIBLE_POWER = 1e-3  # a power up to this share of the average power budget counts as free


@numba_kernel
def _fit_in_order(
    constants: Constants,
    contenders: Contenders,
    states: Floats,
    priorities: Floats,
    packets: Integers,
) -> None:
    """The kernel of `fit_in_order`. It adds its counts to `packets`, which must start at 0."""
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        n_contenders = 0  # a contender is a waiting packet that would fit in the slot alone
        for user in range(constants.n_rt):
            older = older_packets(constants, slot, user)  # one flag for each age from 1 on
            airtime = constants.packet_size / slot.assumed_rates[user]  # of one packet
            for age in range(constants.longest_deadline):
                priority = priorities[row, user, age]
                is_waiting = slot.arrivals[user] if age == 0 else older[age - 1]
                if is_waiting and priority > -np.inf and airtime <= constants.slot_duration:
                    # Append the packet. This call fills in its user and its channel.
                    add_contender(constants, contenders, n_contenders, slot, user)
                    contenders[n_contenders]["airtime"] = airtime
                    contenders[n_contenders]["priority"] = priority
                    n_contenders += 1

        # Drop the lowest priorities. The packets that remain are at the front of the array.
        n_contenders = drop_until_fitting(contenders, n_contenders, constants.slot_duration)
        for packet in contenders[:n_contenders]:
            packets[row, packet["user"]] += 1


def fit_in_order(constants: Constants, slots: SlotState, priorities: Floats) -> Integers:
    """Count each RT user's packets that fit in the slot at peak power, in order of priority.

    `priorities` has the shape (slots, RT users, ages). The highest is served first, and a packet
    with the priority −∞ is never served. The result has the shape (slots, RT users).
    """
    packets = np.zeros(priorities.shape[:2], np.int64)
    contenders = working_space(constants)  # a scratch array for one slot's packets
    _fit_in_order(constants, contenders, slots.values, priorities, packets)
    return packets


@numba_kernel
def _compare_with_means(
    constants: Constants, states: Floats, means: Floats, ratios: Floats, choices: Integers
) -> None:
    """The kernel of `compare_with_means`. It writes `ratios`, and updates `means` in place.

    `choices` must start at 0, and receives the number of each slot's chosen NRT user.
    """
    n_users = constants.n_rt + constants.n_nrt
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        best_ratio = -1.0
        for user in range(n_users):
            ratio = slot.assumed_rates[user] / max(means[row, user], _LEAST_MEAN)
            ratios[row, user] = ratio

            # Only an NRT user with data can be chosen. Its entry of `queues` is its backlog.
            has_data = slot.arrivals[user] + slot.queues[user] > 0
            if user >= constants.n_rt and ratio > best_ratio and has_data:
                best_ratio = ratio
                choices[row] = user - constants.n_rt + 1  # NRT users are numbered from 1

        # An RT user's mean follows its channel's rate in every slot. An NRT user's mean follows the
        # rate that it is given, which is 0 unless it is chosen.
        for user in range(n_users):
            is_rt = user < constants.n_rt
            nrt_number = user - constants.n_rt + 1
            is_chosen = nrt_number == choices[row]
            rate = slot.assumed_rates[user] if is_rt or is_chosen else 0.0
            means[row, user] += (rate - means[row, user]) / _WINDOW


def compare_with_means(
    constants: Constants, slots: SlotState, means: Floats
) -> tuple[Floats, Integers, Floats]:
    """One step of proportional fair: compare each user's assumed rate R with its running mean R̄.

    `means` has the shape (slots, users). An NRT user's R̄ counts a rate of 0 for the slots in which
    it is not chosen. An RT user's R̄ is the mean of its channel's R, whether it is served or not.

    Returns:
        The ratios R/R̄; for each slot, the NRT user with data whose ratio is the largest, counted
        from 1, or 0 if none has data; and the next R̄.
    """
    next_means = np.array(means, np.float64, order="C")
    ratios = np.empty(next_means.shape)
    choices = np.zeros(len(next_means), np.int64)
    _compare_with_means(constants, slots.values, next_means, ratios, choices)
    return ratios, choices, next_means


@numba_kernel
def _outer_loop(
    constants: Constants,
    states: Floats,
    backoffs_db: Floats,
    error_targets: Floats,
    margins: Floats,
    backoff_indices: Integers,
) -> None:
    """Update `margins` in place, and write the index of the back-off that is nearest to each."""
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        for user in range(len(slot.acks)):
            target = error_targets[user]
            # One step up on a NACK, and target/(1 − target) steps down on an ACK. These cancel on
            # average when the error rate equals the target.
            steps = slot.nacks[user] - slot.acks[user] * target / (1 - target)
            margin = margins[row, user] + OUTER_LOOP_STEP_DB * steps
            margin = min(max(margin, backoffs_db[0]), backoffs_db[-1])
            margins[row, user] = margin

            above = count_below(backoffs_db, margin)  # the index of the first back-off ≥ margin
            below = max(above - 1, 0)
            is_above_nearer = backoffs_db[above] - margin < margin - backoffs_db[below]
            backoff_indices[row, user] = above if is_above_nearer else below


def outer_loop(
    constants: Constants,
    slots: SlotState,
    margins: Floats,
    backoffs_db: Floats,
    error_targets: Floats,
) -> tuple[Floats, Integers]:
    """One step of outer-loop link adaptation. Returns the new margins and the nearest back-offs.

    A user's margin, in dB, rises on a NACK and falls by a smaller step on an ACK, so that it
    settles where the BLER equals the user's target (docs/4-reference/baselines.md, "Link
    adaptation"). `margins` and both results have the shape (slots, users), and the back-offs are
    indices into `backoffs_db`.
    """
    margins = np.array(margins, np.float64, order="C")
    backoff_indices = np.empty(margins.shape, np.int64)
    _outer_loop(constants, slots.values, backoffs_db, error_targets, margins, backoff_indices)
    return margins, backoff_indices


@numba_kernel
def raise_free_backoffs(
    constants: Constants, link: Floats, states: Floats, backoff_indices: Integers
) -> None:
    """Raise each back-off while the peak rate stays the same and the extra power is free.

    With a table of rates (MCS), a larger back-off can reach the same rate with more power and fewer
    losses. Power is free if the amount is negligible, or if its price is 0. That price is
    proportional to the power budget's virtual queue, the accumulated overspending.

    `link` packs the tables of back-offs and rates. `backoff_indices` has the shape (slots, users),
    and is changed in place.
    """
    tables = tables_of(constants, link)
    for row in range(len(states)):
        slot = slot_state_of(constants, states[row])
        # `queues` has one entry per user, and then the power budget's queue, which sets the price.
        is_power_free = power_price_of(slot.queues, constants) == 0
        for user in range(backoff_indices.shape[1]):
            reported_gain = slot.reports[user]
            first_index = backoff_indices[row, user]
            gain = reported_gain * tables.factors[first_index]  # the back-off as a multiplier
            _, rate = peak_of(constants, tables, gain)  # the fastest transmission's power and rate
            for index in range(first_index + 1, len(tables.factors)):
                lower_gain = reported_gain * tables.factors[index]
                power, new_rate = peak_of(constants, tables, lower_gain)
                is_cheap = is_power_free or power <= _NEGLIGIBLE_POWER * constants.avg_power
                keeps_rate = rate > 0 and new_rate == rate
                if not (is_cheap and keeps_rate):
                    break
                backoff_indices[row, user] = index
