"""The compiled step: one slot of a batch (docs/4-reference/carrier.md, "A slot").

`step` sends one transport block to each scheduled user, expires packets, computes the rewards, and
then loads and observes the next slot. Real-time (RT) users have packet deadlines, and each has a
virtual queue, or *debt*, that grows while it is behind its delivery target. Non-real-time (NRT)
users earn the reward with their throughput. A *report* is the possibly outdated SNR that the
scheduler sees, and a *margin* is link adaptation's back-off from it.

Cells that *coordinate* know a slot's interference in advance. If they do not, the interference is
multiplied by random Rayleigh factors, called `fades`. The reports then include only an estimate of
it: a moving average of the interference that the user has measured, or *heard*, in earlier slots.

`row` is an environment's index in the batch. The compiled code allocates no arrays, so the caller
passes the array `scratch`, of shape (SCRATCH_ROWS, max(users, sub-bands)).
"""

from typing import Any, NamedTuple

import numpy as np

from ...numerics import Flags, Floats, Integers, Observations
from ...numerics.compiler import numba_helper, numba_inlined, numba_kernel, numba_small_helper
from ...numerics.fairness import update_means, update_weights
from ...numerics.rows import copy_row
from . import buffers, harq
from .interference import add_interference_to_reports, fill_interference, update_heard_level
from .link import (
    DECODING_TOLERANCE,
    HIGHEST_MARGIN_DB,
    NACK_STEP_DB,
    REPEAT_SHARE,
    attenuation,
    block_bits_of,
    efficiency,
    power_of,
)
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
    slot_state_of,
)

# Indices into the third axis of `Batch.gains`.
REPORTS = 0
TRUE_SNRS = 1
FADES = 2  # only between cells that do not coordinate
# The columns of `Batch.cursors`.
NEXT_SLOT = 0
NEXT_PACKET = 1

# The rows of `scratch`. The first three hold, for each user, a sum over its assigned sub-bands.
_SUBBANDS_WON = 0
_REPORTED_EFFICIENCIES = 1
_TRUE_EFFICIENCIES = 2
_INTERFERENCE = 3  # the current user's interference on each sub-band
SCRATCH_ROWS = 4


class Batch(NamedTuple):
    """All arrays of a batch: constants per scenario, followed by the state per environment."""

    links: Any  # (scenarios,) link constants, of dtype `records.LINK`
    users: Any  # (scenarios, users) user constants, of dtype `records.USER`
    counts_in_objective: Flags  # (scenarios, users) the NRT users that have traffic
    interference: Floats  # (scenarios, users × cells) mean interference-to-noise ratios
    scenario_indices: Integers  # (environments,) the index of each environment's scenario
    states: Floats  # (environments, entries); `slot_state_of` splits a row into named views
    rings: Floats  # (environments, packets, PACKET_COLUMNS) all users' circular buffers, joined
    ring_starts: Integers  # (users + 1,) the boundaries between the users' buffers in `rings`
    blocks: Floats  # (environments, users, HARQ processes, BLOCK_COLUMNS)
    # (environments, slots, users) the history of the interference that each user has heard. It has
    # no slots if the cells coordinate.
    heard: Floats
    gains: Any  # (environments, slots, 2 or 3, users × sub-bands) pre-drawn reports, SNRs and fades
    # (environments, packets, ARRIVAL_COLUMNS) the pre-drawn packets of the same slots, in order of
    # arrival. A row of -1 marks the end.
    arrivals: Floats
    cursors: Integers  # (environments, 2) the next index to read in `gains` and in `arrivals`


@numba_inlined
def _ring(batch: Batch, row: int, user: int) -> Floats:
    """Return a view of one user's circular packet buffer."""
    return batch.rings[row, batch.ring_starts[user] : batch.ring_starts[user + 1]]


