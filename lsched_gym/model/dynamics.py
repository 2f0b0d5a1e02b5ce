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
    read_cell,
)
from .claims import schedule_claims
from .compiler import formula, kernel
from .encoding import encode
from .queues import advance_queues, compiled_report_layout
from .schedule import schedule_set

# Arrivals, gains, peak rates, cursors and queues. A named tuple is slower to pass.
Batch: TypeAlias = tuple[Flags, Floats, Floats, Integers, Floats]


@kernel
def observe(constants: Floats, batch: Batch, observations: Observations) -> None:
    arrivals, _, peak_rates, cursors, queues = batch
    cell = read_cell(constants)
    for row in range(len(queues)):
        now = cursors[row]
        encode(cell, arrivals[row, now], peak_rates[row, now], queues[row], observations[row])


@kernel
def are_sets(actions: Integers, n_nrt: int) -> bool:
    """Whether every row is a flag for each RT user, then an NRT user from 0 to `n_nrt`."""
    stray_bits = 0
    for action in actions:
        for user in range(len(action) - 1):
            stray_bits |= action[user] & ~1
        stray_bits |= not 0 <= action[-1] <= n_nrt
    return stray_bits == 0


@formula
def _blank_schedule(cell: Cell, report: Floats) -> tuple[Floats, Floats]:
    at = compiled_report_layout(cell.n_rt, cell.n_nrt)
    schedule = report[at.power : at.costs]
    for place in range(len(schedule)):
        schedule[place] = 0
    return report[at.power : at.airtime], report[at.airtime : at.costs]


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
    arrivals, gains, peak_rates, cursors, queues = batch
    exhausted = False
    for row in range(len(queues)):
        now = cursors[row]
        power, airtime = _blank_schedule(cell, reports[row])
        slot = (arrivals[row, now], gains[row, now], peak_rates[row, now], queues[row])
        if isinstance(actions[row, 0], float):
            schedule_claims(cell, contenders, actions[row], slot, power, airtime)
        else:
            schedule_set(cell, contenders, actions[row], slot, power, airtime)
        advance_queues(cell, constants, slot, reports[row])
        cursors[row] = now = now + 1
        encode(cell, arrivals[row, now], peak_rates[row, now], queues[row], observations[row])
        exhausted |= now == gains.shape[1] - 1
    return exhausted
