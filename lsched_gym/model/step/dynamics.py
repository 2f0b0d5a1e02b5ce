"""One slot for a batch of environments: allocate, transmit, account, and go to the next slot."""

from typing import Any, NamedTuple

from ..compiler import kernel, small_routine
from ..records import (
    Cell,
    Flags,
    Floats,
    Integers,
    Observations,
    Records,
    Slots,
    outcome_of,
    read_cell,
    slot_of,
)
from .account import account
from .allocate import allocate_claims, allocate_set, backoff_at
from .contenders import Contenders
from .encoding import encode
from .link import assume_gains, tables_of, transmit


class Batch(NamedTuple):
    """A batch of environments, with a row for each."""

    states: Floats
    scenarios: Integers  # each environment's row in the arrays of constants
    # The coming slots are drawn ahead in blocks of environments × slots × users.
    arrivals: Flags
    gains: Floats
    peak_rates: Floats
    decodable: Floats
    cursors: Integers  # the slot of its block that each environment loads next


@small_routine
def _remember_peak_rates(cell: Cell, slot: Slots) -> None:
    for user in range(len(slot.peak_rates)):
        first = user * cell.history
        for place in range(first + cell.history - 1, first, -1):
            slot.history[place] = slot.history[place - 1]
        slot.history[first] = slot.peak_rates[user]


@small_routine
def _load_next_slot(batch: Batch, row: int, slot: Slots) -> None:
    now = batch.cursors[row]
    arrivals, gains = batch.arrivals[row, now], batch.gains[row, now]
    peak_rates = batch.peak_rates[row, now]
    for user in range(len(gains)):
        slot.arrivals[user], slot.gains[user] = arrivals[user], gains[user]
        slot.peak_rates[user] = peak_rates[user]
    for user in range(len(slot.decodable)):
        slot.decodable[user] = batch.decodable[row, now, user]
    batch.cursors[row] = now + 1


@kernel
def are_below(actions: Integers, choices: Integers) -> bool:
    """Whether every entry of every action is at least 0, and below its number of choices."""
    signs = 0  # negative once any term is, which needs no branch
    for action in actions:
        for place in range(len(choices)):
            signs |= action[place] | (choices[place] - 1 - action[place])
    return signs >= 0


@kernel
def play(
    cells: Records,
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
    """Play a slot in each environment. Returns whether any has used up its block.

    The first four arrays have a row for each scenario.
    One of the two kinds of action is None, and numba compiles only the branch of the other.
    `arrays` are the fields of a `Batch`: passing the named tuple would slow a step by a sixth.
    """
    batch = Batch(*arrays)
    for cursor in batch.cursors:
        # A draw that failed or was interrupted leaves an environment at the end of its block.
        if not 0 <= cursor < batch.gains.shape[1]:
            raise RuntimeError("an earlier step or reset did not finish; call reset()")
    is_used_up = False
    for row in range(len(outcomes)):
        scenario = batch.scenarios[row]
        cell = read_cell(cells[scenario])
        link = tables_of(cell, links[scenario])
        slot, outcome = slot_of(cell, batch.states[row]), outcome_of(cell, outcomes[row])
        for place in range(len(outcome.values)):
            outcome.values[place] = 0
        if cell.history:
            _remember_peak_rates(cell, slot)

        n_choosing = len(outcome.backoffs) if cell.n_backoffs > 1 else 0
        if set_actions is not None:
            for user in range(n_choosing):
                index = set_actions[row, cell.n_rt + 1 + user]
                outcome.backoffs[user] = min(max(index, 0), cell.n_backoffs - 1)
            assume_gains(cell, link, outcome.backoffs, slot)
            allocate_set(cell, link, contenders, set_actions[row], slot, slot.queues, outcome)
        if power_actions is not None:
            for user in range(n_choosing):
                value = power_actions[row, 2 * n_choosing + user]
                outcome.backoffs[user] = backoff_at(value, cell.n_backoffs)
            assume_gains(cell, link, outcome.backoffs, slot)
            action = power_actions[row]
            allocate_claims(cell, users[scenario], link, contenders, action, slot, outcome)
        transmit(cell, slot, outcome)
        account(cell, users[scenario], slot, outcome)

        _load_next_slot(batch, row, slot)
        encode(encodings[scenario], slot.values, observations[row])
        is_used_up |= batch.cursors[row] == batch.gains.shape[1]
    return is_used_up
