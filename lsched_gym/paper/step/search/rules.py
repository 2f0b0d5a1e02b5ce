"""The compiled steps of the textbook schedulers, and their outer-loop link adaptation."""

import numpy as np

from ....numerics import Floats, Integers
from ....numerics.compiler import kernel
from ..contenders import Contenders, add_contender, drop_until_fitting, working_space
from ..link import count_below, peak_of, tables_of
from ..power import power_price_of
from ..records import Cell, Slots, slots_of
from ..waiting import older_packets


@kernel
def _fit_in_order(
    cell: Cell, contenders: Contenders, states: Floats, priorities: Floats, packets: Integers
) -> None:
    for row in range(len(states)):
        slot, count = slots_of(cell, states[row]), 0
        for user in range(cell.n_rt):
            older, airtime = (
                older_packets(cell, slot, user),
                cell.packet_size / slot.assumed_rates[user],
            )
            for age in range(cell.longest_deadline):
                priority = priorities[row, user, age]
                is_waiting = older[age - 1] if age else slot.arrivals[user]
                if is_waiting and priority > -np.inf and airtime <= cell.slot_duration:
                    add_contender(cell, contenders, count, slot, user)
                    contenders[count]["airtime"], contenders[count]["priority"] = airtime, priority
                    count += 1
        for packet in contenders[: drop_until_fitting(contenders, count, cell.slot_duration)]:
            packets[row, packet["user"]] += 1


def fit_in_order(cell: Cell, slots: Slots, priorities: Floats) -> Integers:
    """Each RT user's packets, when they are taken at peak power until the slot is full.

    `priorities` are by slot, RT user and age. The highest goes first, and −∞ never goes.
    """
    packets = np.zeros(priorities.shape[:2], np.int64)
    _fit_in_order(cell, working_space(cell), slots.values, priorities, packets)
    return packets


_WINDOW = 100  # slots, of the running means
_LEAST_MEAN = 1e-9


@kernel
def _compare(cell: Cell, states: Floats, means: Floats, ratios: Floats, choices: Integers) -> None:
    for row in range(len(states)):
        slot, best = slots_of(cell, states[row]), -1.0
        for user in range(len(slot.assumed_gains)):
            ratio = ratios[row, user] = slot.assumed_rates[user] / max(
                means[row, user], _LEAST_MEAN
            )
            if user >= cell.n_rt and ratio > best and slot.arrivals[user] + slot.queues[user] > 0:
                best, choices[row] = ratio, user - cell.n_rt + 1
        for user in range(len(slot.assumed_gains)):
            is_counted = user < cell.n_rt or user - cell.n_rt + 1 == choices[row]
            means[row, user] += (slot.assumed_rates[user] * is_counted - means[row, user]) / _WINDOW


def compare_with_means(cell: Cell, slots: Slots, means: Floats) -> tuple[Floats, Integers, Floats]:
    """Each user's R/R̄, the NRT user with data and the largest, counted from 1, and the next R̄.

    For an NRT user R̄ counts only the slots that it was given.
    """
    means = np.array(means, np.float64, order="C")
    ratios, choices = np.empty(means.shape), np.zeros(len(means), np.int64)
    _compare(cell, slots.values, means, ratios, choices)
    return ratios, choices, means


OUTER_LOOP_STEP_DB = 0.5


ERROR_TARGET = 0.1
_NEGLIGIBLE_POWER = 1e-3  # of the budget


@kernel
def _adapt(
    cell: Cell,
    states: Floats,
    backoffs_db: Floats,
    error_targets: Floats,
    margins: Floats,
    backoffs: Integers,
) -> None:
    for row in range(len(states)):
        slot = slots_of(cell, states[row])
        for user in range(len(slot.acks)):
            target = error_targets[user]
            step = slot.nacks[user] - slot.acks[user] * target / (1 - target)
            margin = margins[row, user] + OUTER_LOOP_STEP_DB * step
            margin = margins[row, user] = min(max(margin, backoffs_db[0]), backoffs_db[-1])
            above = count_below(backoffs_db, margin)
            below = max(above - 1, 0)
            is_nearer = backoffs_db[above] - margin < margin - backoffs_db[below]
            backoffs[row, user] = above if is_nearer else below


def outer_loop(
    cell: Cell,
    slots: Slots,
    margins: Floats,
    backoffs_db: Floats,
    error_targets: Floats,
) -> tuple[Floats, Integers]:
    """One step of outer-loop link adaptation. Returns the margins, and the nearest back-offs.

    A margin in dB rises on a NACK, and falls on an ACK by so much less that it is steady at the
    user's target BLER.
    """
    margins, backoffs = np.array(margins, np.float64, order="C"), np.empty(margins.shape, np.int64)
    _adapt(cell, slots.values, backoffs_db, error_targets, margins, backoffs)
    return margins, backoffs


@kernel
def raise_free_backoffs(cell: Cell, link: Floats, states: Floats, backoffs: Integers) -> None:
    """Raise each back-off as far as that costs nothing: no MCS entry, and no power that counts.

    Power does not count while its virtual queue is empty, or if there is next to none of it.
    """
    tables = tables_of(cell, link)
    for row in range(len(states)):
        slot = slots_of(cell, states[row])
        is_power_free = power_price_of(slot.queues, cell) == 0
        for user in range(backoffs.shape[1]):
            report = slot.reports[user]
            _, rate = peak_of(cell, tables, report * tables.factors[backoffs[row, user]])
            for backoff in range(backoffs[row, user] + 1, len(tables.factors)):
                power, lower_rate = peak_of(cell, tables, report * tables.factors[backoff])
                is_cheap = is_power_free or power <= _NEGLIGIBLE_POWER * cell.avg_power
                if not (is_cheap and 0 < rate == lower_rate):
                    break
                backoffs[row, user] = backoff
