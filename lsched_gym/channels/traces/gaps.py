"""Missing readings: finding them, and what takes their place."""

import re

import numpy as np
import pandas as pd

from ...errors import InputError
from ...numerics import Flags, Floats
from .request import Request
from .sheet import Series

# A scheduler too would hold a report for a while. More missing rows in a run are an outage.
LONGEST_HOLD = 50
# A value of `missing` such as ">60".
_LIMIT = re.compile(r"(?P<sign>[<>])\s*(?P<number>-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


def is_placeholder(values: Floats, request: Request) -> Flags:
    """Which values mean no reading by the argument `missing`, even if rounded to float32."""
    numbers = [placeholder for placeholder in request.missing if not isinstance(placeholder, str)]
    with np.errstate(over="ignore"):
        rounded_numbers = np.array(numbers, np.float32).tolist()
    is_missing = np.isin(values, [*numbers, *rounded_numbers])

    for placeholder in request.missing:
        limit = _LIMIT.fullmatch(str(placeholder))
        if limit is None:
            continue
        if limit["sign"] == ">":
            is_missing |= values > float(limit["number"])
        else:
            is_missing |= values < float(limit["number"])
    return is_missing


def without_placeholders(series: Series, request: Request) -> Series:
    """The series with NaN in place of each value that means no reading."""
    if not request.missing:
        return series
    values = np.where(is_placeholder(series.values, request), np.nan, series.values)
    return series._replace(values=values)


def filled(linear: Floats, series: Series, request: Request) -> Floats:
    """The linear values, slots × users, without gaps. A short gap holds the last reading.

    A longer gap is an outage, which is treated as the request says. `series` has the same readings
    as they were read, and tells where each stands in its file.

    Raises:
        ValueError: If there is an outage, and the request does not say what to do with it.
    """
    is_gap = np.isnan(linear)
    if not is_gap.any():
        return linear
    # A gap at the very start has no last reading, and takes the first.
    held_values: Floats = pd.DataFrame(linear).ffill().bfill().to_numpy()
    in_outage = np.column_stack([_in_outage(user_gaps) for user_gaps in is_gap.T])
    if request.outages == "hold" or not in_outage.any():
        return held_values
    if request.outages == "zero":
        return np.where(in_outage, 0.0, held_values)

    first_row, user = np.argwhere(in_outage)[0].tolist()
    place = series.place(first_row, user)
    if request.outages is None:
        # The added False ends an outage that lasts to the last row.
        outage_length = np.append(in_outage[first_row:, user], False).argmin()
        raise InputError(
            f"{place}: {outage_length:,} readings in a row are missing. Give outages='zero' if "
            "there was no signal, outages='skip' to leave those rows out, or outages='hold' to "
            "repeat the last reading."
        )

    # What remains is outages="skip".
    is_kept = ~in_outage.any(axis=1)
    if not is_kept.any():
        raise InputError(
            f"{place}: in every row some user is in an outage, so none is left. Give "
            "outages='zero', or a file for each user."
        )
    kept_values: Floats = held_values[is_kept]
    return kept_values


def _in_outage(is_gap: Flags) -> Flags:
    """For each of one user's rows, whether it lies in a gap that is too long to hold."""
    # The count of readings so far is the same for all rows of one gap, so it numbers the gaps.
    gap_numbers = np.cumsum(~is_gap)
    gap_lengths = np.bincount(gap_numbers, weights=is_gap)
    in_outage: Flags = is_gap & (gap_lengths[gap_numbers] > LONGEST_HOLD)
    return in_outage