@numba_small_helper
def _load_slot(sizes: Sizes, batch: Batch, row: int, slot: Slot) -> None:
    """Copy the next pre-drawn SNRs into `slot`, and admit that slot's new packets."""
    users = batch.users[batch.scenario_indices[row]]
    cursors = batch.cursors[row]
    reports = batch.gains[row, cursors[NEXT_SLOT], REPORTS]
    snrs = batch.gains[row, cursors[NEXT_SLOT], TRUE_SNRS]
    for index in range(len(reports)):
        slot.reports[index] = reports[index]
        slot.snrs[index] = snrs[index]
    if sizes.n_fades:  # the cells do not coordinate
        copy_row(batch.gains[row, cursors[NEXT_SLOT], FADES], slot.fades)
        link = batch.links[batch.scenario_indices[row]]
        add_interference_to_reports(sizes, link, slot, batch.heard[row])

    # Reset the statistics of this slot's new packets, which `buffers.admit` accumulates.
    for user in range(sizes.n_users):
        slot.new_packets[user] = 0.0
        slot.new_bits[user] = 0.0
        slot.largest_bits[user] = 0.0
        slot.longest_life[user] = 0.0  # the most slots left until a deadline
        slot.joined_packets[user] = 0.0  # the packets admitted to the buffer
        slot.joined_bits[user] = 0.0
    while batch.arrivals[row, cursors[NEXT_PACKET], ARRIVAL_SLOT] == cursors[NEXT_SLOT]:
        arrival = batch.arrivals[row, cursors[NEXT_PACKET]]
        user = int(arrival[ARRIVAL_USER])
        buffers.admit(slot, user, users[user], _ring(batch, row, user), arrival)
        cursors[NEXT_PACKET] += 1
    cursors[NEXT_SLOT] += 1


@numba_small_helper
def _take_feedback(sizes: Sizes, slot: Slot, user: int, blocks: Floats) -> None:
    """Update the user's margin from the ACKs and NACKs that have arrived, and detect a stall.

    A user is stalled while all of its HARQ processes are waiting for feedback.
    """
    clock = slot.clock[0]
    margin_db = slot.margins_db[user] + harq.take_margin_steps(blocks, clock)
    slot.margins_db[user] = min(max(margin_db, 0.0), HIGHEST_MARGIN_DB)
    ready_process = harq.first_not_waiting(blocks, clock)  # -1 if all are waiting
    slot.is_stalled[user] = ready_process < 0
    if slot.is_stalled[user]:
        # Nothing can be sent to this user. Reporting an SNR of 0 makes schedulers skip it.
        for index in range(user * sizes.n_subbands, (user + 1) * sizes.n_subbands):
            slot.reports[index] = 0.0


@numba_helper
def begin_slot(sizes: Sizes, batch: Batch, row: int) -> None:
    """Load the next slot's SNRs and packets, and apply HARQ feedback."""
    scenario = batch.scenario_indices[row]
    link = batch.links[scenario]
    users = batch.users[scenario]
    slot = slot_state_of(sizes, batch.states[row])
    _load_slot(sizes, batch, row, slot)
    for user in range(sizes.n_users):
        blocks = batch.blocks[row, user]
        _take_feedback(sizes, slot, user, blocks)
        # Write into `slot` what the scheduler may see of this user's buffer.
        buffers.summarise(slot, user, users[user], _ring(batch, row, user), blocks)
    if link["fairness"]:  # with a fairness exponent of 0, the weights stay constant
        update_weights(
            link["fairness"], batch.counts_in_objective[scenario], slot.mean_rates, slot.weights
        )


@numba_helper
def _observe(sizes: Sizes, batch: Batch, row: int, observation: Observations) -> None:
    """Write one environment's observation of its present slot."""
    scenario = batch.scenario_indices[row]
    link = batch.links[scenario]
    slot = slot_state_of(sizes, batch.states[row])
    observe(sizes, link, batch.users[scenario], batch.interference[scenario], slot, observation)


@numba_small_helper
def is_used_up(batch: Batch, row: int) -> bool:
    """Whether an environment has no pre-drawn slot left to begin."""
    return bool(batch.cursors[row, NEXT_SLOT] == batch.gains.shape[1])


