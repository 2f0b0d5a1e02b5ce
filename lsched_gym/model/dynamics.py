"""One slot for a batch of cells.

Each cell holds a block of slots drawn ahead (`arrivals`, `gains` and `peak_rates` are cells ×
slots × users), and `cursors` says which of them is now.
"""

from typing import Any, TypeAlias

from numpy.typing import NDArray

from .cell import (
    Cell,
    Contenders,
    Flags,
    Floats,
    Integers,
    Observations,
    Sending,
    read_cell,
)
from .claims import schedule_claims
from .compiler import formula, inlined, kernel
from .encoding import encode
from .queues import advance_queues, compiled_report_layout
from .schedule import schedule_set

# Arrivals, gains, peak rates, cursors, queues and older packets. A named tuple is slower to pass.
Batch: TypeAlias = tuple[Flags, Floats, Floats, Integers, Floats, Flags]


@formula
def _check_cursors(cursors: Integers, end: int) -> None:
    """A draw that failed or was interrupted leaves a cell at the end of its block."""
    for now in cursors:
        if not 0 <= now < end:
            raise RuntimeError("an earlier step or reset did not finish; call reset()")


@kernel
def observe(constants: Floats, batch: Batch, observations: Observations) -> None:
    arrivals, gains, peak_rates, cursors, queues, older = batch
    cell = read_cell(constants)
    _check_cursors(cursors, gains.shape[1])
    for row in range(len(queues)):
        now = cursors[row]
        slot = (arrivals[row, now], gains[row, now], peak_rates[row, now], queues[row], older[row])
        encode(cell, slot, observations[row])


@kernel
def are_below(actions: Integers, choices: Integers) -> bool:
    """Whether every entry of every row is from 0 to below its number of choices."""
    signs = 0
    for action in actions:
        for place in range(len(choices)):
            signs |= action[place] | (choices[place] - 1 - action[place])
    return signs >= 0


@inlined
def _blank_schedule(cell: Cell, report: Floats) -> Sending:
    at = compiled_report_layout(cell.n_rt, cell.n_nrt)
    schedule = report[at.rt_served : at.costs]
    for place in range(len(schedule)):
        schedule[place] = 0
    served, power = report[at.rt_served : at.power], report[at.power : at.airtime]
    return served, power, report[at.airtime : at.costs]


@kernel
def play(
    constants: Floats,
    contenders: Contenders,
    actions: NDArray[Any],
    batch: Batch,
    observations: Observations,
    reports: Floats,
) -> bool:
    """Play a slot in each cell. Returns whether any has come to the last slot of its block.

    Whole actions are sets, and real ones levels and claims; each type compiles its own branch.
    """
    cell = read_cell(constants)
    arrivals, gains, peak_rates, cursors, queues, older = batch
    if len(actions) != len(queues):
        raise ValueError("there must be one action for each environment")
    _check_cursors(cursors, gains.shape[1] - 1)
    exhausted = False
    for row in range(len(queues)):
        now = cursors[row]
        sending = _blank_schedule(cell, reports[row])
        slot = (arrivals[row, now], gains[row, now], peak_rates[row, now], queues[row], older[row])
        if isinstance(actions[row, 0], float):
            schedule_claims(cell, constants, contenders, actions[row], slot, sending)
        else:
            schedule_set(cell, contenders, actions[row], slot, sending)
        advance_queues(cell, constants, slot, reports[row])
        cursors[row] = now = now + 1
        slot = (arrivals[row, now], gains[row, now], peak_rates[row, now], queues[row], older[row])
        encode(cell, slot, observations[row])
        exhausted |= now == gains.shape[1] - 1
    return exhausted
