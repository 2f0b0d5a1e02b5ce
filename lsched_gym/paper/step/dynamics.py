"""The compiled step of the paper's model, for a batch of environments.

For each environment, `play` turns the action into powers and airtimes (allocate), decides which
transmissions are received (transmit), and updates the queues and rewards (account). It then loads
the next slot's arrivals and channels, which were drawn in advance, and writes the observation.

There are two kinds of action. A *set action* selects the users to serve, and a *power action* gives
each user's power and airtime directly.

The channel gain that a user reports may be wrong. So an action also picks a safety margin, or
*back-off*, for each user from a fixed list. The transmission is planned for the *assumed gain*,
which is the reported gain lowered by that back-off. It is received if the assumed gain is at most
the *decodable gain*, which the scheduler does not see.

An environment's state and its outcome are each one flat row of floats. The `..._of` functions wrap
such a row in named views, and the view `values` is the whole row.
"""

from typing import Any, NamedTuple

from ...numerics import Flags, Floats, Integers, Observations, Records
from ...numerics.compiler import numba_kernel, numba_small_helper
from ...numerics.rows import index_at
from .account import account
from .allocate import allocate_claims, allocate_set
from .contenders import Contenders
from .encoding import encode
from .link import assume_gains, tables_of, transmit
from .records import (
    Constants,
    SlotState,
    outcomes_of,
    power_actions_of,
    read_constants,
    set_actions_of,
    slot_state_of,
)


class Batch(NamedTuple):
    """A batch of environments, with a row for each."""

    states: Floats  # (environments, state_size)
    scenario_indices: Integers  # each environment's row in the arrays of constants
    # The next four arrays hold a block of future slots, in the shape (environments, slots, users).
    arrivals: Flags
    reports: Floats  # the channel gains as reported to the scheduler
    peak_rates: Floats  # the rates on those gains at maximum power
    decodable: Floats  # the decodable gains
    cursors: Integers  # the slot of its block that each environment loads next


@numba_small_helper
def _remember_peak_rates(constants: Constants, slot: SlotState) -> None:
    """Shift each user's history back by a slot, and put the present peak rate first.

    `slot.history` is flat: it has the same number of rates for each user in turn, newest first.
    """
    rates_per_user = constants.history
    for user in range(len(slot.peak_rates)):
        newest = user * rates_per_user
        oldest = newest + rates_per_user - 1
        for index in range(oldest, newest, -1):
            slot.history[index] = slot.history[index - 1]
        slot.history[newest] = slot.peak_rates[user]


@numba_small_helper
def _load_next_slot(batch: Batch, row: int, slot: SlotState) -> None:
    """Copy an environment's next arrivals and channels into its state, and move its cursor on."""
    cursor = batch.cursors[row]
    arrivals = batch.arrivals[row, cursor]
    reports = batch.reports[row, cursor]
    peak_rates = batch.peak_rates[row, cursor]
    for user in range(len(reports)):
        slot.arrivals[user] = arrivals[user]
        slot.reports[user] = reports[user]
        slot.peak_rates[user] = peak_rates[user]
    for user in range(len(slot.decodable)):  # empty on an ideal link, which loses nothing
        slot.decodable[user] = batch.decodable[row, cursor, user]
    batch.cursors[row] = cursor + 1


@numba_kernel
def play(
    all_constants: Records,
    users: Records,
    links: Floats,
    encodings: Records,
    contenders: Contenders,
    arrays: tuple[Any, ...],
    set_actions: Integers | None,
    power_actions: Floats | None,
    observations: Observations,
    outcomes: Floats,
) -> bool:
    """Play a slot in each environment (docs/4-reference/cell.md, "The cell").

    Exactly one of `set_actions` and `power_actions` is given, and the other is None. numba
    compiles only the branch of the one that is given.

    Args:
        all_constants: (scenarios,) the constants of each scenario.
        users: (scenarios, users) the constants of each user.
        links: (scenarios, 3, entries) three zero-padded lists for each scenario: its back-offs, the
            rates of its modulation and coding schemes, and the SNR that each of those rates needs.
        encodings: (scenarios, segments) how a state becomes an observation.
        contenders: scratch array for one slot's real-time packets.
        arrays: the fields of a `Batch`. Passing the named tuple would slow a step by a sixth.
        set_actions: (environments, entries) rows of `SetActions`.
        power_actions: (environments, entries) rows of `PowerActions`.
        observations: (environments, entries) receives the next slot's observations.
        outcomes: (environments, entries) receives rows of `Outcomes`.

    Returns:
        Whether any environment has used up its block of slots that were drawn ahead.
    """
    batch = Batch(*arrays)
    block_length = batch.reports.shape[1]
    for cursor in batch.cursors:
        # A draw that failed or was interrupted leaves an environment at the end of its block.
        if not 0 <= cursor < block_length:
            raise RuntimeError("an earlier step or reset did not finish; call reset()")

    needs_refill = False
    for row in range(len(outcomes)):
        scenario_index = batch.scenario_indices[row]
        constants = read_constants(all_constants[scenario_index])
        link = tables_of(constants, links[scenario_index])
        slot = slot_state_of(constants, batch.states[row])
        outcome = outcomes_of(constants, outcomes[row])
        for index in range(len(outcome.values)):
            outcome.values[index] = 0
        if constants.history:  # the number of past slots whose rates are kept
            _remember_peak_rates(constants, slot)

        if set_actions is not None:
            set_action = set_actions_of(constants, set_actions[row])
            for user in range(len(set_action.backoffs)):
                # Clip the index of the back-off to the valid range.
                backoff_index = max(set_action.backoffs[user], 0)
                outcome.backoffs[user] = min(backoff_index, constants.n_backoffs - 1)
            assume_gains(constants, link, outcome.backoffs, slot)
            # Choose the powers and airtimes that maximise a weighted sum of the data served, less
            # the cost of power. The weights are an argument, and here they are the queue lengths.
            allocate_set(constants, link, contenders, set_action, slot, slot.queues, outcome)
        if power_actions is not None:
            power_action = power_actions_of(constants, power_actions[row])
            for user in range(len(power_action.backoffs)):
                # Map a number from −1 to 1 to the index of a back-off.
                outcome.backoffs[user] = index_at(power_action.backoffs[user], constants.n_backoffs)
            assume_gains(constants, link, outcome.backoffs, slot)
            # A power action's requests for airtime are called claims.
            allocate_claims(
                constants, users[scenario_index], link, contenders, power_action, slot, outcome
            )
        transmit(constants, slot, outcome)
        account(constants, users[scenario_index], slot, outcome)

        _load_next_slot(batch, row, slot)
        encode(encodings[scenario_index], slot.values, observations[row])
        needs_refill |= batch.cursors[row] == block_length
    return needs_refill