@numba_small_helper
def needed_bits(slot: Slot, user: int) -> float:
    """Return the capacity in bits that a user can use in this slot.

    If a lost block of `repeat_bits` bits is due for retransmission, the user needs REPEAT_SHARE of
    that size, because the receiver keeps what it got from earlier attempts. Otherwise it needs its
    backlog: the bits that have arrived, minus those sent.
    """
    if slot.is_stalled[user]:
        return 0.0
    if slot.repeat_bits[user]:
        return float(REPEAT_SHARE * slot.repeat_bits[user])
    return float(slot.arrived[user] - slot.sent[user])


@numba_small_helper
def slot_elements(sizes: Sizes, link: Any, slot: Slot) -> float:
    """Return the number of resource elements per sub-band in this slot; 0 in an uplink slot."""
    place_in_tdd_pattern = int(slot.clock[0]) % sizes.n_tdd
    downlink_share = link["shares"][place_in_tdd_pattern]
    return float(link["elements"] * downlink_share)


@numba_small_helper
def _set_powers(sizes: Sizes, link: Any, slot: Slot, action: Integers, outcome: Outcome) -> None:
    """Decode `action` into each cell's user and power on each sub-band, and put them in `outcome`.

    A power is a share of full power, and is also kept in `slot.sending`. A sub-band stays silent
    in an uplink slot, and if its user has nothing to receive.
    """
    users_per_cell = sizes.n_users // sizes.n_cells
    # `action` holds a user for each cell and sub-band, and then a power level for each.
    levels_start = sizes.n_cells * sizes.n_subbands
    is_downlink = slot_elements(sizes, link, slot) > 0
    for cell in range(sizes.n_cells):
        for index in range(cell * sizes.n_subbands, (cell + 1) * sizes.n_subbands):
            choice = action[index]  # a user of this cell counted from 1, or 0 for none
            user = cell * users_per_cell + choice - 1
            if is_downlink and choice > 0 and needed_bits(slot, user) > 0:
                level = action[levels_start + index] if sizes.n_levels > 1 else 0
                outcome.assignment[index] = choice
                outcome.power[index] = power_of(link, level)
            slot.sending[index] = outcome.power[index]


@numba_small_helper
def _add_up_subbands(
    sizes: Sizes, batch: Batch, row: int, slot: Slot, outcome: Outcome, scratch: Floats
) -> None:
    """Sum over each user's assigned sub-bands, and update the interference that it has heard.

    `scratch` receives each user's number of sub-bands, and the sums of its reported and of its true
    spectral efficiencies on them. `outcome` receives the sums of signal and of noise power.
    """
    link = batch.links[batch.scenario_indices[row]]
    mean_interference = batch.interference[batch.scenario_indices[row]]
    users_per_cell = sizes.n_users // sizes.n_cells
    is_coordinated = sizes.n_fades == 0  # also true of a single cell
    is_downlink = slot_elements(sizes, link, slot) > 0
    max_efficiency = link["highest"]
    snr_gap = link["gap"]  # the SNR that a practical code needs ÷ Shannon's minimum
    interference = scratch[_INTERFERENCE, : sizes.n_subbands]
    scratch[:] = 0.0
    for user in range(sizes.n_users):
        cell, place_in_cell = divmod(user, users_per_cell)
        if sizes.n_cells > 1:
            fill_interference(sizes, slot, user, mean_interference, interference)
        if not is_coordinated:
            update_heard_level(slot, user, interference, is_downlink, batch.heard[row])

        for subband in range(sizes.n_subbands):
            if outcome.assignment[cell * sizes.n_subbands + subband] != place_in_cell + 1:
                continue
            power = outcome.power[cell * sizes.n_subbands + subband]
            # Without coordination, the report already includes an estimate of the interference.
            known_interference = interference[subband] if is_coordinated else 0.0
            # attenuation = power / (SNR gap × (1 + interference))
            # efficiency = min(log2(1 + SNR at full power × attenuation), max_efficiency)
            known_attenuation = attenuation(power, known_interference, snr_gap)
            true_attenuation = attenuation(power, interference[subband], snr_gap)
            report = slot.reports[user * sizes.n_subbands + subband]
            snr = slot.snrs[user * sizes.n_subbands + subband]
            reported_efficiency = efficiency(report, known_attenuation, max_efficiency)
            true_efficiency = efficiency(snr, true_attenuation, max_efficiency)
            scratch[_SUBBANDS_WON, user] += 1
            scratch[_REPORTED_EFFICIENCIES, user] += reported_efficiency
            scratch[_TRUE_EFFICIENCIES, user] += true_efficiency
            outcome.signal[user] += power * snr
            outcome.noise[user] += 1 + interference[subband]  # in units of the noise power


