"""One user's HARQ processes. Each holds a block from its first transmission until its ACK.

`blocks` is (processes, BLOCK_COLUMNS). See docs/ofdma.md, "A slot", steps 4 to 7.
"""

from ...numerics import Floats
from ...numerics.compiler import small_routine
from .records import END, FEEDBACK_SLOT, MARGIN_STEP, MISSING, START


@small_routine
def oldest_nack(blocks: Floats, clock: float) -> int:
    """The process of the oldest lost block whose NACK has come back, or -1."""
    oldest = -1
    for process in range(len(blocks)):
        is_due = blocks[process, MISSING] > 0 and blocks[process, FEEDBACK_SLOT] <= clock
        if is_due and (oldest < 0 or blocks[process, START] < blocks[oldest, START]):
            oldest = process
    return oldest


@small_routine
def first_with_feedback(blocks: Floats, clock: float) -> int:
    """The first process that waits for no feedback, or -1. It is free unless it has a NACK."""
    for process in range(len(blocks)):
        if blocks[process, FEEDBACK_SLOT] <= clock:
            return process
    return -1


@small_routine
def take_margin_steps(blocks: Floats, clock: float) -> float:
    """The decibels by which the feedback that has just come back moves the margin."""
    total_db = 0.0
    for block in blocks:
        if block[FEEDBACK_SLOT] <= clock:
            total_db += block[MARGIN_STEP]
            block[MARGIN_STEP] = 0.0
    return total_db


@small_routine
def give_up_before(blocks: Floats, place: float) -> None:
    """A block whose bits all lie before this place in the stream is not repeated."""
    for block in blocks:
        if block[END] <= place:
            block[MISSING] = 0.0
