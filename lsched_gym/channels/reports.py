"""Delayed and periodic channel state information (CSI).

A *report* is the channel gain as the scheduler knows it. Users measure their gain only periodically
and the measurement arrives late, so a report can differ from the current gain.
"""

from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from ..support.validation import Number, Plain

# Validated types for the scenarios' CSI delay and period, both in slots. `Plain` lets a field
# accept NumPy values too.
_Slots = Annotated[int, Field(strict=True, le=10_000), Plain]
ReportDelay = Annotated[_Slots, Field(ge=0, description="a whole number from 0 to 10,000")]
ReportPeriod = Annotated[_Slots, Field(ge=1, description="a whole number from 1 to 10,000")]

# The validated type for the SNR gap in dB: how much more SNR a practical code needs than the
# Shannon capacity implies.
SnrGap = Annotated[Number, Field(ge=0, le=30, description="a number from 0 to 30")]


def late_reports(
    gains: NDArray[Any], state: Any, delay: int, period: int
) -> tuple[NDArray[Any], Any]:
    """Return the reported gains for the next slots, given the true gains of those slots.

    The report in slot t is the gain of slot t − (t mod period) − delay. If that is before the start
    of the episode, the report is the gain of slot 0.

    Args:
        gains: The true gains, with the slots as the first axis.
        state: None when an episode starts, and afterwards the state that the previous call
            returned: the number of the next slot, and the most recent true gains.
        delay: The slots between a measurement and its report.
        period: The slots from one report to the next.

    Returns:
        The reports, in the shape of `gains`, and the next state.
    """
    if state is None:
        first_slot = 0
        earlier_gains = gains[:0]  # no slots, but the same dtype and other axes
    else:
        first_slot, earlier_gains = state
    history = np.concatenate([earlier_gains, gains])
    history_start = first_slot - len(earlier_gains)  # the slot number of history[0]

    slots = first_slot + np.arange(len(gains))
    report_slots = slots - slots % period  # for each slot, when its latest report arrived
    measured_slots = np.maximum(report_slots - delay, 0)
    reports = history[measured_slots - history_start]

    next_slot = first_slot + len(gains)
    recent_gains = history[-(delay + period) :]
    return reports, (next_slot, recent_gains)
