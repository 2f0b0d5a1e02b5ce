"""A recorded stream of packets: the gap after each, and its size."""

from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...numerics import Floats
from ...support.text import quoted
from . import labels
from .formats import open_file
from .layouts import kept_rows
from .mixing import column_key, role_of_column
from .packet_columns import Unit, choose_columns, doubt_unit, unit_of, words_of
from .request import Column, Request, plain_number
from .sheet import Sheet, is_given, sheet_of_array, sheet_of_frame

_HIGHEST_MBPS = 2000  # for one user; a layer of 100 MHz carries 584
_FEWEST_PER_SECOND = 0.5
_MIN_ROWS = 8  # fewer may rise, or be whole, by chance
_SMALL_BYTES = 1000
# A capture may swap neighbours, and a video trace lists its frames in the order of decoding.
_MAX_SWAPPED_ROWS = 16
_MAX_SWAPPED_SHARE = 0.1
_TIME_OF_DAY = r"\d:\d\d:\d\d"
_RECEIVERS = {"destination", "dst", "dest", "daddr", "receiver"}
_SENDERS = {"source", "src", "saddr", "sender"}
_WAYS = {"in", "out", "inbound", "outbound", "incoming", "outgoing", "tx", "rx", "up", "down"}


def read_packets(
    source: Any,
    request: Request,
    named: dict[str, Column | None],
    time_unit: str | None,
    size_unit: str | None,
) -> tuple[Floats, Floats]:
    """The seconds from each packet to the next, and its bytes.

    `named` has the value of each argument that names a column.
    """
    sheet, filters = kept_rows(_sheet_of(source, request), request)
    sheet.takes_placeholders = False
    columns = choose_columns(sheet, named)
    sizes = _sizes(sheet, columns["size_column"], size_unit, request)
    _check_one_stream(sheet, sizes, {*columns.values(), *filters}, request)
    if "gap_column" in columns:
        column = columns["gap_column"]
        unit = unit_of(sheet, column, "time_unit", time_unit, request)
        gaps = _amounts(sheet, column) * unit.factor
        if _only_rises(gaps):
            cause = f"{sheet.name}, column {sheet.title(column)}: the gaps only rise, as times do"
            request.doubt("order", f"{cause}. If they are times, name them with time_column")
    else:
        column = columns["time_column"]
        times, unit = _times(sheet, column, time_unit, request)
        _check_rising(sheet, column, times, request)
        order = times.argsort(kind="stable")
        sizes = sizes[order]
        gaps = np.diff(times[order])
        gaps = np.append(gaps, gaps.mean() if len(gaps) else 0)  # from the last back to the first
    if not (gaps.any() and sizes.any()):
        raise InputError(
            f"{sheet.name} needs packets at two or more times, and with some bytes. If its times "
            "are those between packets, name them with gap_column."
        )
    _check_rate(sheet, column, unit, gaps, sizes, request)
    return gaps, sizes


def _sheet_of(source: Any, request: Request) -> Sheet:
    if isinstance(source, Path):
        if not source.is_file():
            raise InputError(f"there is no packet trace {source}")
        sheets, _ = open_file(source, request)
        return sheets[0]
    if hasattr(source, "columns"):
        return sheet_of_frame("the data frame", source, request)
    return sheet_of_array("the source array", np.asarray(source), False)


def _amounts(sheet: Sheet, column: int) -> Floats:
    values = sheet.numbers(column)
    is_faulty = ~(np.isfinite(values) & (values >= 0))
    if is_faulty.any():
        place = sheet.place(int(is_faulty.argmax()), column)
        raise InputError(f"{place}: a number from 0 is needed")
    return values


def _only_rises(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() and np.count_nonzero(steps) >= _MIN_ROWS)


def _sizes(sheet: Sheet, column: int, size_unit: str | None, request: Request) -> Floats:
    unit = unit_of(sheet, column, "size_unit", size_unit, request)
    sizes = _amounts(sheet, column)
    are_fractions = unit.factor <= 1 and (sizes % 1).any() and np.median(sizes) < _SMALL_BYTES
    if are_fractions and size_unit is None:
        cause = "the sizes are small and not whole, as kilobytes are, or 1.234 for 1234"
        doubt_unit(sheet, column, "size_unit", cause, request)
    if _only_rises(sizes):
        request.doubt(
            "order",
            f"{sheet.name}, column {sheet.title(column)}: the sizes only rise, as a running total "
            "does. Each row must have the size of one packet",
        )
    return sizes * unit.factor


def _times(
    sheet: Sheet, column: int, time_unit: str | None, request: Request
) -> tuple[Floats, Unit]:
    """In seconds, from any start."""
    if sheet.holds_times(column) or sheet.is_text(column):
        unit = Unit(1.0, is_assumed=False)
        times = _clock_times(sheet, column)
    else:
        unit = unit_of(sheet, column, "time_unit", time_unit, request)
        times = sheet.numbers(column) * unit.factor
    is_faulty = ~np.isfinite(times)
    if is_faulty.any():
        raise InputError(
            f"{sheet.place(int(is_faulty.argmax()), column)}: a time is needed, as a number or as "
            "text such as 2024-03-05 10:00:00.020 or 10:00:00.020"
        )
    return times, unit


