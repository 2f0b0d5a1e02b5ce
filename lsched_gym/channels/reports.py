"""Reports of the channel's state (CSI) that are late, or renewed only now and then."""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..support.validation import Number, Plain

_Slots = Annotated[int, Field(strict=True, le=10_000), Plain]
ReportDelay = Annotated[_Slots, Field(ge=0, description="a whole number from 0 to 10,000")]
ReportPeriod = Annotated[_Slots, Field(ge=1, description="a whole number from 1 to 10,000")]
SnrGap = Annotated[Number, Field(ge=0, le=30, description="a number from 0 to 30")]


def late_reports(
    gains: NDArray[Any], state: Any, delay: int, period: int
) -> tuple[NDArray[Any], Any]:
    """What the scheduler is told of the gains in each of the next slots.

    Slot t gets the gain of slot t − (t mod period) − delay. Until an episode is old enough for
    that, it gets the gain of the episode's first slot.

    Args:
        gains: The true gains, with the slots as the first axis.
        state: None when an episode starts, and afterwards what the last call returned.
        delay: The slots between a measurement and its report.
        period: The slots from one report to the next.

    Returns:
        The reports, in the shape of `gains`, and the next state.
    """
    if state is None:
        first_slot = 0
        earlier_gains = gains[:0]
    else:
        first_slot, earlier_gains = state
    history = np.concatenate([earlier_gains, gains])
    history_start = first_slot - len(earlier_gains)

    slots = first_slot + np.arange(len(gains))
    report_slots = slots - slots % period
    measured_slots = np.maximum(report_slots - delay, 0)
    reports = history[measured_slots - history_start]

    next_slot = first_slot + len(gains)
    recent_gains = history[-(delay + period) :]
    return reports, (next_slot, recent_gains)
