"""One slot of a batch of environments."""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import kernel, routine, small_routine
from ...numerics.fairness import update_means, update_weights
from . import buffers
from .allocate import Bidders, fill_efficiencies, share_out, weight_factors
from .link import HIGHEST_MARGIN_DB, NACK_STEP_DB, REPEAT_SHARE, ROUNDING, block_room, efficiency
from .observation import observe
from .records import (
    DEBT_UNIT,
    END,
    MISSING,
    PRICED_REWARD,
    SLOT,
    START,
    THROUGHPUT_REWARD,
    Outcome,
    Sizes,
    Slot,
    outcome_of,
    slot_of,
)

ARRIVAL_SLOT, ARRIVAL_USER, ARRIVAL_BITS = range(3)  # the columns of a packet that is yet to come


class Batch(NamedTuple):
    """All arrays of a batch. The constants are by scenario, and the others by environment."""

    links: Any
    users: Any  # (scenarios, users)
    counts_in_objective: Flags  # (scenarios, users) the NRT users that have traffic
    attenuations: Floats  # (scenarios, sets of sending cells, users)
    interference: Floats  # (scenarios, users × cells)
    scenarios: Integers  # each environment's
    states: Floats
    rings: Floats  # (environments, users, BUFFER_PACKETS, 4)
    blocks: Floats  # (environments, users, harq_delay, 4) lost ones; free if nothing is MISSING
    feedback: Floats  # (environments, users, harq_delay) steps of the margin that are on their way
    gains: Any  # (environments, slots, 2, users × sub-bands) reports and true SNRs, drawn ahead
    arrivals: Floats  # (environments, packets, 3) in those slots; the last is in none
    cursors: Integers  # (environments, 2) the next of those slots, and of those packets


@routine
def _begin_slot(sizes: Sizes, batch: Batch, row: int, observation: Observations) -> None:
    """Load the next slot of the sample path, take in the feedback that is due, and observe."""
    scenario, slot = batch.scenarios[row], slot_of(sizes, batch.states[row])
    link, users, cursors = batch.links[scenario], batch.users[scenario], batch.cursors[row]
    reports, snrs = batch.gains[row, cursors[0], 0], batch.gains[row, cursors[0], 1]
    for place in range(len(reports)):
        slot.reports[place], slot.snrs[place] = reports[place], snrs[place]
    for user in range(sizes.n_users):
        slot.new_packets[user] = slot.new_bits[user] = slot.largest_bits[user] = 0.0
        slot.joined_packets[user] = slot.joined_bits[user] = 0.0
    while batch.arrivals[row, cursors[1], ARRIVAL_SLOT] == cursors[0]:
        user = int(batch.arrivals[row, cursors[1], ARRIVAL_USER])
        buffers.admit(
            slot, user, batch.rings[row, user], batch.arrivals[row, cursors[1], ARRIVAL_BITS]
        )
        cursors[1] += 1
    cursors[0] += 1
    due = int(slot.clock[0]) % link["harq_delay"]
    for user in range(sizes.n_users):
        margin = slot.margins_db[user] + batch.feedback[row, user, due]
        slot.margins_db[user], batch.feedback[row, user, due] = (
            min(max(margin, 0.0), HIGHEST_MARGIN_DB),
            0.0,
        )
        buffers.summarise(slot, user, users[user], batch.rings[row, user], batch.blocks[row, user])
    if link["fairness"]:
        update_weights(
            link["fairness"], batch.counts_in_objective[scenario], slot.mean_rates, slot.weights
        )
    observe(sizes, link, users, batch.interference[scenario], slot, observation)


@small_routine
def _need(slot: Slot, user: int) -> float:
    return float(REPEAT_SHARE * slot.repeat_bits[user] or slot.arrived[user] - slot.sent[user])


@small_routine
def _elements(sizes: Sizes, link: Any, slot: Slot) -> float:
    """Of a sub-band in this slot."""
    return float(link["elements"] * link["shares"][int(slot.clock[0]) % sizes.n_tdd])