@numba_small_helper
def _send_block(
    sizes: Sizes, batch: Batch, row: int, slot: Slot, user: int, scratch: Floats, outcome: Outcome
) -> None:
    """Retransmit the user's oldest lost block, or send a new block if none is due.

    A block is decoded once Σ resource elements × true efficiency, summed over all its
    transmissions, reaches its size (HARQ with incremental redundancy). `scratch` holds the sums
    from `_add_up_subbands`.
    """
    link = batch.links[batch.scenario_indices[row]]
    # The user's index among the RT users, or -1 for an NRT user.
    rt_index = batch.users[batch.scenario_indices[row], user]["rt"]
    blocks = batch.blocks[row, user]
    clock = slot.clock[0]
    elements = slot_elements(sizes, link, slot)
    n_subbands = scratch[_SUBBANDS_WON, user]

    process = harq.oldest_nack(blocks, clock)  # -1 if no block is due for retransmission
    is_new = process < 0
    if is_new:
        process = harq.first_not_waiting(blocks, clock)  # a free process
    block = blocks[process]
    if is_new:
        reported_efficiency = scratch[_REPORTED_EFFICIENCIES, user] / n_subbands
        block_size = block_bits_of(
            link, elements * n_subbands, reported_efficiency, slot.margins_db[user]
        )
        bits = min(block_size, slot.arrived[user] - slot.sent[user])
        # START and END are positions in the user's stream of bits. MISSING counts the bits that are
        # yet to be received.
        block[START] = slot.sent[user]
        block[END] = slot.sent[user] + bits
        block[MISSING] = bits
        slot.sent[user] += bits
        outcome.padding[user] = block_size - bits

    # Airtime is a share of the resource elements that all cells have in an average slot.
    subbands_in_all_cells = sizes.n_cells * sizes.n_subbands
    mean_slot_elements = link["elements"] * link["mean_share"] * subbands_in_all_cells
    outcome.airtime[user] = elements * n_subbands / mean_slot_elements
    outcome.capacity[user] = elements * scratch[_TRUE_EFFICIENCIES, user]
    outcome.new_blocks[user] = is_new
    block[MISSING] -= outcome.capacity[user]
    place_in_tdd_pattern = int(clock) % sizes.n_tdd
    feedback_delay = link["feedback_slots"][place_in_tdd_pattern]
    block[FEEDBACK_SLOT] = clock + feedback_delay
    is_lost = block[MISSING] > DECODING_TOLERANCE
    if is_new:
        # When the feedback arrives, a NACK will raise the user's margin and an ACK will lower it.
        # As usual in outer-loop link adaptation, only a block's first transmission counts.
        block[MARGIN_STEP] = NACK_STEP_DB if is_lost else -link["ack_step_db"]
    if is_lost:
        outcome.block_errors[user] = 1.0
        return

    block[MISSING] = 0.0
    if slot.arrived[user] == np.inf:  # a full-buffer user has no individual packets to track
        outcome.delivered_bits[user] = block[END] - block[START]
        return
    # `rt_latencies` concatenates the RT users' histograms, which count the served packets by
    # latency. An NRT user gets an empty histogram.
    is_rt = rt_index >= 0
    n_bins = sizes.n_ages if is_rt else 0
    first_bin = rt_index * n_bins if is_rt else 0
    histogram = outcome.rt_latencies[first_bin : first_bin + n_bins]
    ring = _ring(batch, row, user)
    # Credit the block's bits to the buffered packets, and count each completed one in `histogram`.
    outcome.delivered_bits[user] = buffers.receive(slot, user, ring, block, histogram)
    for n_served in histogram:  # does nothing for an NRT user
        outcome.rt_served[rt_index] += n_served


