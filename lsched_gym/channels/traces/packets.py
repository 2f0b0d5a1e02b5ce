"""Reading a packet trace: the size of each packet, and the *gap* (time) until the next one.

The file is opened as a table (a `Sheet`). The user's argument `where` selects its rows. Then the
columns of sizes and times are identified, and checked for likely mistakes.

Such a check calls `request.raise_unless_waived(name, message)`, which raises an `InputValueError`.
The user can waive the check by listing its name in the argument `unusual`. `doubt_unit` is a
shorthand for the check named "unit".
"""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputValueError
from ...numerics import Floats
from ...support.text import quoted
from . import labels
from .formats import open_file
from .mixing import role_of_column
from .packet_columns import Unit, choose_columns, doubt_unit, unit_of, words_of
from .request import Column, Request, plain_number
from .selection import column_key, kept_rows
from .sheet import Sheet, is_given, sheet_of_array, sheet_of_frame

# The highest plausible rate of one user. For scale, one MIMO layer of 100 MHz carries 584 Mbit/s.
_HIGHEST_MBPS = 2000
_MIN_PACKETS_PER_SECOND = 0.5  # a lower packet rate suggests that the times are not in seconds
_MIN_ROWS = 8  # fewer values could all rise, or all be integers, by chance
_SMALL_BYTES = 1000  # fractional sizes with a lower median are probably not in bytes
# Times may be slightly out of order: a capture can swap neighbouring packets, and a video trace
# lists its frames in decoding order. A time may go back by the duration of `_MAX_SWAPPED_ROWS`
# average rows, but by no more than `_MAX_SWAPPED_SHARE` of the whole trace.
_MAX_SWAPPED_ROWS = 16
_MAX_SWAPPED_SHARE = 0.1
_NEWEST_FIRST_SHARE = 0.9  # if more of the steps go back in time, the file lists the newest first
_TIME_OF_DAY = r"\d:\d\d:\d\d"
_MAX_LISTED = 4  # an error message lists at most this many values

# Words in the labels of address columns, such as `ip.dst` or `source_address`.
_ADDRESS_WORDS = {"ip", "ipv", "addr", "address", "host", "id"}
_RECEIVERS = {"destination", "dst", "dest", "daddr", "receiver"}
_SENDERS = {"source", "src", "saddr", "sender"}
# Words for a packet's direction, besides "downlink" and "uplink".
_DIRECTIONS = {"in", "out", "inbound", "outbound", "incoming", "outgoing", "tx", "rx", "up", "down"}


def read_packets(
    source: Any,
    request: Request,
    column_arguments: dict[str, Column | None],
    time_unit: str | None,
    size_unit: str | None,
) -> tuple[Floats, Floats]:
    """Read a packet trace, as docs/2-guides/traces.md describes under "Packets".

    Args:
        source: The path of a file, a data frame or an array.
        request: The rows to keep, and the likely mistakes that the user accepts.
        column_arguments: The user's `size_column`, `time_column` and `gap_column`, by those names.
        time_unit: The unit of the times or gaps, or None to take it from the header.
        size_unit: The same for the sizes.

    Returns:
        The seconds from each packet to the next, and each packet's bytes.

    Raises:
        ValueError: If the source cannot be read, or its values are probably a mistake.
    """
    whole_sheet = _sheet_of(source, request)
    sheet, where_columns = kept_rows(whole_sheet, request)  # applies the filter `where`
    # Only channel traces have the argument `missing`, which declares placeholders for absent
    # values. So the error for an unreadable field must not suggest it here.
    sheet.takes_placeholders = False
    columns = choose_columns(sheet, column_arguments)
    sizes = _sizes(sheet, columns["size_column"], size_unit, request)
    used_columns = {*columns.values(), *where_columns}
    _check_one_stream(sheet, sizes, used_columns, request)

    if "gap_column" in columns:
        timing_column = columns["gap_column"]
        gaps, unit = _gaps(sheet, timing_column, time_unit, request)
    else:
        timing_column = columns["time_column"]
        times, unit = _times(sheet, timing_column, time_unit, request)
        _check_rising(sheet, timing_column, times, request)
        order = times.argsort(kind="stable")
        sizes = sizes[order]
        gaps = _gaps_between(times[order])

    if not (gaps.any() and sizes.any()):
        raise InputValueError(
            f"{sheet.name} needs packets at two or more times, and with some bytes. If its times "
            "are those between packets, name them with gap_column."
        )
    if unit.is_assumed:
        _check_seconds(sheet, timing_column, gaps, sizes, request)
    _check_rate(sheet, gaps, sizes, request)
    return gaps, sizes