def _clock_times(sheet: Sheet, column: int) -> Floats:
    """The seconds since the first of a column's dates or times of day; NaN for what is none."""
    fields = sheet.entries(column)
    if sheet.holds_times(column):
        return _since_first(fields)
    texts = fields.astype(str).str.strip()
    texts = texts.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    texts = texts.str.replace(r" [A-Z]{3,5}$", "", regex=True)  # pandas knows few zones by name
    texts = texts.where(texts.str.contains(_TIME_OF_DAY))  # 10:30 may be hours or minutes
    # 01/02 and 02/02 are a day apart or a month, and a recording is the shorter of the two.
    readings = [
        _since_first(pd.to_datetime(texts, "coerce", dayfirst, utc=True, format="mixed"))
        for dayfirst in (False, True)
    ]
    return min(readings, key=np.ptp)


def _since_first(times: Any) -> Floats:
    return np.asarray((times - times.min()).dt.total_seconds(), np.float64)


def _check_rising(sheet: Sheet, column: int, times: Floats, request: Request) -> None:
    is_newest_first = times[0] > times[-1]
    forward = -times if is_newest_first else times
    setbacks = np.maximum.accumulate(forward) - forward
    share = min(_MAX_SWAPPED_ROWS / len(times), _MAX_SWAPPED_SHARE)
    if setbacks.max() <= share * np.ptp(times):
        return
    # The first great step back is where a second recording starts.
    steps = np.diff(times)
    row = int((steps <= steps.min() / 2).argmax()) + 1
    request.doubt(
        "order",
        f"{sheet.place(row, column)}: times must rise, but this one goes back by "
        f"{-steps[row - 1]:.3g} s. If they are the times between packets, give "
        f"gap_column={column_key(sheet, column)!r}. If the file joins several recordings, keep one",
    )


def _check_rate(
    sheet: Sheet, column: int, unit: Unit, gaps: Floats, sizes: Floats, request: Request
) -> None:
    """`column` and `unit` are those of the times."""
    seconds = gaps.sum()
    per_second = np.count_nonzero(sizes) / seconds
    if unit.is_assumed and per_second < _FEWEST_PER_SECOND:
        cause = f"seconds would give only {per_second:.2g} packets a second"
        doubt_unit(sheet, column, "time_unit", cause, request)
    if unit.is_assumed and len(gaps) >= _MIN_ROWS and not (gaps[:-1] % 1).any():
        doubt_unit(sheet, column, "time_unit", "all of its times are whole numbers", request)
    mbps = 8 * sizes.sum() / seconds / 1e6
    if mbps > _HIGHEST_MBPS:
        request.doubt(
            "rate",
            f"{sheet.name} gives {mbps:,.0f} Mbit/s, more than a radio carries for one user. Check "
            "the columns, time_unit and size_unit",
        )


def _check_one_stream(
    sheet: Sheet, sizes: Floats, settled: Collection[int], request: Request
) -> None:
    """Refuse the packets of several users or directions, unless `where` has chosen among them."""
    columns = range(len(sheet.labels))
    # One user may hear many servers, so senders count only if no receiver is named.
    ends = [column for column in columns if _names_an_end(sheet.labels[column], _RECEIVERS)]
    ends = ends or [column for column in columns if _names_an_end(sheet.labels[column], _SENDERS)]
    for column in columns:
        if column in settled or not (column in ends or _tells_streams_apart(sheet, column)):
            continue
        fields = sheet.identities(column)
        has_value = is_given(fields)
        volumes = pd.Series(sizes[has_value]).groupby(fields[has_value]).sum()
        if len(volumes) > 1:
            shown = [quoted(plain_number(value)) for value in volumes.nlargest(4).index]
            request.doubt(
                "mixed",
                f"{sheet.name}, column {sheet.title(column)}: the packets belong to several "
                f"directions or users ({', '.join(shown)}, by falling bytes). Keep the downlink of "
                f"one user, as with where={{{column_key(sheet, column)!r}: {shown[0]}}}",
            )


def _names_an_end(label: str, names: set[str]) -> bool:
    words = set(words_of(label))
    return bool(words & names) and words <= {*names, "ip", "ipv", "addr", "address", "host", "id"}


def _tells_streams_apart(sheet: Sheet, column: int) -> bool:
    if labels.role_of(sheet.labels[column]) in ("user", "direction"):
        return True
    if not sheet.is_text(column):
        return False
    return role_of_column(sheet, column) == "direction" or set(sheet.fields(column)) <= _WAYS
