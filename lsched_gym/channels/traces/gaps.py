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
_LIMIT = re.compile(r"([<>])\s*(-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


def is_placeholder(values: Floats, request: Request) -> Flags:
    """Which numbers mean no reading, even if they were rounded to float32."""
    marks = [mark for mark in request.missing if not isinstance(mark, str)]
    with np.errstate(over="ignore"):
        rounded_marks = np.array(marks, np.float32).tolist()
    is_missing = np.isin(values, [*marks, *rounded_marks])
    for mark in request.missing:
        if limit := _LIMIT.fullmatch(str(mark)):
            is_beyond = np.greater if limit[1] == ">" else np.less
            is_missing |= is_beyond(values, float(limit[2]))
    return is_missing


def without_placeholders(series: Series, request: Request) -> Series:
    if not request.missing:
        return series
    values = np.where(is_placeholder(series.values, request), np.nan, series.values)
    return series._replace(values=values)


def filled(linear: Floats, series: Series, request: Request) -> Floats:
    """The linear values without gaps. A short gap holds the last reading.

    Raises:
        ValueError: If there is an outage, and the request does not say what to do with it.
    """
    is_gap = np.isnan(linear)
    if not is_gap.any():
        return linear
    # A gap at the very start has no last reading, and takes the first.
    held: Floats = pd.DataFrame(linear).ffill().bfill().to_numpy()
    in_outage = np.column_stack([_in_outage(user_gaps) for user_gaps in is_gap.T])
    if request.outages == "hold" or not in_outage.any():
        return held
    if request.outages == "zero":
        return np.where(in_outage, 0.0, held)

    row, user = np.argwhere(in_outage)[0].tolist()
    place = series.place(row, user)
    if request.outages is None:
        length = np.append(in_outage[row:, user], False).argmin()
        raise InputError(
            f"{place}: {length:,} readings in a row are missing. Give outages='zero' if there was "
            "no signal, outages='skip' to leave those rows out, or outages='hold' to repeat the "
            "last reading."
        )
    is_kept = ~in_outage.any(axis=1)
    if not is_kept.any():
        raise InputError(
            f"{place}: in every row some user is in an outage, so none is left. Give "
            "outages='zero', or a file for each user."
        )
    kept: Floats = held[is_kept]
    return kept


def _in_outage(is_gap: Flags) -> Flags:
    """For each of one user's rows, whether it lies in a gap that is too long to hold."""
    gap_numbers = np.cumsum(~is_gap)
    gap_lengths = np.bincount(gap_numbers, weights=is_gap)
    in_outage: Flags = is_gap & (gap_lengths[gap_numbers] > LONGEST_HOLD)
    return in_outage
