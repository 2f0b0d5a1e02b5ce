"""One slot of a batch of environments, as docs/ofdma.md, "A slot", describes it.

`row` is an environment's place in the batch. Compiled code allocates no arrays, so the caller
passes working space as `space`, which is (SPACE_ROWS, users or sub-bands).
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import inlined, kernel, routine, small_routine
from ...numerics.fairness import update_means, update_weights
from . import buffers, harq
from .allocate import SHARING_ROWS, Bidders, fill_efficiencies, share_out, weight_factors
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

# The rows of `Batch.gains` in a slot, and the columns of `Batch.cursors`.
REPORTS = 0
TRUE_SNRS = 1
NEXT_SLOT = 0
NEXT_PACKET = 1

# The rows of the working space while a slot is played. Each has a sum for every user.
_SUBBANDS_WON = 0
_REPORTED_EFFICIENCIES = 1
_TRUE_EFFICIENCIES = 2
# Its rows while weights are turned into an assignment. `share_out` uses those before them.
_WEIGHTS = SHARING_ROWS
_NEEDS = SHARING_ROWS + 1
_RANKS = SHARING_ROWS + 2
SPACE_ROWS = SHARING_ROWS + 3


class Batch(NamedTuple):
    """All arrays of a batch. The constants are by scenario, and the others by environment."""

    links: Any  # (scenarios,)
    users: Any  # (scenarios, users)
    counts_in_objective: Flags  # (scenarios, users) the NRT users that have traffic
    attenuations: Floats  # (scenarios, sets of sending cells, users)
    interference: Floats  # (scenarios, users × cells)
    scenarios: Integers  # (environments,) the scenario of each
    states: Floats  # (environments, entries) which `slot_of` names
    rings: Floats  # (environments, packets, PACKET_COLUMNS) every user's buffer, one after another
    ring_starts: Integers  # (users + 1,) the places at which those begin and end
    blocks: Floats  # (environments, users, HARQ processes, BLOCK_COLUMNS)
    gains: Any  # (environments, slots, 2, users × sub-bands) reports and true SNRs, drawn ahead
    arrivals: Floats  # (environments, packets, ARRIVAL_COLUMNS) in those slots, then a row of -1
    cursors: Integers  # (environments, 2) the next of those slots, and of those packets


@inlined
def _ring(batch: Batch, row: int, user: int) -> Floats:
    return batch.rings[row, batch.ring_starts[user] : batch.ring_starts[user + 1]]


@small_routine
def _load_slot(sizes: Sizes, batch: Batch, row: int, slot: Slot) -> None:
    """Take the next slot's gains and packets from those that were drawn ahead."""
    users = batch.users[batch.scenarios[row]]
    cursors = batch.cursors[row]
    reports = batch.gains[row, cursors[NEXT_SLOT], REPORTS]
    snrs = batch.gains[row, cursors[NEXT_SLOT], TRUE_SNRS]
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
    while batch.arrivals[row, cursors[NEXT_PACKET], ARRIVAL_SLOT] == cursors[NEXT_SLOT]:
        arrival = batch.arrivals[row, cursors[NEXT_PACKET]]
        user = int(arrival[ARRIVAL_USER])
        buffers.admit(slot, user, users[user], _ring(batch, row, user), arrival)
        cursors[NEXT_PACKET] += 1
    cursors[NEXT_SLOT] += 1


