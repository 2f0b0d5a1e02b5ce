"""One slot for a batch of environments: allocate, transmit, account, and go to the next slot."""

from typing import Any, NamedTuple

from ..compiler import formula, kernel
from ..records import (
    Flags,
    Floats,
    Integers,
    Observations,
    Outcomes,
    Records,
    Slots,
    outcome_of,
    read_cell,
    slot_of,
)
from .account import account
from .allocate import allocate_claims, allocate_set
from .contenders import Contenders
from .encoding import encode


class Batch(NamedTuple):
    """A batch of environments, with a row for each."""

    states: Floats
    # The coming slots are drawn ahead in blocks of environments × slots × users.
    arrivals: Flags
    gains: Floats
    peak_rates: Floats
    cursors: Integers  # the slot of its block that each environment loads next


@formula
def transmit(outcome: Outcomes) -> None:
    """The second stage: what each user receives. Nothing is lost on the air."""
    for user in range(len(outcome.sent)):
        outcome.received[user] = outcome.sent[user]


@formula
def _load_next_slot(batch: Batch, row: int, slot: Slots) -> None:
    now = batch.cursors[row]
    arrivals, gains = batch.arrivals[row, now], batch.gains[row, now]
    peak_rates = batch.peak_rates[row, now]
    for user in range(len(gains)):
        slot.arrivals[user], slot.gains[user] = arrivals[user], gains[user]
        slot.peak_rates[user] = peak_rates[user]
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
    encoding: Records,
    contenders: Contenders,
    arrays: tuple[Any, ...],
    set_actions: Integers | None,
    power_actions: Floats | None,
    observations: Observations,
    outcomes: Floats,
) -> bool:
    """Play a slot in each environment. Returns whether any has used up its block.

    One of the two kinds of action is None, and numba compiles only the branch of the other.
    `arrays` are the fields of a `Batch`: passing the named tuple would slow a step by a sixth.
    """
    cell, batch = read_cell(cells[0]), Batch(*arrays)
    for cursor in batch.cursors:
        # A draw that failed or was interrupted leaves an environment at the end of its block.
        if not 0 <= cursor < batch.gains.shape[1]:
            raise RuntimeError("an earlier step or reset did not finish; call reset()")
    is_used_up = False
    for row in range(len(outcomes)):
        slot, outcome = slot_of(cell, batch.states[row]), outcome_of(cell, outcomes[row])
        for place in range(len(outcome.values)):
            outcome.values[place] = 0
        if set_actions is not None:
            allocate_set(cell, contenders, set_actions[row], slot, slot.queues, outcome)
        if power_actions is not None:
            allocate_claims(cell, users, contenders, power_actions[row], slot, outcome)
        transmit(outcome)
        account(cell, users, slot, outcome)
        _load_next_slot(batch, row, slot)
        encode(encoding, slot.values, observations[row])
        is_used_up |= batch.cursors[row] == batch.gains.shape[1]
    return is_used_up
