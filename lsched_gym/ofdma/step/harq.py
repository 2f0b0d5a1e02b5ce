"""One user's HARQ processes. Each holds a transport block from first transmission until ACK.

`blocks` has one row per process, and `clock` is the current slot number. The columns are:

- START and END: the range of the user's stream of bits that the block carries.
- MISSING: the bits that the receiver still lacks; above 0 if the block was lost.
- FEEDBACK_SLOT: the slot from which the base station knows the block's ACK or NACK.
- MARGIN_STEP: the dB that this feedback will add to the SINR margin of link adaptation.

See docs/4-reference/carrier.md, "A slot", steps 4 to 7.
"""

from ...numerics import Floats
from ...numerics.compiler import numba_small_helper
from .records import END, FEEDBACK_SLOT, MARGIN_STEP, MISSING, START


@numba_small_helper
def oldest_nack(blocks: Floats, clock: float) -> int:
    """Return the process of the oldest lost block whose NACK has arrived, or -1 if none has."""
    oldest = -1
    for process in range(len(blocks)):
        is_due = blocks[process, MISSING] > 0 and blocks[process, FEEDBACK_SLOT] <= clock
        if is_due and (oldest < 0 or blocks[process, START] < blocks[oldest, START]):
            oldest = process
    return oldest


@numba_small_helper
def first_not_waiting(blocks: Floats, clock: float) -> int:
    """Return the first process that is not waiting for feedback, or -1 if all are waiting.

    The process is free for a new block unless it holds a NACKed one, so check `oldest_nack` first.
    """
    for process in range(len(blocks)):
        if blocks[process, FEEDBACK_SLOT] <= clock:
            return process
    return -1


@numba_small_helper
def take_margin_steps(blocks: Floats, clock: float) -> float:
    """Return the total margin change in dB from feedback that has arrived.

    The steps are cleared, so that each is applied only once.
    """
    total_db = 0.0
    for block in blocks:
        if block[FEEDBACK_SLOT] <= clock:
            total_db += block[MARGIN_STEP]
            block[MARGIN_STEP] = 0.0
    return total_db


@numba_small_helper
def give_up_before(blocks: Floats, position: float) -> None:
    """Cancel the retransmission of blocks whose packets have expired.

    These are the blocks that end at or before `position` in the user's stream of bits.
    """
    for block in blocks:
        if block[END] <= position:
            block[MISSING] = 0.0