@small_routine
def _add_up_subbands(
    sizes: Sizes,
    batch: Batch,
    row: int,
    slot: Slot,
    assignment: Integers,
    outcome: Outcome,
    sums: Floats,
) -> None:
    """`sums` gets each user's sub-bands, and the sums of its reported and true efficiencies."""
    link, attenuations = batch.links[batch.scenarios[row]], batch.attenuations[batch.scenarios[row]]
    in_a_cell, is_downlink = sizes.n_users // sizes.n_cells, _elements(sizes, link, slot) > 0
    sums[:] = 0.0
    for subband in range(sizes.n_subbands):
        cells = 0
        for cell in range(sizes.n_cells):
            place = cell * sizes.n_subbands + subband
            sends = (
                is_downlink
                and assignment[place] > 0
                and _need(slot, cell * in_a_cell + assignment[place] - 1) > 0
            )
            outcome.assignment[place], slot.sending[place] = assignment[place] * sends, sends
            cells |= sends << cell
        for cell in range(sizes.n_cells):
            if cells >> cell & 1:
                user = cell * in_a_cell + assignment[cell * sizes.n_subbands + subband] - 1
                place, attenuation = user * sizes.n_subbands + subband, attenuations[cells, user]
                sums[0, user] += 1
                sums[1, user] += efficiency(slot.reports[place], attenuation, link["highest"])
                sums[2, user] += efficiency(slot.snrs[place], attenuation, link["highest"])


@small_routine
def _send_block(
    sizes: Sizes, batch: Batch, row: int, slot: Slot, user: int, sums: Floats, outcome: Outcome
) -> None:
    link, rt = batch.links[batch.scenarios[row]], batch.users[batch.scenarios[row], user]["rt"]
    blocks, elements, count = batch.blocks[row, user], _elements(sizes, link, slot), sums[0, user]
    place = buffers.oldest_nack(slot, blocks)
    is_new = place < 0
    if is_new:
        # A new block is sent only while every lost one awaits its NACK, so a place is free.
        place = 0
        while blocks[place, MISSING] > 0:
            place += 1
        room = block_room(link, elements * count, sums[1, user] / count, slot.margins_db[user])
        bits = min(room, slot.arrived[user] - slot.sent[user])
        blocks[place, START], blocks[place, END] = slot.sent[user], slot.sent[user] + bits
        blocks[place, MISSING], outcome.padding[user] = bits, room - bits
        slot.sent[user] += bits
    block = blocks[place]
    outcome.capacity[user], outcome.new_blocks[user] = elements * sums[2, user], is_new
    outcome.airtime[user] = (
        elements * count / (link["elements"] * link["mean_share"] * len(slot.sending))
    )
    block[MISSING] -= outcome.capacity[user]
    is_lost = block[MISSING] > ROUNDING
    if is_lost:
        block[SLOT], outcome.block_errors[user] = slot.clock[0] + link["harq_delay"], 1.0
    elif slot.arrived[user] == np.inf:
        block[MISSING], outcome.delivered_bits[user] = 0.0, block[END] - block[START]
    else:
        by_age = outcome.rt_latencies[max(rt, 0) * sizes.n_ages : (rt + 1) * sizes.n_ages]
        ring, block[MISSING] = batch.rings[row, user], 0.0
        outcome.delivered_bits[user] = buffers.receive(
            slot, user, ring, block[START], block[END], by_age
        )
        for served in by_age:
            outcome.rt_served[rt] += served
    if is_new:
        due = int(slot.clock[0]) % link["harq_delay"]
        batch.feedback[row, user, due] = NACK_STEP_DB if is_lost else -link["ack_step_db"]


