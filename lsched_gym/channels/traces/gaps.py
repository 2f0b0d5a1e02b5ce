"""Finding and filling the missing readings (measured gains or SNRs) of a channel trace.

A *placeholder* is a value such as -999 that a logger writes when it has no reading; the argument
`missing` of `Trace` lists them. A *gap* is a run of missing readings of one user. A short gap is
filled with the last reading. A long gap is an *outage*, and the argument `outages` says how to
treat it. A `Request` holds those arguments. A `Series` (not pandas') holds readings as (slots,
users), and can say where in the file each one is.
"""

import re

import numpy as np
import pandas as pd

from ...errors import InputValueError
from ...numerics import Flags, Floats
from . import spelling
from .request import Request
from .sheet import Series

# The longest gap, in rows, that is filled with the last reading, just as a real scheduler would go
# on using an old channel report for a while. A longer gap is an outage.
LONGEST_HOLD = 50
# An entry of `missing` that is a threshold, such as ">60".
_THRESHOLD = re.compile(r"(?P<sign>[<>])\s*(?P<number>-?\d+(?:\.\d+)?(?:e[+-]?\d+)?)")


def is_placeholder(values: Floats, request: Request) -> Flags:
    """Return which values match an entry of the argument `missing`."""
    numbers = [placeholder for placeholder in request.missing if not isinstance(placeholder, str)]
    # A file may store its values as float32, so also match the placeholders after that rounding.
    with np.errstate(over="ignore"):
        rounded_numbers = np.array(numbers, np.float32).tolist()
    is_missing = np.isin(values, [*numbers, *rounded_numbers])

    for placeholder in request.missing:
        threshold = _THRESHOLD.fullmatch(str(placeholder))
        if threshold is None:
            continue
        if threshold["sign"] == ">":
            is_missing |= values > float(threshold["number"])
        else:
            is_missing |= values < float(threshold["number"])
    return is_missing


def without_placeholders(series: Series, request: Request) -> Series:
    """The series with NaN in place of each value that means no reading."""
    if not request.missing:
        return series
    values = np.where(is_placeholder(series.values, request), np.nan, series.values)
    return series._replace(values=values)


def filled(linear: Floats, series: Series, request: Request) -> Floats:
    """Fill the gaps in `linear`, the readings on a linear (not dB) scale, as (slots, users).

    A short gap repeats the last reading, and an outage is treated as `request.outages` says.
    `series` holds the same readings in their original unit, and is used to locate errors.

    Raises:
        ValueError: If there is an outage, and the request does not say what to do with it.
    """
    is_gap = np.isnan(linear)
    if not is_gap.any():
        return linear
    # Fill forwards. A gap at the very start has no earlier reading, so it is filled backwards.
    held_values: Floats = pd.DataFrame(linear).ffill().bfill().to_numpy()
    in_outage = np.column_stack([_in_outage(user_gaps) for user_gaps in is_gap.T])
    if request.outages == "hold" or not in_outage.any():
        return held_values
    if request.outages == "zero":
        return np.where(in_outage, 0.0, held_values)

    first_row, user = np.argwhere(in_outage)[0].tolist()
    place = series.place(first_row, user)
    # The errors suggest an option, spelt as a Python argument or as a command-line flag.
    zero_option = spelling.argument("outages", "zero")
    if request.outages is None:
        skip_option = spelling.argument("outages", "skip")
        hold_option = spelling.argument("outages", "hold")
        # `argmin` finds the first False. One is appended in case the outage lasts to the last row.
        outage_length = np.append(in_outage[first_row:, user], False).argmin()
        raise InputValueError(
            f"{place}: {outage_length:,} readings in a row are missing. Give {zero_option} if "
            f"there was no signal, {skip_option} to leave those rows out, or {hold_option} to "
            "repeat the last reading."
        )

    # What remains is outages="skip".
    is_usable_row = ~in_outage.any(axis=1)
    if not is_usable_row.any():
        raise InputValueError(
            f"{place}: in every row some user is in an outage, so none is left. Give "
            f"{zero_option}, or a file for each user."
        )
    usable_values: Floats = held_values[is_usable_row]
    return usable_values


def _in_outage(is_gap: Flags) -> Flags:
    """Return, for each of one user's rows, whether it is in a gap longer than `LONGEST_HOLD`."""
    # The running count of valid readings is constant during a gap, so it identifies the gap.
    gap_numbers = np.cumsum(~is_gap)
    gap_lengths = np.bincount(gap_numbers, weights=is_gap)
    in_outage: Flags = is_gap & (gap_lengths[gap_numbers] > LONGEST_HOLD)
    return in_outage
