"""One slot for a batch of environments: allocate, transmit, account, and go to the next slot."""

from typing import Any, NamedTuple

from ...numerics import Flags, Floats, Integers, Observations, Records
from ...numerics.compiler import kernel, small_routine
from ...numerics.rows import index_at
from .account import account
from .allocate import allocate_claims, allocate_set
from .contenders import Contenders
from .encoding import encode
from .link import assume_gains, tables_of, transmit
from .records import Cell, Slots, outcomes_of, power_actions_of, read_cell, set_actions_of, slots_of


class Batch(NamedTuple):
    """A batch of environments, with a row for each."""

    states: Floats  # (environments, state_size)
    scenarios: Integers  # each environment's row in the arrays of constants
    # The coming slots are drawn ahead in blocks of environments × slots × users.
    arrivals: Flags
    reports: Floats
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
    arrivals, reports = batch.arrivals[row, now], batch.reports[row, now]
    peak_rates = batch.peak_rates[row, now]
    for user in range(len(reports)):
        slot.arrivals[user], slot.reports[user] = arrivals[user], reports[user]
        slot.peak_rates[user] = peak_rates[user]
    for user in range(len(slot.decodable)):
        slot.decodable[user] = batch.decodable[row, now, user]
    batch.cursors[row] = now + 1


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
        if not 0 <= cursor < batch.reports.shape[1]:
            raise RuntimeError("an earlier step or reset did not finish; call reset()")
    is_used_up = False
    for row in range(len(outcomes)):
        scenario = batch.scenarios[row]
        cell = read_cell(cells[scenario])
        link = tables_of(cell, links[scenario])
        slot, outcome = slots_of(cell, batch.states[row]), outcomes_of(cell, outcomes[row])
        for place in range(len(outcome.values)):
            outcome.values[place] = 0
        if cell.history:
            _remember_peak_rates(cell, slot)

        if set_actions is not None:
            choice = set_actions_of(cell, set_actions[row])
            for user in range(len(choice.backoffs)):
                outcome.backoffs[user] = min(max(choice.backoffs[user], 0), cell.n_backoffs - 1)
            assume_gains(cell, link, outcome.backoffs, slot)
            allocate_set(cell, link, contenders, choice, slot, slot.queues, outcome)
        if power_actions is not None:
            action = power_actions_of(cell, power_actions[row])
            for user in range(len(action.backoffs)):
                outcome.backoffs[user] = index_at(action.backoffs[user], cell.n_backoffs)
            assume_gains(cell, link, outcome.backoffs, slot)
            allocate_claims(cell, users[scenario], link, contenders, action, slot, outcome)
        transmit(cell, slot, outcome)
        account(cell, users[scenario], slot, outcome)

        _load_next_slot(batch, row, slot)
        encode(encodings[scenario], slot.values, observations[row])
        is_used_up |= batch.cursors[row] == batch.reports.shape[1]
    return is_used_up
