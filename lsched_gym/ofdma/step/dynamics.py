"""One slot of a batch of environments."""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import inlined, kernel, routine, small_routine
from ...numerics.fairness import update_means, update_weights
from . import buffers, harq
from .allocate import Bidders, fill_efficiencies, share_out, weight_factors
from .link import HIGHEST_MARGIN_DB, NACK_STEP_DB, REPEAT_SHARE, ROUNDING, block_room, efficiency
from .observation import observe
from .records import (
    ARRIVAL_SLOT,
    ARRIVAL_USER,
    DEBT_UNIT,
    END,
    FEEDBACK_SLOT,
    MARGIN_STEP,
    MISSING,
    PRICED_REWARD,
    START,
    THROUGHPUT_REWARD,
    Outcome,
    Sizes,
    Slot,
    outcome_of,
    slot_of,
)


class Batch(NamedTuple):
    """All arrays of a batch. The constants are by scenario, and the others by environment."""

    links: Any
    users: Any  # (scenarios, users)
    counts_in_objective: Flags  # (scenarios, users) the NRT users that have traffic
    attenuations: Floats  # (scenarios, sets of sending cells, users)
    interference: Floats  # (scenarios, users × cells)
    scenarios: Integers  # each environment's
    states: Floats
    rings: Floats  # (environments, packets, PACKET_COLUMNS) every user's buffer, one after another
    ring_starts: Integers  # (users + 1,) the places at which those begin and end
    blocks: Floats  # (environments, users, HARQ processes, BLOCK_COLUMNS)
    gains: Any  # (environments, slots, 2, users × sub-bands) reports and true SNRs, drawn ahead
    arrivals: Floats  # (environments, packets, ARRIVAL_COLUMNS) in those slots; the last in none
    cursors: Integers  # (environments, 2) the next of those slots, and of those packets


@inlined
def _ring(batch: Batch, row: int, user: int) -> Floats:
    return batch.rings[row, batch.ring_starts[user] : batch.ring_starts[user + 1]]


@small_routine
def _load_slot(sizes: Sizes, batch: Batch, row: int, slot: Slot) -> None:
    """Take the next slot's gains and packets from those that were drawn ahead."""
    users = batch.users[batch.scenarios[row]]
    cursors = batch.cursors[row]
    reports = batch.gains[row, cursors[0], 0]
    snrs = batch.gains[row, cursors[0], 1]
    for place in range(len(reports)):
        slot.reports[place] = reports[place]
        slot.snrs[place] = snrs[place]
    for user in range(sizes.n_users):
        slot.new_packets[user] = 0.0
        slot.new_bits[user] = 0.0
        slot.largest_bits[user] = 0.0
        slot.longest_life[user] = 0.0
        slot.joined_packets[user] = 0.0
        slot.joined_bits[user] = 0.0
    while batch.arrivals[row, cursors[1], ARRIVAL_SLOT] == cursors[0]:
        arrival = batch.arrivals[row, cursors[1]]
        user = int(arrival[ARRIVAL_USER])
        buffers.admit(slot, user, users[user], _ring(batch, row, user), arrival)
        cursors[1] += 1
    cursors[0] += 1


@small_routine
def _take_feedback(sizes: Sizes, slot: Slot, user: int, blocks: Floats) -> None:
    clock = slot.clock[0]
    margin_db = slot.margins_db[user] + harq.take_margin_steps(blocks, clock)
    slot.margins_db[user] = min(max(margin_db, 0.0), HIGHEST_MARGIN_DB)
    slot.is_stalled[user] = harq.first_with_feedback(blocks, clock) < 0
    if slot.is_stalled[user]:
        # Nothing can be sent to it, and every scheduler passes over a user with no channel.
        for place in range(user * sizes.n_subbands, (user + 1) * sizes.n_subbands):
            slot.reports[place] = 0.0


@routine
def _begin_slot(sizes: Sizes, batch: Batch, row: int, observation: Observations) -> None:
    """Load the next slot of the sample path, take in the feedback that is due, and observe."""
    scenario = batch.scenarios[row]
    link = batch.links[scenario]
    users = batch.users[scenario]
    slot = slot_of(sizes, batch.states[row])
    _load_slot(sizes, batch, row, slot)
    for user in range(sizes.n_users):
        blocks = batch.blocks[row, user]
        _take_feedback(sizes, slot, user, blocks)
        buffers.summarise(slot, user, users[user], _ring(batch, row, user), blocks)
    if link["fairness"]:
        update_weights(
            link["fairness"], batch.counts_in_objective[scenario], slot.mean_rates, slot.weights
        )
    observe(sizes, link, users, batch.interference[scenario], slot, observation)


@small_routine
def _need(slot: Slot, user: int) -> float:
    """The bits that cover a user in this slot."""
    if slot.is_stalled[user]:
        return 0.0
    if slot.repeat_bits[user]:
        return float(REPEAT_SHARE * slot.repeat_bits[user])
    return float(slot.arrived[user] - slot.sent[user])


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
    """Repeat the user's oldest lost block, or else send a new one."""
    link = batch.links[batch.scenarios[row]]
    rt = batch.users[batch.scenarios[row], user]["rt"]
    blocks = batch.blocks[row, user]
    clock = slot.clock[0]
    elements = _elements(sizes, link, slot)
    n_subbands = sums[0, user]

    process = harq.oldest_nack(blocks, clock)
    is_new = process < 0
    if is_new:
        process = harq.first_with_feedback(blocks, clock)
    block = blocks[process]
    if is_new:
        reported_efficiency = sums[1, user] / n_subbands
        room = block_room(link, elements * n_subbands, reported_efficiency, slot.margins_db[user])
        bits = min(room, slot.arrived[user] - slot.sent[user])
        block[START] = slot.sent[user]
        block[END] = slot.sent[user] + bits
        block[MISSING] = bits
        slot.sent[user] += bits
        outcome.padding[user] = room - bits

    mean_slot_elements = link["elements"] * link["mean_share"] * len(slot.sending)
    outcome.airtime[user] = elements * n_subbands / mean_slot_elements
    outcome.capacity[user] = elements * sums[2, user]
    outcome.new_blocks[user] = is_new
    block[MISSING] -= outcome.capacity[user]
    block[FEEDBACK_SLOT] = clock + link["feedback_slots"][int(clock) % sizes.n_tdd]
    is_lost = block[MISSING] > ROUNDING
    if is_new:
        block[MARGIN_STEP] = NACK_STEP_DB if is_lost else -link["ack_step_db"]
    if is_lost:
        outcome.block_errors[user] = 1.0
        return

    block[MISSING] = 0.0
    if slot.arrived[user] == np.inf:
        outcome.delivered_bits[user] = block[END] - block[START]
        return
    # The slice is empty for an NRT user.
    by_latency = outcome.rt_latencies[max(rt, 0) * sizes.n_ages : (rt + 1) * sizes.n_ages]
    ring = _ring(batch, row, user)
    outcome.delivered_bits[user] = buffers.receive(slot, user, ring, block, by_latency)
    for served in by_latency:
        outcome.rt_served[rt] += served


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
        n_expired = buffers.retire(
            slot, user, own, _ring(batch, row, user), batch.blocks[row, user]
        )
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