@small_routine
def _take_feedback(sizes: Sizes, slot: Slot, user: int, blocks: Floats) -> None:
    """Move the user's margin by the ACKs and NACKs that are back, and see if it is stalled."""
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
    """The resource elements of a sub-band in this slot; 0 in an uplink slot."""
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
    """Find the cells that really send on each sub-band, and add up what each user gets.

    `sums` gets each user's number of sub-bands, and the sums of its reported and of its true
    efficiencies on them. A sub-band stays silent if its user has nothing to send.
    """
    link = batch.links[batch.scenarios[row]]
    attenuations = batch.attenuations[batch.scenarios[row]]
    users_in_a_cell = sizes.n_users // sizes.n_cells
    is_downlink = _elements(sizes, link, slot) > 0
    sums[:] = 0.0
    for subband in range(sizes.n_subbands):
        sending = 0  # the set of cells, in which cell c is bit c
        for cell in range(sizes.n_cells):
            place = cell * sizes.n_subbands + subband
            choice = assignment[place]
            user = cell * users_in_a_cell + choice - 1
            sends = is_downlink and choice > 0 and _need(slot, user) > 0
            slot.sending[place] = sends
            outcome.assignment[place] = choice if sends else 0
            if sends:
                sending |= 1 << cell

        for cell in range(sizes.n_cells):
            if sending & (1 << cell):
                choice = assignment[cell * sizes.n_subbands + subband]
                user = cell * users_in_a_cell + choice - 1
                place = user * sizes.n_subbands + subband
                attenuation = attenuations[sending, user]
                reported = efficiency(slot.reports[place], attenuation, link["highest"])
                true = efficiency(slot.snrs[place], attenuation, link["highest"])
                sums[_SUBBANDS_WON, user] += 1
                sums[_REPORTED_EFFICIENCIES, user] += reported
                sums[_TRUE_EFFICIENCIES, user] += true


@small_routine
def _send_block(
    sizes: Sizes, batch: Batch, row: int, slot: Slot, user: int, sums: Floats, outcome: Outcome
) -> None:
    """Repeat the user's oldest lost block, or else send a new one.

    A block is received once Σ elements × true efficiency, over all its transmissions, reaches its
    bits. `sums` is from `_add_up_subbands`.
    """
    link = batch.links[batch.scenarios[row]]
    rt_index = batch.users[batch.scenarios[row], user]["rt"]
    blocks = batch.blocks[row, user]
    clock = slot.clock[0]
    elements = _elements(sizes, link, slot)
    n_subbands = sums[_SUBBANDS_WON, user]

    process = harq.oldest_nack(blocks, clock)
    is_new = process < 0
    if is_new:
        process = harq.first_with_feedback(blocks, clock)
    block = blocks[process]
    if is_new:
        reported_efficiency = sums[_REPORTED_EFFICIENCIES, user] / n_subbands
        room = block_room(link, elements * n_subbands, reported_efficiency, slot.margins_db[user])
        bits = min(room, slot.arrived[user] - slot.sent[user])
        block[START] = slot.sent[user]
        block[END] = slot.sent[user] + bits
        block[MISSING] = bits
        slot.sent[user] += bits
        outcome.padding[user] = room - bits

    mean_slot_elements = link["elements"] * link["mean_share"] * len(slot.sending)
    outcome.airtime[user] = elements * n_subbands / mean_slot_elements
    outcome.capacity[user] = elements * sums[_TRUE_EFFICIENCIES, user]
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
    # An NRT user's index is -1, so its slice is empty.
    first_age = max(rt_index, 0) * sizes.n_ages
    end_age = (rt_index + 1) * sizes.n_ages
    by_latency = outcome.rt_latencies[first_age:end_age]
    ring = _ring(batch, row, user)
    outcome.delivered_bits[user] = buffers.receive(slot, user, ring, block, by_latency)
    for served in by_latency:
        outcome.rt_served[rt_index] += served


