"""Finding and filling the missing readings (measured gains or SNRs) of a channel trace.

A reading is missing if it is NaN, or a *placeholder*: a value such as -999 that a logger writes
when it has no reading. A run of missing readings of one user is a *gap*. A short gap is filled with
the last reading, while a long one counts as an *outage*.

A `Request` holds the arguments of `Trace`: `missing` lists the placeholders, and `outages` says how
to treat an outage. A `Series` (not pandas') holds readings as (slots, users), and its method
`place` describes where in the file a reading is.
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

    texts = [placeholder for placeholder in request.missing if isinstance(placeholder, str)]
    for text in texts:
        threshold = _THRESHOLD.fullmatch(text)
        if threshold is None:
            continue  # a word such as "n/a", which became NaN when the file was parsed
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


def filled(readings: Floats, source: Series, request: Request) -> Floats:
    """Return the readings with their gaps filled.

    A short gap repeats the last reading. So does an outage if `request.outages` is "hold". With
    "zero" an outage is filled with 0, and with "skip" its rows are dropped for all users.

    Args:
        readings: The values to fill, as (slots, users), on a linear (not dB) scale.
        source: Where the readings came from. It is used only to name the place in an error message.
        request: The arguments of `Trace`.

    Raises:
        ValueError: If there is an outage and `request.outages` is None, or "skip" leaves no row.
    """
    is_gap = np.isnan(readings)
    if not is_gap.any():
        return readings
    # Fill forwards. A gap at the very start has no earlier reading, so it is filled backwards.
    held_values: Floats = pd.DataFrame(readings).ffill().bfill().to_numpy()
    in_outage = np.column_stack([_in_outage(user_gaps) for user_gaps in is_gap.T])
    if request.outages == "hold" or not in_outage.any():
        return held_values
    if request.outages == "zero":
        return np.where(in_outage, 0.0, held_values)
    if request.outages != "skip":
        raise _untreated_outage_error(in_outage, source)

    is_usable_row = ~in_outage.any(axis=1)
    if not is_usable_row.any():
        raise _no_row_left_error(in_outage, source)
    usable_values: Floats = held_values[is_usable_row]
    return usable_values


def _no_row_left_error(in_outage: Flags, source: Series) -> InputValueError:
    """Return the error for a trace of which "skip" would drop every row."""
    first_row, user = np.argwhere(in_outage)[0].tolist()
    place = source.place(first_row, user)
    zero_option = spelling.argument("outages", "zero")  # as a Python argument or as a shell flag
    return InputValueError(
        f"{place}: in every row some user is in an outage, so none is left. Give "
        f"{zero_option}, or a file for each user."
    )


def _untreated_outage_error(in_outage: Flags, source: Series) -> InputValueError:
    """Return an error that points to the first outage, and lists the ways to treat it."""
    first_row, user = np.argwhere(in_outage)[0].tolist()
    place = source.place(first_row, user)
    zero_option = spelling.argument("outages", "zero")
    skip_option = spelling.argument("outages", "skip")
    hold_option = spelling.argument("outages", "hold")
    # `argmin` finds the first False. One is appended in case the outage lasts to the last row.
    outage_length = np.append(in_outage[first_row:, user], False).argmin()
    return InputValueError(
        f"{place}: {outage_length:,} readings in a row are missing. Give {zero_option} if "
        f"there was no signal, {skip_option} to leave those rows out, or {hold_option} to "
        "repeat the last reading."
    )


def _in_outage(is_gap: Flags) -> Flags:
    """Return, for each of one user's rows, whether it is in a gap longer than `LONGEST_HOLD`."""
    # The running count of valid readings is constant during a gap, so it identifies the gap.
    gap_id_by_row = np.cumsum(~is_gap)
    length_by_gap_id = np.bincount(gap_id_by_row, weights=is_gap)  # counts only the missing rows
    in_outage: Flags = is_gap & (length_by_gap_id[gap_id_by_row] > LONGEST_HOLD)
    return in_outage