def _sheet_of(source: Any, request: Request) -> Sheet:
    """Open a file, a data frame or an array. Of a file with several tables, take the first."""
    if isinstance(source, Path):
        if not source.is_file():
            raise InputValueError(
                f"there is no packet trace {source}; check its name and its folder"
            )
        sheets, _ = open_file(source, request)
        return sheets[0]
    if hasattr(source, "columns"):
        return sheet_of_frame("the data frame", source, request)
    # `may_have_clock` concerns only channel traces, whose columns are users or timestamps.
    return sheet_of_array("the source array", np.asarray(source), may_have_clock=False)


def _non_negative_values(sheet: Sheet, column: int) -> Floats:
    """A column's values, which must all be finite and not negative."""
    values = sheet.numbers(column)
    is_faulty = ~(np.isfinite(values) & (values >= 0))
    if is_faulty.any():
        place = sheet.place(int(is_faulty.argmax()), column)
        raise InputValueError(f"{place}: a number from 0 is needed")
    return values


def _only_rises(values: Floats) -> bool:
    """Return whether the values never fall, and rise at least `_MIN_ROWS` times."""
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.count_nonzero(steps) >= _MIN_ROWS)


def _sizes(sheet: Sheet, column: int, size_unit: str | None, request: Request) -> Floats:
    """Each packet's size in bytes."""
    unit = unit_of(sheet, column, "size_unit", size_unit, request)
    sizes = _non_negative_values(sheet, column)
    # Sizes in bytes or bits should be integers. An explicit `size_unit` is trusted, though.
    is_bytes_or_bits = unit.factor <= 1  # bytes per unit: 1 for bytes, 1/8 for bits
    should_be_whole = is_bytes_or_bits and size_unit is None
    if should_be_whole and (sizes % 1).any() and np.median(sizes) < _SMALL_BYTES:
        # The sizes may be in kilobytes, or may have a dot between the thousands.
        cause = "the sizes are small and not whole, as kilobytes are, or 1.234 for 1234"
        doubt_unit(sheet, column, "size_unit", cause, request)
    if _only_rises(sizes):
        request.raise_unless_waived(
            "order",
            f"{sheet.name}, column {sheet.title(column)}: the sizes only rise, as a running total "
            "does. Each row must have the size of one packet",
        )
    return sizes * unit.factor


def _gaps(
    sheet: Sheet, column: int, time_unit: str | None, request: Request
) -> tuple[Floats, Unit]:
    """The seconds after each packet, from a column of gaps, and the unit that they were in."""
    unit = unit_of(sheet, column, "time_unit", time_unit, request)
    gaps = _non_negative_values(sheet, column) * unit.factor
    if _only_rises(gaps):
        request.raise_unless_waived(
            "order",
            f"{sheet.name}, column {sheet.title(column)}: the gaps only rise, as times do. If they "
            "are times, name them with time_column",
        )
    return gaps, unit


def _gaps_between(times: Floats) -> Floats:
    """Return the seconds from each packet to the next.

    The trace is replayed in a loop, so the last packet needs a gap too. It gets the mean gap.
    """
    gaps = np.diff(times)
    last_gap = gaps.mean() if len(gaps) else 0
    return np.append(gaps, last_gap)