@routine
def _play(
    sizes: Sizes, batch: Batch, row: int, assignment: Integers, space: Floats, outcome_row: Floats
) -> None:
    """Send the blocks, let packets expire, and write the outcome.

    With Y a virtual queue, q its target and v a fair weight (docs/ofdma.md, "Observation, reward
    and start"):

        Y' = max(Y + q·(served + missed) − served, 0)
        throughput reward = Σ v·rate, over the NRT users
        priced reward = the same − Σ worth·ΔY²/(2·DEBT_UNIT), over the RT users
    """
    outcome_row[:] = 0.0
    slot = slot_of(sizes, batch.states[row])
    outcome = outcome_of(sizes, outcome_row)
    link = batch.links[batch.scenarios[row]]
    users = batch.users[batch.scenarios[row]]
    _add_up_subbands(sizes, batch, row, slot, assignment, outcome, space)

    weighted_rate = 0.0
    debt_growth = 0.0
    for user in range(sizes.n_users):
        constants = users[user]
        rt_index = constants["rt"]
        if space[_SUBBANDS_WON, user]:
            _send_block(sizes, batch, row, slot, user, space, outcome)
        outcome.rates[user] = outcome.delivered_bits[user] / link["bits_for_mbps"]
        ring = _ring(batch, row, user)
        n_expired = buffers.retire(slot, user, constants, ring, batch.blocks[row, user])
        if rt_index < 0:
            weighted_rate += slot.weights[user] * outcome.rates[user]
            continue

        # A new packet that did not join the buffer had no slot to live, so it is missed too.
        missed = n_expired + slot.new_packets[user] - slot.joined_packets[user]
        served = outcome.rt_served[rt_index]
        cost = constants["target"] * (served + missed) - served
        old_debt = slot.rt_debt[rt_index]
        new_debt = max(old_debt + cost, 0.0)
        outcome.rt_missed[rt_index] = missed
        outcome.costs[rt_index] = cost
        slot.rt_debt[rt_index] = new_debt
        debt_growth += constants["worth"] * (new_debt - old_debt) * (new_debt + old_debt)

    outcome.rewards[THROUGHPUT_REWARD] = weighted_rate
    outcome.rewards[PRICED_REWARD] = weighted_rate - debt_growth / (2 * DEBT_UNIT)
    update_means(slot.mean_rates, outcome.rates)
    slot.clock[0] += 1


@kernel
def begin_episodes(sizes: Sizes, batch: Batch, rows: Integers, observations: Observations) -> None:
    """Load the first slot of these environments, and write their observations."""
    for row in rows:
        _begin_slot(sizes, batch, row, observations[row])


@kernel
def observe_all(sizes: Sizes, batch: Batch, observations: Observations) -> None:
    """Write every environment's observation of its present slot."""
    for row in range(len(observations)):
        scenario = batch.scenarios[row]
        link = batch.links[scenario]
        users = batch.users[scenario]
        slot = slot_of(sizes, batch.states[row])
        observe(sizes, link, users, batch.interference[scenario], slot, observations[row])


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
    """Turn the weights environment's actions into a user for each cell and sub-band.

        weight = fair weight × WEIGHT_RANGE^action

    `actions` is (environments, users), and `assignments` is (environments, cells × sub-bands).
    The other arrays are as `share_out` takes them.
    """
    weights = space[_WEIGHTS, : sizes.n_users]
    needs = space[_NEEDS, : sizes.n_users]
    ranks = space[_RANKS, : sizes.n_users]
    ranks[:] = 0.0  # all bid at once
    for row in range(len(actions)):
        scenario = batch.scenarios[row]
        link = batch.links[scenario]
        slot = slot_of(sizes, batch.states[row])
        for user in range(sizes.n_users):
            needs[user] = _need(slot, user)
            weight = slot.weights[user] * weight_factors(actions[row, user])
            weights[user] = weight if needs[user] > 0 else 0.0
        fill_efficiencies(link, batch.attenuations[scenario], slot.reports, weights, table)
        elements = _elements(sizes, link, slot)
        bidders = Bidders(weights, ranks, slot.mean_rates, needs, slot.margins_db)
        share_out(link, elements, table, sending, bidders, space[:SHARING_ROWS], assignments[row])


@kernel
def step(
    sizes: Sizes,
    batch: Batch,
    assignments: Integers,
    space: Floats,
    observations: Observations,
    outcomes: Floats,
) -> bool:
    """Play a slot in every environment, and begin the next.

    `assignments` is (environments, cells × sub-bands). `observations` and `outcomes` get a row for
    each environment. Returns whether one has used up the slots that were drawn ahead for it.
    """
    is_used_up = False
    for row in range(len(assignments)):
        _play(sizes, batch, row, assignments[row], space, outcomes[row])
        _begin_slot(sizes, batch, row, observations[row])
        is_used_up |= batch.cursors[row, NEXT_SLOT] == batch.gains.shape[1]
    return is_used_up