@routine
def _play(
    sizes: Sizes, batch: Batch, row: int, assignment: Integers, space: Floats, values: Floats
) -> None:
    """Send the blocks, let packets expire, and write the outcome.

    Y' = max(Y + q·(served + missed) − served, 0)
    throughput reward = Σ v·rate, over the NRT users
    priced reward = the same − Σ worth·ΔY²/(2·DEBT_UNIT), over the RT users
    """
    values[:] = 0.0
    slot, outcome = slot_of(sizes, batch.states[row]), outcome_of(sizes, values)
    link, users = batch.links[batch.scenarios[row]], batch.users[batch.scenarios[row]]
    _add_up_subbands(sizes, batch, row, slot, assignment, outcome, space)
    earned = growth = 0.0
    for user in range(sizes.n_users):
        own, rt = users[user], users[user]["rt"]
        if space[0, user]:
            _send_block(sizes, batch, row, slot, user, space, outcome)
        outcome.rates[user] = outcome.delivered_bits[user] / link["bits_for_mbps"]
        n_expired = buffers.retire(slot, user, own, batch.rings[row, user], batch.blocks[row, user])
        if rt < 0:
            earned += slot.weights[user] * outcome.rates[user]
            continue
        missed = n_expired + slot.new_packets[user] - slot.joined_packets[user]
        outcome.rt_missed[rt], served, before = missed, outcome.rt_served[rt], slot.rt_debt[rt]
        outcome.costs[rt] = own["target"] * (served + missed) - served
        after = slot.rt_debt[rt] = max(before + outcome.costs[rt], 0.0)
        growth += own["worth"] * (after - before) * (after + before)
    outcome.rewards[THROUGHPUT_REWARD] = earned
    outcome.rewards[PRICED_REWARD] = earned - growth / (2 * DEBT_UNIT)
    update_means(slot.mean_rates, outcome.rates)
    slot.clock[0] += 1


@kernel
def begin_episodes(sizes: Sizes, batch: Batch, rows: Integers, observations: Observations) -> None:
    for row in rows:
        _begin_slot(sizes, batch, row, observations[row])


@kernel
def observe_all(sizes: Sizes, batch: Batch, observations: Observations) -> None:
    for row in range(len(observations)):
        scenario, slot = batch.scenarios[row], slot_of(sizes, batch.states[row])
        constants = batch.links[scenario], batch.users[scenario], batch.interference[scenario]
        observe(sizes, *constants, slot, observations[row])


@kernel
def assign_by_weights(
    sizes: Sizes,
    batch: Batch,
    actions: Floats,
    sending: Integers,
    table: Floats,
    space: Floats,
    assignments: Integers,
) -> None:
    """From the weights environment's actions to the other one's."""
    weights = space[5, : sizes.n_users]
    needs = space[6, : sizes.n_users]
    ranks = space[7, : sizes.n_users]
    ranks[:] = 0.0  # all bid at once
    for row in range(len(actions)):
        slot, link = slot_of(sizes, batch.states[row]), batch.links[batch.scenarios[row]]
        for user in range(sizes.n_users):
            needs[user] = _need(slot, user)
            weights[user] = (
                slot.weights[user] * weight_factors(actions[row, user]) * (needs[user] > 0)
            )
        fill_efficiencies(
            link, batch.attenuations[batch.scenarios[row]], slot.reports, weights, table
        )
        elements = _elements(sizes, link, slot)
        bidders = Bidders(weights, ranks, slot.mean_rates, needs, slot.margins_db)
        share_out(link, elements, table, sending, bidders, space[:5], assignments[row])


@kernel
def step(
    sizes: Sizes,
    batch: Batch,
    assignments: Integers,
    space: Floats,
    observations: Observations,
    outcomes: Floats,
) -> bool:
    """Returns whether an environment has used up the slots that were drawn ahead for it."""
    is_used_up = False
    for row in range(len(assignments)):
        _play(sizes, batch, row, assignments[row], space, outcomes[row])
        _begin_slot(sizes, batch, row, observations[row])
        is_used_up |= batch.cursors[row, 0] == batch.gains.shape[1]
    return is_used_up
