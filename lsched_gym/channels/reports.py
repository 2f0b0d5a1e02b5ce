"""CSI reports that are late, or renewed only now and then."""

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
    """The report of each slot, and the next state. Slots are the first axis.

    Until an episode is old enough, the report is the value of its first slot.
    """
    first, earlier = (0, gains[:0]) if state is None else state
    slots, known = first + np.arange(len(gains)), np.concatenate([earlier, gains])
    measured = np.maximum(slots - slots % period - delay, 0)
    return known[measured - (first - len(earlier))], (
        first + len(gains),
        known[-(delay + period) :],
    )