@numba_helper
def play_slot(
    sizes: Sizes, batch: Batch, row: int, action: Integers, scratch: Floats, outcome_row: Floats
) -> None:
    """Send the blocks, let packets expire, and write the outcome.

    Let Y be an RT user's virtual queue, q its delivery target, and v an NRT user's fairness weight
    (docs/3-environments/weights.md, "Rewards"):

        cost = q·(served + missed) − served, in packets
        Y' = max(Y + cost, 0)
        throughput reward = Σ v·rate, over the NRT users
        priced reward = throughput reward − Σ worth·(Y'² − Y²)/(2·DEBT_UNIT), over the RT users

    `worth` is roughly the NRT throughput, in Mbit/s for one slot, that one of the RT user's packets
    displaces. DEBT_UNIT is the value of Y at which a missed packet is penalised by about `worth`.
    """
    outcome_row[:] = 0.0
    slot = slot_state_of(sizes, batch.states[row])
    outcome = outcome_of(sizes, outcome_row)
    link = batch.links[batch.scenario_indices[row]]
    users = batch.users[batch.scenario_indices[row]]
    _set_powers(sizes, link, slot, action, outcome)
    _add_up_subbands(sizes, batch, row, slot, outcome, scratch)

    weighted_rate = 0.0
    debt_growth = 0.0  # Σ worth·(Y'² − Y²), computed as Σ worth·(Y' − Y)·(Y' + Y)
    for user in range(sizes.n_users):
        constants = users[user]
        rt_index = constants["rt"]  # -1 for an NRT user
        if scratch[_SUBBANDS_WON, user]:
            _send_block(sizes, batch, row, slot, user, scratch, outcome)
        outcome.rates[user] = outcome.delivered_bits[user] / link["slot_bits_per_mbps"]
        ring = _ring(batch, row, user)
        # Remove the completed and the expired packets from the buffer.
        n_expired = buffers.retire(slot, user, constants, ring, batch.blocks[row, user])
        if rt_index < 0:
            weighted_rate += slot.weights[user] * outcome.rates[user]
            continue

        # A new packet that did not join the buffer could not meet its deadline, so it is missed
        # too.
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


@numba_kernel
def begin_episodes(sizes: Sizes, batch: Batch, rows: Integers) -> None:
    """Load the first slot of the environments in `rows`."""
    for row in rows:
        begin_slot(sizes, batch, row)


@numba_kernel
def observe_all(sizes: Sizes, batch: Batch, observations: Observations) -> None:
    """Write every environment's observation of its present slot."""
    for row in range(len(observations)):
        _observe(sizes, batch, row, observations[row])


@numba_kernel
def step(
    sizes: Sizes,
    batch: Batch,
    actions: Integers,
    scratch: Floats,
    observations: Observations,
    outcomes: Floats,
) -> bool:
    """Simulate one slot in every environment, and begin the next.

    A row of `actions` has a user for each cell and sub-band, followed by as many power levels if
    there are several. `observations` and `outcomes` receive one row per environment. Returns
    whether any environment has run out of pre-drawn slots.
    """
    is_any_used_up = False
    for row in range(len(actions)):
        play_slot(sizes, batch, row, actions[row], scratch, outcomes[row])
        begin_slot(sizes, batch, row)
        _observe(sizes, batch, row, observations[row])
        is_any_used_up |= is_used_up(batch, row)
    return is_any_used_up