def _times(
    sheet: Sheet, column: int, time_unit: str | None, request: Request
) -> tuple[Floats, Unit]:
    """Each packet's time in seconds, from any start, and the unit that the times were in."""
    has_clock_times = sheet.holds_times(column) or sheet.is_text(column)  # not plain numbers
    if has_clock_times:
        unit = Unit(factor=1.0, is_assumed=False)  # seconds
        times = _clock_times(sheet, column)
    else:
        unit = unit_of(sheet, column, "time_unit", time_unit, request)
        times = sheet.numbers(column) * unit.factor
    is_faulty = ~np.isfinite(times)
    if is_faulty.any():
        raise InputValueError(
            f"{sheet.place(int(is_faulty.argmax()), column)}: a time is needed, as a number or as "
            "text such as 2024-03-05 10:00:00.020 or 10:00:00.020"
        )
    return times, unit


def _clock_times(sheet: Sheet, column: int) -> Floats:
    """The seconds since the first of a column's dates or times of day; NaN for any other text."""
    entries = sheet.entries(column)
    if sheet.holds_times(column):  # pandas has already parsed them as dates or durations
        return _seconds_since_first(entries)
    texts = entries.astype(str).str.strip()
    texts = texts.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)  # 10:00:00,5 -> 10:00:00.5
    # Drop a time zone abbreviation such as CEST, since pandas recognises few of them.
    texts = texts.str.replace(r" [A-Z]{3,5}$", "", regex=True)
    # Require h:mm:ss, because 10:30 could be hours and minutes, or minutes and seconds.
    texts = texts.where(texts.str.contains(_TIME_OF_DAY))

    # The dates 01/02 and 02/02 are one day or one month apart, depending on the date format. Parse
    # them both ways, and choose the one that makes the recording shorter.
    candidate_times = []
    for is_day_first in (False, True):
        dates = pd.to_datetime(
            texts, errors="coerce", dayfirst=is_day_first, utc=True, format="mixed"
        )
        candidate_times.append(_seconds_since_first(dates))
    return min(candidate_times, key=np.ptp)  # `ptp` is max − min, the recording's length


def _seconds_since_first(dates: Any) -> Floats:
    durations = dates - dates.min()
    return np.asarray(durations.dt.total_seconds(), np.float64)


def _are_nearly_sorted(times: Floats) -> bool:
    """Return whether the times are sorted, oldest or newest first, apart from small swaps."""
    is_newest_first = times[0] > times[-1]
    forward_times = -times if is_newest_first else times
    # How far each time is behind the latest time in the rows before it.
    setbacks = np.maximum.accumulate(forward_times) - forward_times
    # A setback may last as long as a few average rows, and never more than a share of the trace.
    duration = times.max() - times.min()
    share_of_a_few_rows = _MAX_SWAPPED_ROWS / len(times)
    allowed_setback = min(share_of_a_few_rows, _MAX_SWAPPED_SHARE) * duration
    return bool(setbacks.max() <= allowed_setback)


def _check_rising(sheet: Sheet, column: int, times: Floats, request: Request) -> None:
    """Refuse times that are too far out of order."""
    if _are_nearly_sorted(times):
        return

    steps = np.diff(times)
    is_newest_first = np.mean(steps < 0) > _NEWEST_FIRST_SHARE
    if is_newest_first:
        setbacks = steps  # positive where a time rises
        fault = "the times fall, but this one goes forward"
    else:
        setbacks = -steps  # positive where a time falls
        fault = "times must rise, but this one goes back"
    # The first large step in the wrong direction is probably where a second recording starts.
    is_large = setbacks >= setbacks.max() / 2
    first_large = int(is_large.argmax())
    row = first_large + 1  # the row after that step
    request.raise_unless_waived(
        "order",
        f"{sheet.place(row, column)}: {fault} by {setbacks[first_large]:.3g} s. "
        "If they are the times between packets, give "
        f"gap_column={column_key(sheet, column)!r}. If the file joins several recordings, keep one",
    )


def _check_seconds(
    sheet: Sheet, column: int, gaps: Floats, sizes: Floats, request: Request
) -> None:
    """Refuse to assume that a column's times are seconds if they look like a smaller unit."""
    packets_per_second = np.count_nonzero(sizes) / gaps.sum()
    if packets_per_second < _MIN_PACKETS_PER_SECOND:
        cause = f"seconds would give only {packets_per_second:.2g} packets a second"
        doubt_unit(sheet, column, "time_unit", cause, request)
    are_whole = (gaps[:-1] % 1 == 0).all()  # the last gap may be the mean of the others
    if are_whole and len(gaps) >= _MIN_ROWS:
        doubt_unit(sheet, column, "time_unit", "all of its times are whole numbers", request)


def _check_rate(sheet: Sheet, gaps: Floats, sizes: Floats, request: Request) -> None:
    mbps = 8 * sizes.sum() / gaps.sum() / 1e6
    if mbps > _HIGHEST_MBPS:
        request.raise_unless_waived(
            "rate",
            f"{sheet.name} gives {mbps:,.0f} Mbit/s, more than a radio carries for one user. Check "
            "the columns, time_unit and size_unit",
        )


def _check_one_stream(
    sheet: Sheet, sizes: Floats, used_columns: Collection[int], request: Request
) -> None:
    """Refuse the packets of several users or directions, unless `where` has chosen among them."""
    # One user may receive from many servers, so check the senders only if no column has receivers.
    address_columns = _address_columns(sheet, _RECEIVERS) or _address_columns(sheet, _SENDERS)
    for column in range(len(sheet.labels)):
        if column in used_columns:
            continue
        if column not in address_columns and not _names_user_or_direction(sheet, column):
            continue
        stream_ids = sheet.comparable_entries(column)  # each packet's address, user or direction
        has_id = is_given(stream_ids)  # False for an empty field
        bytes_by_stream = pd.Series(sizes[has_id]).groupby(stream_ids[has_id]).sum()
        if len(bytes_by_stream) > 1:
            largest_streams = bytes_by_stream.nlargest(_MAX_LISTED).index
            examples = [quoted(plain_number(stream)) for stream in largest_streams]
            key = column_key(sheet, column)  # how the user would refer to this column
            example_filter = "{" + f"{key!r}: {examples[0]}" + "}"
            request.raise_unless_waived(
                "mixed",
                f"{sheet.name}, column {sheet.title(column)}: the packets belong to several "
                f"directions or users ({', '.join(examples)}, by falling bytes). Keep the downlink "
                f"of one user, as with where={example_filter}",
            )


def _address_columns(sheet: Sheet, endpoint_words: set[str]) -> list[int]:
    """Return the address columns of the sender or the receiver, as `endpoint_words` selects.

    For example, `dst` and `ip.dst` are address columns of the receiver, but `dst_port` is not.
    """
    columns = []
    for column, label in enumerate(sheet.labels):
        words = set(words_of(label))
        names_the_endpoint = not words.isdisjoint(endpoint_words)
        other_words = words - endpoint_words
        if names_the_endpoint and other_words <= _ADDRESS_WORDS:
            columns.append(column)
    return columns


def _names_user_or_direction(sheet: Sheet, column: int) -> bool:
    """Return whether a column holds each packet's user or direction, by its label or its values."""
    if labels.role_of(sheet.labels[column]) in ("user", "direction"):
        return True
    if not sheet.is_text(column):
        return False
    # The label does not tell, so look at the values.
    holds_downlink_or_uplink = role_of_column(sheet, column) == "direction"  # "DL", "uplink", ...
    if holds_downlink_or_uplink:
        return True
    distinct_texts = set(sheet.fields(column))  # `fields` returns text in lower case
    return distinct_texts.issubset(_DIRECTIONS)  # "in", "out", ...
